"""Counting work, and showing it."""

import sys
import time
from typing import Any

import numpy as np

from mixreg.arrays import Floats

BAR_DELAY = 2.0  # seconds


def is_interactive() -> bool:
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class Progress:
    """Counts sweeps and numbers runs. `verbose` is the argument of `em`."""

    def __init__(self, verbose: bool | None) -> None:
        self.sweeps = 0
        self.newton_steps = 0
        self.runs = 0
        self.prints_iterations = verbose is True
        self._wants_bar = verbose is True or (verbose is None and is_interactive())
        self._began = time.monotonic()
        self._bar: Any = None
        self._status = ""

    def number_runs(self, count: int) -> np.ndarray:
        self.runs += count
        return np.arange(self.runs - count, self.runs)

    def count_sweeps(self, count: int) -> None:
        self.sweeps += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._wants_bar and time.monotonic() - self._began > BAR_DELAY:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc="mixreg",
                unit=" sweeps",
                initial=self.sweeps,
                leave=False,
                postfix=self._status,
            )

    def describe(self, status: str) -> None:
        self._status = status
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)

    def show_iteration(self, algorithm: str, n_iter: np.ndarray, llf: Floats) -> None:
        best = int(np.argmax(np.nan_to_num(llf, nan=-np.inf)))
        among = f", best of {len(llf)} runs" if len(llf) > 1 else ""
        line = f"{algorithm} iteration {n_iter[best]}: log-likelihood {llf[best]:.6f}{among}"
        (print if self._bar is None else self._bar.write)(line)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
