"""Time an EM iteration of MultivariateNormal and LatentClass beside other packages, on one core.

A peer's iteration is the difference between a long and a short run, divided by their difference in
iterations, so that reading the data and making the start cancel. mixreg's is a sweep and a step.
Latent classes are timed twice: with equal answers merged, as em() does, and on all rows.
Beside poLCA, whole calls are timed: mixreg's default one with errors, and poLCA's with ten starts.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from internals import one_iteration
from measuring import processor, timed
from threadpoolctl import threadpool_limits

import mixreg

SHORT, LONG = 2, 12
TARGETS = {"normal": 3, "items": 10, "survey": 5}
HOW_TO_INSTALL = {
    "scikit-learn": "pip install scikit-learn",
    "StepMix": "pip install stepmix",
    "mclust": "install R and its package mclust; on Debian, apt install r-cran-mclust",
    "poLCA": "install R and its package poLCA; conda-forge has r-polca",
}
MCLUST = """
suppressMessages(library(mclust))
given <- commandArgs(TRUE); frame <- read.csv(given[1], header = FALSE); last <- ncol(frame)
x <- as.matrix(frame[-last]); z <- unmap(frame[[last]])
run <- function(n) {
  seconds <- system.time(fit <- meVVV(x, z, control = emControl(tol = 0, itmax = n)))[[3]]
  c(seconds, abs(attr(fit, "info")[[1]]))
}
each <- function() { gap <- run(as.integer(given[3])) - run(as.integer(given[2])); gap[1] / gap[2] }
cat(median(replicate(as.integer(given[4]), each())))
"""
POLCA = """
suppressMessages(library(poLCA))
given <- commandArgs(TRUE); frame <- read.csv(given[1], header = FALSE); set.seed(1)
items <- as.formula(paste0("cbind(", paste(names(frame), collapse = ","), ") ~ 1"))
each <- function() {
  seconds <- system.time(fit <- poLCA(items, frame, 5, nrep = 10, verbose = FALSE))[[3]]
  c(seconds, fit$llik)
}
cat(format(apply(replicate(as.integer(given[2]), each()), 1, median), digits = 12))
"""


def normal_data(n_rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Six variables in four overlapping classes."""
    labels = rng.integers(4, size=n_rows)
    roots = np.eye(6) + rng.uniform(-0.3, 0.3, (4, 6, 6))
    noise = np.einsum("nij,nj->ni", roots[labels], rng.normal(size=(n_rows, 6)))
    return rng.normal(size=(4, 6))[labels] + noise, labels


def time_mixreg(model: object, labels: np.ndarray, runs: int, merge: bool = False) -> float:
    fit = mixreg.em(model, labels.max() + 1, start=labels + 1, max_iter=0, n_jobs=1, verbose=False)
    with one_iteration(fit, merge) as iterate:
        return timed(iterate, runs * (LONG - SHORT)).seconds


def by_difference(make: Callable[..., object], data: np.ndarray, runs: int) -> float:
    def run(n_iter: int) -> float:
        fitted = make(max_iter=n_iter).fit(data)
        assert fitted.n_iter_ == n_iter
        return fitted.lower_bound_

    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")  # neither run converges
        short, long = (timed(partial(run, n_iter), runs).seconds for n_iter in (SHORT, LONG))
    return (long - short) / (LONG - SHORT)


def time_scikit_learn(data: np.ndarray, latent: int, runs: int) -> float | None:
    if find_spec("sklearn") is None:
        return None
    from sklearn.mixture import GaussianMixture

    options = {"tol": 0, "init_params": "random_from_data", "random_state": 0}
    return by_difference(partial(GaussianMixture, latent, **options), data, runs)


def time_stepmix(data: np.ndarray, latent: int, runs: int) -> float | None:
    if find_spec("stepmix") is None:
        return None
    from stepmix.stepmix import StepMix

    options = {"measurement": "binary", "abs_tol": 0, "random_state": 0, "progress_bar": 0}
    return by_difference(partial(StepMix, latent, **options), data.astype(float), runs)


