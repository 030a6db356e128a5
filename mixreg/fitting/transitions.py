"""Constraints that forbid a transition, written as equations in its coefficients."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.errors import InputError
from mixreg.fitting.equation_text import Written
from mixreg.membership.logits import FORBIDDEN
from mixreg.mixture.equations import LinearSystem
from mixreg.mixture.naming import Naming

# The units of a forbidden transition's coefficients, so that they alone make the long way there.
FAR = 1e3


def in_coefficients(written: Written, naming: Naming) -> Written:
    """Return equations in the natural parameters and shares, from those in all derived names."""
    n, latent = len(naming.names), len(naming.classes)
    if naming.coordinates.mixture.nesting is None:
        return written
    rows, values, texts = [], [], []
    for row, value, text in zip(*written, strict=True):
        equations = [(row, value)]
        if row[n:].any():
            equations = _forbidding(row, value, text, naming)
        rows += [own[: n + latent] for own, _ in equations]
        values += [own for _, own in equations]
        texts += [text] * len(equations)
    return Written(np.array(rows), np.array(values), texts)


def _forbidding(row: Floats, value: float, text: str, naming: Naming) -> list[tuple[Floats, float]]:
    used, n = np.flatnonzero(row), len(naming.names)
    name = naming.derived_names[used[-1] - n]
    own = {j: one.term for j, one in naming.member_labels.items() if one.owner == name}
    if len(used) > 1 or value != 0 or not name.startswith("from"):
        raise InputError(
            f"The constraint {text!r} is not available with membership=, where {name} is a mean "
            "over the data. Constrain the log odds in params instead. Only a transition can be "
            "forbidden, as in 'from2.to1 = 0'."
        )
    if "Intercept" not in own.values():
        raise InputError(
            f"The constraint {text!r} cannot be imposed, since {name} has no intercept of its own. "
            "Staying in a class is the reference, and cannot be forbidden. For any other "
            "transition, keep the intercept in transition and out of Markov's common."
        )
    unit = np.eye(len(row))
    return [(unit[j], FORBIDDEN if term == "Intercept" else 0.0) for j, term in own.items()]


def with_room_to_forbid(units: Floats, system: LinearSystem, naming: Naming) -> Floats:
    """Return units of a surface in which forbidding a transition moves no other parameter."""
    fixed = system.matrix[system.values == FORBIDDEN].any(axis=0)
    owners = {one.owner for j, one in naming.member_labels.items() if fixed[j]}
    far = [j for j, one in naming.member_labels.items() if one.owner in owners]
    return np.where(np.isin(np.arange(len(units)), far), FAR, units)
