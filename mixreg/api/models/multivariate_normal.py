"""Model-based clustering of numeric variables."""

from typing import Any

import numpy as np

from mixreg import arguments
from mixreg.adapters.base import Source
from mixreg.adapters.models.normal import NormalAdapter
from mixreg.adapters.multivariate import (
    VariablesEncoder,
    design_of,
    observations_of,
    read_table,
)
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.families.multivariate.normal import Normal
from mixreg.families.multivariate.structures import STRUCTURES, Structure
from mixreg.tables.rows import refuse

SCIKIT_LEARN = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}


@methods_check_keywords
class MultivariateNormal(OneClassModel):
    """Numeric variables that are jointly normal within a class.

    In the fit, ``coef`` holds each class's means and ``covariances`` its covariance matrix.

    Parameters
    ----------
    variables : DataFrame or array
        One column for each variable. A missing cell is integrated out of the likelihood, and its
        row is kept; a row without any value does not count. The columns of an array are called
        y1, y2 and so on.
    covariance : str
        Three letters, as in R's mclust, that say whether the volume, the shape and the
        orientation of the classes are Equal, Varying, or those of the Identity: "EII", "VII",
        "EEI", "VEI", "EVI", "VVI", "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV" or "VVV".
        scikit-learn's "full", "tied", "diag" and "spherical" are "VVV", "EEE", "VVI" and "VII".

    Examples
    --------
    >>> import numpy as np
    >>> from mixreg import em
    >>> rng = np.random.default_rng(0)
    >>> points = np.vstack([rng.normal([1, 2], 1, (300, 2)), rng.normal([6, 5], 1, (100, 2))])
    >>> fit = em(MultivariateNormal(points, "EII"), latent=2)
    >>> fit.coef.loc["y1"].round().tolist()
    [1.0, 6.0]
    """

    def __init__(self, variables: Any, covariance: str = "VVV") -> None:
        code = arguments.choice("covariance", covariance, (*STRUCTURES, *SCIKIT_LEARN))
        rows = read_table(variables, "variables")
        assert rows.frame is not None
        names = tuple(rows.frame.columns)
        observations = observations_of(rows, encoder := VariablesEncoder(names))
        assert observations.response is not None
        for name, values in zip(names, observations.response.T, strict=True):
            refuse(np.isinf(values), rows, f"The variable {name!r} is infinite", values)
        structure = Structure(SCIKIT_LEARN.get(code, code), len(names))
        family = Normal(structure, np.zeros(len(names)), np.ones(len(names)))
        title, design = f"MultivariateNormal ({structure.code})", design_of(encoder)
        adapter = NormalAdapter(title, family, design, outcomes=names, deviations=family.units)
        super().__init__(Source(adapter, observations))