def in_r(package: str, code: str, data: np.ndarray, *arguments: int) -> list[float] | None:
    """Return the numbers that a script prints, or None if its package is not installed."""
    check = ["Rscript", "-e", f'packageVersion("{package}")']
    if shutil.which("Rscript") is None or subprocess.run(check, capture_output=True).returncode:
        return None
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "data.csv"), Path(folder, "time.R")
        np.savetxt(table, data, delimiter=",")
        script.write_text(code)
        command = ["Rscript", *map(str, (script, table, *arguments))]
        return list(map(float, subprocess.check_output(command, env=one_core).split()))


def time_mclust(data: np.ndarray, labels: np.ndarray, runs: int) -> float | None:
    found = in_r("mclust", MCLUST, np.column_stack([data, labels]), SHORT, LONG, runs)
    return None if found is None else found[0]


def beside_polca(n_rows: int, runs: int, tiny: bool) -> None:
    """Five classes answer 12 items of four levels."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(4, 1.5), (5, 12))[rng.integers(5, size=n_rows)]
    answers = 1 + rng.multinomial(1, chances).argmax(axis=2)

    def whole_fit() -> float:
        fit = mixreg.em(mixreg.LatentClass(answers), 5, n_jobs=1, verbose=False)
        _ = fit.bse
        return fit.llf

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixreg.MixregWarning)
        ours, theirs = timed(whole_fit, runs), in_r("poLCA", POLCA, answers, runs)
    peers = {"poLCA": None if theirs is None else theirs[0]}
    report("survey", {"mixreg": ours.seconds}, peers, tiny, "call")
    if theirs is not None:
        print(f"    log-likelihoods: mixreg {ours.llf:,.3f}, poLCA {theirs[1]:,.3f}")


def report(
    name: str,
    ours: dict[str, float],
    peers: dict[str, float | None],
    tiny: bool,
    work: str = "iteration",
) -> None:
    if found := [seconds for seconds in peers.values() if seconds is not None]:
        ratio = min(found) / ours["mixreg"]
        verdict = "met" if ratio >= TARGETS[name] else "MISSED"
        ending = "" if tiny else f" (target: at least {TARGETS[name]}; {verdict})"
        print(f"{name}: {ratio:,.2f} times faster per {work} than the fastest peer{ending}")
    else:
        print(f"{name}: not measured (target: at least {TARGETS[name]} times faster)")
    for package, seconds in (ours | peers).items():
        if seconds is None:
            print(f"    {package}: not installed, so left out ({HOW_TO_INSTALL[package]})")
        else:
            print(f"    {package}: {1e3 * seconds:,.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    parser.add_argument("--runs", type=int, help="runs behind each median (3, or 1 with --tiny)")
    given = parser.parse_args()
    n_rows, runs = (2000, given.runs or 1) if given.tiny else (100_000, given.runs or 3)
    rng = np.random.default_rng(0)
    print(f"Hardware: {processor()}; {n_rows:,} rows")
    if given.tiny:
        print("The sizes are tiny, so the figures say nothing about the targets.")

    data, labels = normal_data(n_rows, rng)
    ours = {"mixreg": time_mixreg(mixreg.MultivariateNormal(data), labels, runs)}
    peers = {
        "scikit-learn": time_scikit_learn(data, 4, runs),
        "mclust": time_mclust(data, labels, runs),
    }
    report("normal", ours, peers, given.tiny)

    images = mixreg.datasets.binary_images(n_rows, rng)
    labels, data = images.pop("true_class").to_numpy() - 1, images.to_numpy()
    ours = {
        name: time_mixreg(mixreg.LatentClass(data), labels, runs, merge)
        for name, merge in (("mixreg", True), ("mixreg, unmerged", False))
    }
    report("items", ours, {"StepMix": time_stepmix(data, 8, runs)}, given.tiny)
    beside_polca(300 if given.tiny else 1800, runs, given.tiny)


if __name__ == "__main__":
    main()
