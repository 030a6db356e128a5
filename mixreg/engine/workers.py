"""Threads for sweeps, with BLAS held to one thread meanwhile."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from mixreg.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_workers(n_jobs: object) -> int:
    """Read `n_jobs` as joblib does: -1 is every core, -2 all but one, and so on."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(
            "n_jobs must be a whole number of workers, or -1 for all cores, -2 for all but one "
            f"and so on, not {n_jobs!r}."
        )
    count = int(n_jobs)
    return count if count > 0 else max(available_cores() + 1 + count, 1)


class Workers:
    """Maps a function over tasks, in order. `count=None` uses every core for work that is large."""

    def __init__(self, count: int | None = 1) -> None:
        self.automatic = count is None
        self.count = available_cores() if count is None else count
        self._pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        threads = min(self.count, len(tasks))
        if threads <= 1:
            return [function(task) for task in tasks]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.count - 1, thread_name_prefix="mixreg")
        results: list[Any] = [None] * len(tasks)
        waiting = list(reversed(range(len(tasks))))

        def drain() -> None:
            with np.errstate(all="ignore"):
                while True:
                    try:
                        number = waiting.pop()
                    except IndexError:
                        return
                    results[number] = function(tasks[number])

        helpers = [self._pool.submit(drain) for _ in range(threads - 1)]
        try:
            drain()
        finally:
            waiting.clear()  # after Ctrl-C, the other threads finish only their current task
        for helper in helpers:
            helper.result()
        return results

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit is global to the process, so the last of several calls to leave lifts it."""

    lock = threading.Lock()
    holders = 0
    limiter: Any = None
    nesting = threading.local()


def _hand_over() -> None:
    """threadpoolctl ignores all threads but the one that set a limit, until it leaves a `with`."""
    with _blas().limit(limits=None):
        pass


@contextmanager
def numerics(n_jobs: int | None = 1) -> Iterator[Workers]:
    """Run with one BLAS thread, which keeps sums reproducible, and without NumPy's warnings.

    A trial step may overflow. Its likelihood is then not finite, and the step is refused.
    """
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.limiter = _blas().limit(limits=1, user_api="blas")
        _BlasLimit.holders += 1
    depth = getattr(_BlasLimit.nesting, "depth", 0)
    _BlasLimit.nesting.depth = depth + 1
    workers = Workers(n_jobs)
    try:
        with np.errstate(all="ignore"):
            yield workers
    finally:
        workers.close()
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.limiter.restore_original_limits()
            _BlasLimit.nesting.depth = depth
            if depth == 0:
                _hand_over()
