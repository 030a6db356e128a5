"""A binary, count or ordinal model with a random intercept."""

from typing import Any

from mixreg.adapters.lists import PointMass
from mixreg.adapters.models.intercept import with_intercepts
from mixreg.adapters.registry import read_model
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class RandomIntercept(OneClassModel):
    """A binary, count or ordinal model with a normal intercept for each group.

    The intercepts are integrated out by adaptive quadrature. A group has one class, and each class
    has its own variance unless ``common=["cov_re"]``. See docs/random-intercepts.md.

    Parameters
    ----------
    model : statsmodels model or result
        Logit, Probit, Poisson, a negative binomial model, a GLM of those families, a zero-inflated
        or truncated count model, or OrderedModel.
    groups : column name or array
        The group of each row.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels.formula.api as smf
    >>> rng = np.random.default_rng(0)
    >>> df = pd.DataFrame({"id": np.repeat(range(500), 4), "x": rng.normal(size=2000)})
    >>> df["y"] = rng.poisson(np.exp(1 + 0.5 * df.x + 0.7 * rng.normal(size=500)[df.id]))
    >>> fit = RandomIntercept(smf.poisson("y ~ x", df), "id").fit()
    >>> fit.params[["c1.x", "c1.id Var"]].round(1).tolist()
    [0.5, 0.5]
    """

    def __init__(self, model: Any, groups: Any) -> None:
        if isinstance(model, list | tuple | PointMass):
            raise UnsupportedModelError(
                "RandomIntercept takes one model. For a model in each class, pass em a list such "
                "as [PointMass(0), RandomIntercept(model, groups)]."
            )
        if groups is None:
            raise InputError("groups must be a column name, or the group of each row.")
        super().__init__(with_intercepts(read_model(model, caller_scope()), groups))
