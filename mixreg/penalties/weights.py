"""The argument `penalty`."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from mixreg import arguments
from mixreg.errors import InputError


class _Default(float):
    """A weight that the caller did not give."""


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The weights of a penalty on the likelihood. The defaults are ``penalty="weak"``.

    Each weight is about the number of observations that its term is worth, and 0 turns the term
    off. docs/mathematics.md gives the formulas.

    Parameters
    ----------
    shares : float
        Units added to each class, which keep a share away from zero.
    scale : float
        Observations added to each class at a variance, or covariance matrix, that is typical of
        all classes. They keep a class from collapsing.
    coef : float, optional
        The precision of a normal density of each class's coefficients around the one-class fit,
        and of the membership slopes around zero. It keeps them finite. By default it is 0.16, or
        0 if `l1` is given.
    probabilities : float
        Answers added to each item in each class, which keep a probability away from 0 and 1.
    l1 : float, optional
        The lasso within classes, which sets some slopes to exactly zero and leaves the fit without
        standard errors. It is scikit-learn's ``alpha``, so it depends on the units of the
        predictors. See docs/lasso.md.

    Examples
    --------
    >>> Penalty(scale=8)
    Penalty(shares=1.0, scale=8, coef=0.16, probabilities=1.0, l1=None)
    """

    shares: float = 1.0
    scale: float = 2.0
    coef: float = _Default(0.16)
    probabilities: float = 1.0
    l1: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.coef, _Default):
            object.__setattr__(self, "coef", float(self.coef) if self.l1 is None else 0.0)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "l1" and value is None:
                continue
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not 0 <= float(value) < math.inf
            ):
                raise InputError(
                    f"Penalty's {field.name} must be a number of 0 or more, not {value!r}."
                )


def penalty_of(given: Any) -> Penalty | None:
    """Return the weights that the argument stands for, or None if they are all zero."""
    if given is None:
        return None
    if isinstance(given, str):
        arguments.choice("penalty", given, ["weak"])
        return Penalty()
    if not isinstance(given, Penalty):
        raise InputError(f"penalty must be 'weak', a mixreg.Penalty or None, not {given!r}.")
    return given if any(vars(given).values()) else None
