"""Mixtures that cannot be fitted to their rows: too wide, too few rows, or nothing to divide."""

import numpy as np

from mixreg.adapters.base import Source
from mixreg.arguments import counted
from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.families.base import Part
from mixreg.fitting import unit_dummies
from mixreg.mixture.model import Mixture
from mixreg.mixture.sparsity import PenalisedCoefficients
from mixreg.sample.assembly.joint import part_sample
from mixreg.sample.sample import Sample

# The information matrix of this many parameters takes 200 MB, and a fit holds several.
MOST_PARAMETERS = 5_000
# Residuals below this share of the response's size are rounding error.
EXACT_FIT = 1e-14


def check_width(source: Source, latent: int) -> None:
    adapter = source.adapter
    count = latent * (adapter.family.n_params(len(adapter.design.columns)) + 1)
    if count > MOST_PARAMETERS:
        terms = adapter.design.terms
        widest = max(terms, key=lambda term: len(terms[term]), default=None)
        culprit = (
            "" if widest is None else f" The term {widest!r} has {len(terms[widest]):,} columns."
        )
        raise InputError(
            f"The mixture would have about {count:,} parameters, and at most {MOST_PARAMETERS:,} "
            f"are allowed.{culprit} An id belongs in cluster_by, not in the formula; otherwise "
            f"use fewer classes, terms or categories.{unit_dummies.advice(source)}"
        )


def check_sample(sample: Sample, mixture: Mixture) -> None:
    block, latent = sample.block, mixture.latent
    if mixture.latent * mixture.width > MOST_PARAMETERS:
        raise InputError(
            f"With its concomitants the mixture would have about {latent * mixture.width:,} "
            f"parameters, and at most {MOST_PARAMETERS:,} are allowed. Use fewer of them."
        )
    parts = sample.factors or [sample]
    for part in parts:
        _require_variation(part)
    if block.n_units < latent:
        raise InputError(
            f"{latent} classes were asked of {counted(block.n_units, sample.grouping.unit_noun)}, "
            "and each class needs at least one. Lower latent."
        )
    if sample.factors:
        parts = [part_sample(sample, number)[0] for number in range(len(parts))]
    counts, needed = [_count(part) for part in parts], mixture.n_params
    if mixture.lasso is not None:
        needed -= len(PenalisedCoefficients(mixture).places)
    n_obs, too_few = sum(n for n, _ in counts), sum(n for _, n in counts) < needed
    total = min(n_obs, block.total_weight)
    if total < block.n_units and (too_few or total < 1.5) and (block.row_weights() % 1).any():
        raise InputError(
            f"The frequency weights add up to {total:.3g}, and count as that many observations. "
            "If they are shares or survey weights, pass them to em() as sample_weights in place "
            "of freq_weights; otherwise multiply them by the size of the sample."
        )
    if too_few:
        raise InputError(
            f"{latent} classes have {mixture.n_params} parameters, but there are only "
            f"{counted(n_obs, 'observation')}. Use fewer classes or terms."
        )
    if latent > 1 and mixture.common and not mixture.ties.own.any():
        raise InputError(
            "common holds every parameter equal, so the classes cannot differ. Leave at least "
            "one out, or use latent=1."
        )


def _require_variation(sample: Sample) -> None:
    block, name = sample.block, sample.adapter.design.response_name
    response = block.response
    if sample.adapter.family.discrete and block.size is not None:
        response = response / block.size
    if not np.ptp(response, axis=-1).any() and (block.offset is None or not response.any()):
        value = f"{response[0]:g}" if response.ndim == 1 else "the same"
        raise InputError(
            f"The response {name!r} is {value} in every row, so there is nothing to divide into "
            "classes. Check the response and the choice of rows."
        )


def _count(sample: Sample) -> tuple[float, float]:
    """Return the number of observations, and of the values or trials that they hold."""
    block = sample.block
    n_obs = block.total_obs if sample.adapter.conditional else sample.nobs
    trials = block.size.sum() if block.size is not None and sample.encoding.family.discrete else 0
    return n_obs, max(n_obs * (block.response.size // block.n_rows), trials)


def check_noise(sample: Sample, part: Part, log_scale: float) -> None:
    """Refuse a response that the predictors determine exactly."""
    block = part.block
    magnitude = abs(part.family.stabilise(block.response[..., :10_000])).max()
    weight = 1.0 if block.size is None else block.size.mean()
    if log_scale - np.log(weight) < 2 * np.log(EXACT_FIT * magnitude):
        raise InputError(
            f"One class fits {sample.adapter.design.response_name!r} exactly, so the likelihood "
            "is unbounded and there is nothing to divide into classes. Check that the response "
            "is not among the predictors or computed from them."
        )


def check_covariance(cov_type: str, mixture: Mixture, thetas: Floats) -> None:
    if cov_type == "small_sample" and mixture.log_spreads(thetas) is None:
        raise InputError(
            f"cov_type='small_sample' corrects an estimated variance, and the "
            f"{mixture.family.name} model has none. Use cov_type='hessian' or 'robust'."
        )
