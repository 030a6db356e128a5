"""Time hidden Markov models on one core, beside hmmlearn and R's depmixS4.

There is one series with three normal classes. depmixS4 is timed if `Rscript` can load it; it is
on conda-forge as r-depmixs4.
"""

import argparse
import logging
import os
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from hmmlearn.hmm import GaussianHMM
from measuring import Timing, processor, timed
from speed import whole_fit
from threadpoolctl import threadpool_limits

import mixreg
from mixreg.engine.ascent import Squarem
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs

MEANS, SPREADS, STAYING = np.array([0.0, 2.0, 4.5]), np.array([1.0, 0.7, 1.2]), 0.9
ITERATIONS = 10


def simulate(n_rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    states = np.cumsum((rng.random(n_rows) > STAYING) * rng.integers(1, 3, n_rows)) % 3
    x = rng.normal(size=n_rows)
    y = rng.normal(MEANS[states], SPREADS[states])
    return pd.DataFrame({"t": range(n_rows), "x": x, "y": y, "z": y + 0.5 * (states - 1) * x})


def our_iterations(frame: pd.DataFrame, runs: int) -> Timing:
    start = 1 + np.digitize(frame.y, [1, 3])
    chain = mixreg.Markov("t")
    fit = mixreg.em(smf.ols("y ~ 1", frame), 3, membership=chain, start=start, max_iter=0)
    estimate = fit._record.estimate
    executor = LocalExecutor(estimate.mixture, estimate.data)

    def work() -> float:
        begun = Runs.begin(executor, estimate.params[None])
        return float(iterate(begun, Squarem(executor), None, ITERATIONS).llf[0])

    return timed(work, runs)


def their_iterations(frame: pd.DataFrame, implementation: str, runs: int) -> Timing:
    def work() -> float:
        model = GaussianHMM(
            3, n_iter=ITERATIONS, tol=-np.inf, init_params="", implementation=implementation
        )
        model.startprob_, model.transmat_ = (
            np.full(3, 1 / 3),
            np.full((3, 3), 0.1) + 0.7 * np.eye(3),
        )
        model.means_, model.covars_ = MEANS[:, None] + 0.2, np.ones((3, 1))
        return float(model.fit(frame[["y"]].to_numpy()).monitor_.history[-1])

    return timed(work, runs)


def depmix(frame: pd.DataFrame, formula: str) -> Timing | None:
    check = ["Rscript", "-e", "library(depmixS4)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return None
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(data := Path(folder, "data.csv"), index=False)
        command = ["Rscript", str(Path(__file__).with_name("depmix.R")), str(data), formula, "3"]
        return Timing(*map(float, subprocess.check_output(command, env=one_core).split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    tiny = parser.parse_args().tiny
    warnings.simplefilter("ignore", mixreg.MixregWarning)
    logging.disable(logging.WARNING)  # hmmlearn logs every iteration that gains nothing
    threadpool_limits(1)
    n_rows, runs = (500, 1) if tiny else (100_000, 5)
    print(f"Hardware: {processor()}")

    frame = simulate(n_rows)
    print(f"{ITERATIONS} iterations on {n_rows:,} rows: {(ours := our_iterations(frame, runs))}")
    for name in ("log", "scaling"):
        theirs = their_iterations(frame, name, runs)
        print(
            f"    hmmlearn, {name}: {theirs}; {theirs.seconds / ours.seconds:.1f} times (target: 3)"
        )
    longer = our_iterations(simulate(10 * n_rows), runs)
    print(f"    ten times the rows take {longer.seconds / ours.seconds:.1f} times as long")

    for rows in (frame,) if tiny else (frame[:1000], frame):
        call = partial(whole_fit, smf.ols("z ~ x", rows), latent=3, membership=mixreg.Markov("t"))
        print(f"The default call on {len(rows):,} rows, with errors: {(ours := timed(call, runs))}")
        if (peer := depmix(rows, "z ~ x")) is None:
            print("    depmixS4 is not installed")
        else:
            ratio = peer.seconds / ours.seconds
            print(f"    one fit of depmixS4: {peer}; {ratio:.1f} times (target: 1)")


if __name__ == "__main__":
    main()
