"""Chains of stages from many starts: here, or on a cluster under joblib's Dask backend."""

import sys
from collections.abc import Iterator
from dataclasses import replace

from mixreg.arrays import Floats, Indices
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.runs import Runs
from mixreg.engine.stages import Engine, Stage
from mixreg.engine.workers import numerics

# Starts take unequal times, so each of a cluster's threads gets several batches.
BATCHES_PER_THREAD = 2


def run_chain(
    engine: Engine,
    stages: list[Stage],
    params: Floats,
    ids: Indices | None = None,
    information: bool = False,
) -> Runs:
    """Run the stages in turn. With `information` the first sweep serves a Newton step too."""
    statistics = engine.executor.sweep(params, information=information)
    runs = Runs.begin(engine.executor, params, statistics, ids)
    for stage in stages:
        runs = engine.run(stage, runs)
    return runs


def run_chains(engine: Engine, stages: list[Stage], params: Floats, batch: int) -> Iterator[Runs]:
    """Yield the ended runs in order, at most `batch` at a time."""
    executor, count = engine.executor, len(params)
    ids = executor.progress.number_runs(count)
    threads = cluster_threads() if count > 1 else 0
    # The draws of a SEM that follows another stage depend on the starts in its batch.
    if threads and all(stage.algo != "sem" for stage in stages[1:]):
        batch = min(batch, -(-count // (BATCHES_PER_THREAD * threads)))
    batches = [slice(first, first + batch) for first in range(0, count, batch)]
    if not threads:
        yield from (run_chain(engine, stages, params[part], ids[part]) for part in batches)
        return

    from joblib import Parallel, delayed

    tasks = (delayed(_run_apart)(engine, stages, params[part], ids[part]) for part in batches)
    for runs, sweeps in Parallel(n_jobs=-1, batch_size=1)(tasks):
        executor.progress.count_sweeps(sweeps)
        yield replace(runs, statistics=replace(runs.statistics, mixture=executor.mixture))


def _run_apart(
    engine: Engine, stages: list[Stage], params: Floats, ids: Indices
) -> tuple[Runs, int]:
    with numerics():
        # Tasks on one worker may share an engine, but each needs its own count of sweeps.
        executor = LocalExecutor(engine.executor.mixture, engine.local.data)
        runs = run_chain(replace(engine, executor=executor), stages, params, ids)
        return runs, executor.progress.sweeps


def cluster_threads() -> int:
    """Return the threads of the cluster that joblib is set to use, or 0 if there is none."""
    if "distributed" not in sys.modules or "joblib" not in sys.modules:
        return 0
    from distributed import get_worker
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    if type(backend).__name__ != "DaskDistributedBackend":
        return 0
    try:
        get_worker()
    except ValueError:
        return backend.effective_n_jobs(-1)
    return 0  # this is a task already, such as a draw of the bootstrap
