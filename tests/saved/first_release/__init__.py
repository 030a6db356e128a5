"""What the first release wrote, with what it then read off each object. Never make them anew."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent


def numbers(values):
    return np.asarray(values, dtype=float).tolist()


def of_diagnostic(one):
    return [one.kind, one.category.__name__, one.message, list(one.classes), list(one.params)]


def of_fit(fit):
    return {
        "names": list(fit.params.index),
        "params": numbers(fit.params),
        "bse": numbers(fit.bse),
        "criteria": numbers([fit.llf, fit.bic, fit.icl]),
        "posterior": numbers(fit.posterior.head(3)),
        "prediction": numbers(fit.predict({"x": 1.5, "z": 0.2})),
    }


def of_selection(selection):
    return {
        "table": numbers(selection.table.drop(columns="warnings")),
        "criterion": selection.criterion,
        "llfs": numbers([fit.llf for fit in selection.fits.values()]),
        "best": numbers(selection.best.params),
    }


def of_strategy(strategy):
    names = "algo init_method n_starts max_iter tol stop init_tries init_iter init_tol accelerate"
    return {name: repr(getattr(strategy, name)) for name in names.split()}


def of_bootstrap(bootstrap):
    return {
        "counts": [bootstrap.n_boot, bootstrap.n_failed],
        "method": bootstrap.method,
        "draws": numbers(bootstrap.draws),
        "share_draws": numbers(bootstrap.share_draws),
        "table": numbers(bootstrap.summary_frame(0.5)),
    }


def of_test(test):
    return {
        "result": numbers([test.statistic, test.pvalue, test.n_boot, test.n_failed]),
        "draws": numbers(test.draws),
    }


def of_profile(profile):
    return {name: numbers(getattr(profile, name)) for name in ("means", "table", "tests")}


def of_summary(summary):
    return {"words": " ".join(summary.as_text().split())}


#: What is read off each pickle, by its name.
READERS = {
    "MixtureResults": of_fit,
    "Selection": of_selection,
    "Strategy": of_strategy,
    "Bootstrap": of_bootstrap,
    "LikelihoodRatioTest": of_test,
    "Profile": of_profile,
    "Summary": of_summary,
    "Diagnostic": lambda one: {"fields": " | ".join(map(str, of_diagnostic(one)))},
}
