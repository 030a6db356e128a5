"""A linear panel with an intercept for each group."""

from typing import Any

from mixreg.adapters.models.fixed_effects import read_fixed_effects
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class FixedEffects(OneClassModel):
    """A linear regression with a free intercept for each group, whose rows are in one class.

    Classes differ in their slopes and in ``scale``, the variance of the errors. The likelihood is
    conditional on each group's mean response, so the intercepts are not among the parameters, the
    variance is consistent however short the groups are, and the time is linear in the rows. With
    one class the slopes are those of least squares with a dummy for each group.

    Parameters
    ----------
    formula : str
        Such as ``"lwage ~ union + C(year)"``. Its intercept is dropped, and so, with a warning, is
        any other column that is constant within groups. Such a variable can be a concomitant.
    data : DataFrame
        Rows with a missing value in the formula's columns or in `groups` are left out, and so are
        groups of one row.
    groups : column name or array
        The group of each row, such as a person or a firm. New rows need that column too; that of
        an array is called "groups".

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> firm = np.repeat(np.arange(1000), 3)
    >>> x = rng.normal(firm)
    >>> data = {"firm": firm, "x": x, "y": rng.normal(2 * x - 5 * firm)}
    >>> FixedEffects("y ~ x", data, groups="firm").fit().params.round(1).to_dict()
    {'c1.x': 2.0, 'c1.scale': 1.0}
    """

    def __init__(self, formula: str, data: Any, groups: Any) -> None:
        super().__init__(read_fixed_effects(formula, data, groups, caller_scope()))
