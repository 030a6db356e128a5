"""The script that wrote this folder, as `python -m saved.first_release.make` in tests/.

It ran with commit 51e4ba1 of mixreg, NumPy 2.0.0 and pandas 2.2.2. Those are the oldest supported
versions, and newer ones read their pickles, whereas the reverse does not hold.
"""

import json
import pickle
import tempfile
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from mixreg import Strategy, em, load, lr_test, select
from saved.first_release import FOLDER, READERS, of_diagnostic


def rows():
    rng, second = np.random.default_rng(0), np.arange(48) >= 30
    x, z, age = rng.uniform(0, 2, 48), rng.normal(size=48), rng.normal(40 + 5 * second, 3)
    y = np.where(second, 6 - x, x) + rng.normal(0, 0.4, 48)
    return pd.DataFrame({"y": y, "x": x, "z": z, "age": age, "truth": 1 + second})


def with_warnings():
    """Return fits whose warnings name rows, clusters, classes and parameters."""
    frame, rng = rows(), np.random.default_rng(1)
    frame = frame.set_axis([f"Ward ({number}'s" for number in frame.index])
    frame["heaped"] = frame.y.where(frame.truth == 1, 9.0)
    frame["count"] = rng.poisson(np.exp(2 + 0.3 * frame.x)) * (frame.truth == 1)
    frame["clinic"] = [f"Ward {number // 3})" for number in range(48)]
    heap, start = smf.ols("heaped ~ x", frame), frame.truth
    return {
        "rows": em(heap, start=start),
        "clusters": em(heap, cluster_by="clinic", start=start),
        "parameters": em(smf.poisson("count ~ x", frame), start=start),
    }


def pickled(warned):
    frame = rows()
    model = smf.ols("y ~ x", frame)
    fit, selection = em(model, concomitant="~ z"), select(model, [1, 2], "aic", n_starts=1)
    return {
        "MixtureResults": fit,
        "Selection": selection,
        "Strategy": Strategy(("cem", "em"), "random", 3, max_iter=(5, 80), tol=1e-6),
        "Bootstrap": fit.bootstrap(7),
        "LikelihoodRatioTest": lr_test(selection.fits[1], selection.fits[2], 4),
        "Profile": fit.profile(frame.age),
        "Summary": fit.summary(),
        "Diagnostic": warned["parameters"].diagnostics[0],
    }


def main():
    if (record := FOLDER / "figures.json").exists():
        raise SystemExit("These files are never made anew.")
    warnings.simplefilter("ignore")
    warned, found = with_warnings(), {"pickles": {}, "diagnostics": {}}
    for name, value in pickled(warned).items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))
        found["pickles"][name] = READERS[name](value)
    for name, fit in warned.items():
        fit.save(FOLDER / f"{name}.mixreg")
        with tempfile.TemporaryDirectory() as folder:
            fit.save(f"{folder}/bare", data=False)
            fits = {"saved": fit, "swapped": fit.relabel([2, 1]), "bare": load(f"{folder}/bare")}
        found["diagnostics"][name] = {
            key: list(map(of_diagnostic, one.diagnostics)) for key, one in fits.items()
        }
    record.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    main()
