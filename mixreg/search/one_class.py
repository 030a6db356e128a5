"""The one-class fit, which starts build on and which sets the floor of the scales."""

from dataclasses import replace

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.engine.ascent import Scoring
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.loop import iterate
from mixreg.engine.runs import Runs
from mixreg.errors import FitError
from mixreg.families.base import Family
from mixreg.mixture.model import Mixture
from mixreg.penalties.prior import Prior

INITIAL_UNITS = 8_192


def fit_one_class(executor: LocalExecutor) -> tuple[Floats, float]:
    """Return each class's theta when its model is fitted alone, and the best log-likelihood."""
    mixture = executor.mixture
    if mixture.is_joint:
        if not all(rows.n_rows for rows in executor.data.factors):
            raise FitError("No unit has one of the parts of the model. Leave that part out.")
        each = [(one.mixture.apart, one.block(executor.data).apart) for one in mixture.factors]
        fits = [fit_one_class(executor.on(mixture=own, data=rows)) for own, rows in each]
        return np.hstack([thetas for thetas, _ in fits]), sum(llf for _, llf in fits)
    parts = mixture.family.parts(executor.data)
    pooled, best = np.zeros((len(parts), mixture.n_theta)), -np.inf
    for k, (family, data, slots) in enumerate(parts):
        if len(slots):
            data, prior = replace(data.apart, allowed=None, log_weights=None), None
            if mixture.lasso is not None:  # without it, many columns would fit the rows exactly
                prior = Prior.flat(1, len(slots), 1, (mixture.lasso.of_class(k, slots),))
            pooled[k, slots], llf = _fit(executor, family, data, prior)
            best = max(best, llf)
    return np.broadcast_to(pooled, (mixture.latent, mixture.n_theta)), best


def _fit(
    executor: LocalExecutor, family: Family, data: Block, prior: Prior | None
) -> tuple[Floats, float]:
    some = data
    if data.n_units > INITIAL_UNITS:
        some = data.take(np.linspace(0, data.n_units - 1, INITIAL_UNITS).astype(np.intp))
    thetas = family.initial(some)
    # The floor only keeps an exact fit finite, so that the caller can recognise it.
    floor = thetas[0, -1] - 150 if family.has_scale else -np.inf
    executor = executor.on(
        mixture=Mixture(family, 1, len(data.design), log_scale_floor=floor, prior=prior), data=data
    )
    runs = Runs.begin(executor, np.column_stack([thetas, np.zeros(len(thetas))])[:, None])
    if not np.isfinite(runs.llf).any():
        raise FitError(
            f"The {family.name} model has no finite likelihood even with one class. Check any "
            "offset, link or starting values, and that the model suits the response."
        )
    runs = runs.take([np.argmax(np.where(np.isfinite(runs.llf), runs.objective, -np.inf))])
    runs = iterate(runs, Scoring(executor), lambda runs: runs.memory["promise"] < 1e-3, 200)
    last = runs.memory["step"][0, 0, :-1] if runs.stopped[0] else 0.0
    return runs.params[0, 0, :-1] + last, float(runs.llf[0] + runs.memory["promise"][0])
