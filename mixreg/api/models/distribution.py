"""A distribution of scipy.stats as a one-class model."""

from collections.abc import Mapping
from typing import Any

from mixreg.adapters.models.distribution import read_distribution
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords


@methods_check_keywords
class Distribution(OneClassModel):
    """A distribution of ``scipy.stats`` for one variable, without predictors.

    Parameters
    ----------
    y : array, Series, table of two columns, or scipy.stats.CensoredData
        The values. Two columns are each row's lower and upper bound: equal for an exact value,
        and infinite on an open side. Unlike ``CensoredData`` they keep the order of the rows,
        which concomitants, clusters, labels and weights need.
    dist : scipy.stats distribution
        Continuous or discrete: a classic one such as ``stats.gamma``, not frozen, or a class such
        as ``stats.Normal``. An instance such as ``stats.Normal(mu=0, sigma=1)`` has nothing to
        estimate, and can be one class in a list of models.
    fixed : dict, optional
        Known parameters by SciPy's names. Those that are whole numbers must be given. Where
        ``loc`` or ``scale`` would move an end of the support, they are fixed at 0 and 1 unless
        given.

    Examples
    --------
    >>> from scipy import stats
    >>> fit = Distribution([1.0, 2.0, 6.0], stats.expon).fit()
    >>> round(float(fit.params["c1.scale"]), 3)
    3.0
    """

    def __init__(self, y: Any, dist: Any, fixed: Mapping[str, float] | None = None) -> None:
        super().__init__(read_distribution(y, dist, fixed))
