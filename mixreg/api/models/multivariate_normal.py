"""Model-based clustering of numeric variables."""

from typing import Any

from mixreg.adapters.models.normal import read_normal
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords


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
        super().__init__(read_normal(variables, covariance))
