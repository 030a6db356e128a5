"""A distribution of scipy.stats as a one-class model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mixreg.adapters.base import ConstantEncoder, Design, Observations, Source
from mixreg.adapters.models import censoring
from mixreg.adapters.models.distribution import DistributionAdapter, read_distribution
from mixreg.adapters.models.scipy_laws import read_law
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.errors import UnsupportedModelError
from mixreg.tables.encoders import ColumnEncoder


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
        rows, values, names = censoring.read_values(y)
        censoring.refuse_misread(values, rows, names)
        response = censoring.coded(values, rows.labels)
        law = read_law(dist, fixed)
        family, note = read_distribution(law, values.ravel())
        if family.discrete and response.ndim > 1:
            raise UnsupportedModelError(
                f"Censored values need a continuous distribution, and {family.name} is discrete."
            )
        name, encoder = " to ".join(map(str, names)), ColumnEncoder(names, True)
        adapter = DistributionAdapter(
            f"{family.name} distribution",
            family,
            Design(name, ["Intercept"], {}, ConstantEncoder(), encoder),
            scalars=tuple(zip(map(law.shown.__getitem__, family.free), family.ranges, strict=True)),
        )
        observations = Observations(rows, np.ones((len(rows), 1)), response)
        super().__init__(Source(replace(adapter, notes=(note,) if note else ()), observations))
