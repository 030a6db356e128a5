"""The log-likelihood of units that a fit has not seen."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mixreg.arguments import counted, listing
from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.data.copies import reweighted, unit_copies, whole
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.workers import numerics
from mixreg.errors import FitError, InputError
from mixreg.families.base import Family
from mixreg.families.multivariate.items import Items
from mixreg.inference.resampling.refitting import Refitter

Fold = tuple[Block, Block]  # the units to fit, and those to score


class Folds:
    """A random division of the nests, or of whole groups. Copies of a unit are dealt separately."""

    def __init__(
        self,
        block: Block,
        groups: Indices | None,
        sampling: Floats | None,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._block, self._sampling = block, sampling
        self._copies = block.of_first_units(unit_copies(block, sampling))
        groups = None if groups is None else block.of_first_units(groups)
        codes = None if groups is None else np.unique(groups, return_inverse=True)[1]
        left = whole(self._copies) if codes is None else np.ones(codes.max() + 1, dtype=np.intp)
        noun = "unit" if block.opens is None else "series or group"
        if not count <= left.sum() < 1e9:
            raise InputError(
                f"cv={count} cannot divide {counted(left.sum(), noun)}. It needs at least one "
                "for each fold, and under a billion in all."
            )
        self._held: list[Floats] = []
        for remaining in range(count, 0, -1):
            dealt = rng.multivariate_hypergeometric(left, left.sum() // remaining)
            left = left - dealt
            self._held.append(1.0 * dealt if codes is None else self._copies * dealt[codes])
        for fitted, _ in self:
            _require_same_rank(block, fitted)

    def __iter__(self) -> Iterator[Fold]:
        for held in self._held:
            rest = np.where(np.isclose(self._copies, held, 1e-12), 0.0, self._copies - held)
            block, sampling = self._block, self._sampling
            fitted, scored = (block.nests_to_units(copies) for copies in (rest, held))
            yield reweighted(block, fitted, sampling), reweighted(block, scored, sampling)


def _require_same_rank(everything: Block, fitted: Block) -> None:
    for pair in zip(everything.factors, fitted.factors, strict=True):
        _require_same_rank(*pair)
    for name in ("design", "concomitants"):
        full, part = getattr(everything, name), getattr(fitted, name)
        if full is not None and np.linalg.matrix_rank(part) < np.linalg.matrix_rank(full):
            raise InputError(
                "All units with some level or term fall into one fold, so the other folds cannot "
                "predict them. Merge rare levels, or leave cv out."
            )


def require_every_answer(
    family: Family, outcomes: Sequence[Any], everything: Block, folds: Iterable[Block]
) -> None:
    """Refuse an answer that some fit never sees. Its score would be set by where the fit stops."""
    if not family.discrete:
        return
    given = _answers(family, outcomes, everything)
    for fitted in folds:
        if unseen := sorted(given - _answers(family, outcomes, fitted)):
            raise InputError(
                f"All units with {unseen[0]} fall into one fold, so the other folds give that "
                "answer a probability of zero. Correct it or merge it with another level, or "
                "leave cv out."
            )


def _answers(family: Family, outcomes: Sequence[Any], block: Block) -> set[str]:
    """Describe the kinds of response that occur, of those that a fit can rule out."""
    response = block.response
    if isinstance(family, Items):
        levels = np.flatnonzero(family.indicators(block).any(axis=1)).tolist()
        return {"{!r} = {!r}".format(*outcomes[j]) for j in levels}
    if outcomes:
        return {f"the response {listing([outcomes[int(code)]])}" for code in np.unique(response)}
    kinds = {"a response other than 0": response != 0}
    if family.mean_range == (0, 1):
        kinds["a failure"] = response < (1 if block.size is None else block.size)
    return {kind for kind, rows in kinds.items() if rows.any()}


def cross_validate(
    refitters: Sequence[Refitter], folds: Sequence[Folds], rng: np.random.Generator
) -> Floats:
    """Return each mixture's held-out log-likelihood. No fit starts from units that it scores."""
    from joblib import Parallel, delayed

    # Each fold has its own stream, so the result does not depend on who computes it.
    entropy = rng.integers(2**32, size=4).tolist()
    tasks = (
        delayed(_score)(refitters, fold, np.random.default_rng([*entropy, number]))
        for number, fold in enumerate(zip(*folds, strict=True))
    )
    return np.sum(Parallel()(tasks), axis=0)


@numerics()
def _score(refitters: Sequence[Refitter], fold: Sequence[Fold], rng: np.random.Generator) -> Floats:
    scores, fewer = np.full(len(refitters), np.nan), None
    for number, (refitter, (fitted, held)) in enumerate(zip(refitters, fold, strict=True)):
        try:
            estimate = refitter.fit(fitted, rng, fewer=fewer)[0]
        except FitError:
            continue
        fewer = estimate.params
        scores[number] = LocalExecutor(estimate.mixture, held).sweep(fewer[None]).llf[0]
    return scores
