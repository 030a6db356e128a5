"""Standard errors that are probably too small."""

from collections.abc import Iterator

import numpy as np

from mixreg.data.blocks import Block
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.subject import Examined
from mixreg.inference.variance.covariance import FROM_SCORES, SCORE_ROWS
from mixreg.inference.variance.overlap import is_weakly_separated
from mixreg.inference.variance.small_sample import spent_shares
from mixreg.mixture.sweepers import unit_scores

FEW_GROUPS = 15
# Classes do not overlap if fewer units than this are expected to have the wrong label.
MISCLASSIFIED = 0.25
# The sandwich is far larger from this ratio on, if that is this many of its own errors above one.
FAR_LARGER = 1.5
SIGNIFICANT = 2.0
# It is estimated from at most this many rows, and with at most this many multiplications.
MOST_ROWS = 2 * SCORE_ROWS
MOST_COST = 1e9
# Coefficients that use this share of the rows make the errors a tenth too small.
MANY_PARAMETERS = 0.19


def _is_regular(fit: Examined) -> bool:
    """The errors of any other fit have worse faults, which other checks report."""
    is_empty = fit.estimate.empty.any()
    return fit.at_a_maximum and not (is_empty or fit.collapsed.any() or fit.duplicates)


def _overlaps(fit: Examined) -> bool:
    """A parameter at a boundary inflates variances too, even if every unit's class is certain."""
    if not is_weakly_separated(fit.estimate, fit.covariance):
        return False
    data = fit.estimate.data
    doubt = data.weigh_units(1 - fit.estimate.posterior().max(axis=0)).sum() / data.total_weight
    return bool(doubt * fit.census.total_weight >= MISCLASSIFIED)


def weak_separation(fit: Examined) -> Iterator[Diagnostic]:
    if _is_regular(fit) and fit.mixture.prior is None and _overlaps(fit):
        yield Diagnostic("weak_separation")


def sandwich(fit: Examined) -> Iterator[Diagnostic]:
    estimate, covariance = fit.estimate, fit.covariance
    if covariance.kind in ("robust", "survey") or not _is_regular(fit):
        return
    if fit.mixture.latent == 1:  # a baseline, whose misfit is the reason for trying classes
        return
    if any(weak_separation(fit)):  # its remedy comes first, and the new fit is checked in turn
        return
    n, count = fit.mixture.n_params, fit.mixture.class_model.n_independent
    block = _thinned(estimate.data, n)
    distinct = count(block.n_units, block.n_nests)
    if max(distinct, count(block.total_weight, block.nest_weights.sum())) < 2 * n:
        return
    jacobian = estimate.coordinates.jacobian(estimate.params)
    scores = unit_scores(fit.mixture, block, estimate.params)
    influences = jacobian @ covariance.model_based @ scores
    squares = (influences / covariance.errors(jacobian)[:, None]) ** 2
    squares *= fit.census.total_weight / block.total_weight
    ratios = block.weigh_units(squares).sum(axis=1)
    noise = np.sqrt(block.weigh_units(squares**2).sum(axis=1))
    if (larger := (ratios > FAR_LARGER**2) & (ratios - 1 > SIGNIFICANT * noise)).any():
        facts = {"ratio": round(float(np.sqrt(ratios[larger].max())), 1)}
        yield Diagnostic("misspecified_errors", facts=facts)


def _thinned(data: Block, n_params: int) -> Block:
    """Return as many whole nests, or as much of a single one, as the sandwich can afford."""
    excess = max(data.n_rows / MOST_ROWS, data.n_units * n_params**2 / MOST_COST)
    if (stride := int(np.ceil(excess))) <= 1:
        return data
    if data.n_nests == 1:
        return data.take(slice(0, data.n_units // stride))
    return data.take(data.units_of_nests(np.arange(0, data.n_nests, stride)))


def many_parameters(fit: Examined) -> Iterator[Diagnostic]:
    if fit.covariance.kind == "small_sample" or not _is_regular(fit):
        return
    if fit.covariance.n_groups is not None:  # errors by group do not rest on the variance
        return
    classes, spent = fit.estimate.coordinates.entries[0], spent_shares(fit.estimate)
    by_chance = fit.starved | fit.suspicious  # no correction of the errors mends such a class
    if (many := (spent >= MANY_PARAMETERS) & ~by_chance[classes]).any():
        yield Diagnostic("many_parameters", facts={"spent": round(float(spent[many].max()), 2)})


def few_groups(fit: Examined) -> Iterator[Diagnostic]:
    covariance, n_params = fit.covariance, fit.mixture.df_model
    count = covariance.n_groups or fit.n_independent
    if fit.sample.survey is not None:
        count = fit.sample.survey.df + 1  # as many groups would be as precise without strata
    if covariance.kind in FROM_SCORES and count < max(FEW_GROUPS, n_params + 1):
        facts = {"cov_type": covariance.kind, "n_groups": count, "n_params": n_params}
        if fit.sample.sampling is not None:
            facts["weighted"] = True
        yield Diagnostic("few_groups", facts=facts)
