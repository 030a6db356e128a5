"""Threads change nothing but the time, and a call leaves no trace in the process."""

import _thread
import io
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import counts_model, lines_model, two_lines
from threadpoolctl import threadpool_info, threadpool_limits

from mixreg import em
from mixreg.engine import executor, progress
from mixreg.engine.workers import numerics


@pytest.mark.parametrize(
    ("n", "link", "options"),
    [
        (3_000, "Identity", {}),
        (70_000, "Identity", {"concomitant": "~ z"}),
        (70_000, "Identity", {"algo": "sem", "n_starts": 2, "max_iter": 3}),
        (3_000, "Log", {"n_starts": 25}),
    ],
)
def test_every_n_jobs_gives_the_same_bits(n, link, options, monkeypatch):
    monkeypatch.setattr(executor, "SHORTEST_TASK", 0)
    family = sm.families.Gaussian(getattr(sm.families.links, link)())
    model = smf.glm("I(y + 5) ~ x", two_lines(n), family=family)
    one, three = (em(model, n_jobs=n_jobs, **options) for n_jobs in (1, 3))
    assert one.params.equals(three.params)
    assert one.bse.equals(three.bse)
    assert one.starts.equals(three.starts)


def global_state():
    blas = [library["num_threads"] for library in threadpool_info()]
    legacy_rng = np.random.get_state()[1].tolist()  # noqa: NPY002
    return blas, np.geterr(), list(warnings.filters), legacy_rng, threading.active_count()


def test_calls_from_several_threads_give_the_serial_results():
    models = [lines_model(seed=seed) for seed in range(3)] + [
        counts_model(seed=s) for s in range(3)
    ]
    serial = [em(model).params for model in models]
    before = global_state()
    with ThreadPoolExecutor(6) as pool:
        threaded = list(pool.map(lambda model: em(model, n_jobs=2).params, models))
    assert all(a.equals(b) for a, b in zip(serial, threaded, strict=True))
    assert global_state() == before


def test_ctrl_c_stops_the_fit_and_its_threads(monkeypatch):
    model, sweeps, count = lines_model(n=70_000), [], progress.Progress.count_sweeps
    before = global_state()

    def interrupt_the_fifth(self, number):
        sweeps.append(number)
        if len(sweeps) == 5:
            _thread.interrupt_main()
        count(self, number)

    monkeypatch.setattr(progress.Progress, "count_sweeps", interrupt_the_fifth)
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears Ctrl-C")
    # A job in the background inherits a handler that ignores it.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            em(model, n_starts=20, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert len(sweeps) == 5
    assert global_state() == before


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "verbose", "shown"),
    [
        (Terminal, 0, None, True),
        (Terminal, 1e6, None, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, None, False),
    ],
)
def test_the_bar_shows_only_for_long_calls_in_a_terminal(
    stream, delay, verbose, shown, monkeypatch
):
    monkeypatch.setattr(progress, "BAR_DELAY", delay)
    monkeypatch.setattr("sys.stderr", stderr := stream())
    em(lines_model(), verbose=verbose)
    assert ("sweeps" in stderr.getvalue()) == shown


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_another_thread_can_set_a_limit_afterwards():
    def limited():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    with numerics():
        pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {3}


def test_the_last_thread_to_leave_lifts_the_limit():
    def limit_to(count):
        with ThreadPoolExecutor(1) as pool:  # a thread that has ended holds no claim on the limit
            return pool.submit(threadpool_limits, count, "blas").result()

    limiter = limit_to(3)
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        calls = [(first, numerics()), (second, numerics())]
        for pool, call in calls:
            pool.submit(call.__enter__).result()
        seen = []
        for pool, call in calls:
            seen.append(blas_threads())
            pool.submit(call.__exit__, None, None, None).result()
        seen.append(blas_threads())
    limit_to(limiter.get_original_num_threads()["blas"])
    assert seen == [{1}, {1}, {3}]
