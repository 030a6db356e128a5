"""A set number of accelerated EM iterations, in compiled code wherever the model allows it."""

import numpy as np

from mixreg._core import kernels
from mixreg.arrays import Floats
from mixreg.engine.ascent import ROUNDING, Squarem
from mixreg.engine.executor import Executor, LocalExecutor
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs
from mixreg.membership.base import LONGEST_STEP
from mixreg.membership.independent import LEAST_SHARE
from mixreg.mixture.update import LEAST_SCALE_FACTOR


class Laps:
    """Advances runs as `Squarem` does, with no stopping rule."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.compiled = _compiled(executor) if type(executor) is LocalExecutor else None

    def run(self, runs: Runs, until: int) -> Runs:
        """Return the runs after `until` iterations in all."""
        executor, compiled = self.executor, self.compiled
        count = until - int(runs.n_iter.max())
        if compiled is None or count < 1:
            return iterate(runs, Squarem(executor), None, until)
        assert isinstance(executor, LocalExecutor)
        runs = runs.take(np.arange(len(runs)))  # a copy, for the kernel to write in
        params, statistics, memory = runs.params, runs.statistics, runs.memory
        step = memory["step"] = np.empty_like(params)
        shrink = memory.setdefault("shrink", np.ones(len(runs)))
        longest = memory.setdefault("longest", np.full(len(runs), Squarem.FIRST_LIMIT))

        def task(_block: int, starts: slice) -> Floats:
            state = (params, statistics.values, step, shrink, longest)
            return compiled.squarem(*(part[starts] for part in state), n_iter=count)

        executor.progress.count_sweeps(count * len(runs))
        for llf, objective, moved in executor.map(task, len(runs), count)[0].transpose(1, 2, 0):
            runs.n_iter, memory["moved"] = runs.n_iter + np.isfinite(objective), moved > 0
            runs.log.append((runs.ids, objective))
            if executor.progress.prints_iterations:
                executor.progress.show_iteration(Squarem.name, runs.n_iter, llf)
        memory["promise"] = 0.5 * abs((step * statistics.gradient).sum(axis=(1, 2)))
        return runs


def _compiled(executor: LocalExecutor) -> kernels.Ascent | None:
    """Larger data gain nothing by it, and the other steps have no compiled twin."""
    mixture, (block, *others) = executor.mixture, executor.sweepers
    family, prior = mixture.family, mixture.prior
    if others or not isinstance(block, kernels.FusedBlock):
        return None
    if mixture.n_summary or mixture.is_joint or mixture.common or mixture.surface is not None:
        return None
    if prior is not None and prior.terms:
        return None
    return kernels.Ascent(
        block,
        None if prior is None else prior.kernel,
        {
            "longest_step": LONGEST_STEP,
            "least_share": LEAST_SHARE,
            "least_scale_factor": LEAST_SCALE_FACTOR,
            "rounding": ROUNDING,
        },
        has_scale=family.has_scale,
        quadratic=family.quadratic,
        unitless=family.unitless,
        constant_shares=mixture.constant_shares,
        scale_floors=np.full(mixture.latent, mixture.log_scale_floor, dtype=float),
        scale_moves=mixture.active[:, -1:].sum(axis=1, dtype=float),
    )
