"""Several responses that share their classes."""

from typing import Any

from mixreg.adapters.joint import joint_source
from mixreg.adapters.lists import PointMass, read_models
from mixreg.api.models.base import OneClassModel
from mixreg.errors import UnsupportedModelError
from mixreg.tables.scope import caller_scope


class Joint(OneClassModel):
    """Models of several responses, which are independent within a class.

    `em` matches the parts by `cluster_by`, so that they may have different rows, or else by their
    index. A unit may lack a part. Parameters are named like ``c1.part.name``, and
    ``fit.parts[part]`` has each part's predictions and plots. See docs/joint.md.

    Parameters
    ----------
    *models
        Any models that `em` takes, fitted or not. Each is named after its response; one of
        several variables is called "items" or "variables".
    **named
        Further models, under names of your own.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels.formula.api as smf
    >>> from mixreg import em
    >>> rng = np.random.default_rng(0)
    >>> ill = rng.random(1000) < 0.3
    >>> df = pd.DataFrame({"pain": rng.normal(2 + 3 * ill), "visits": rng.poisson(1 + 5 * ill)})
    >>> fit = em(Joint(smf.ols("pain ~ 1", df), smf.poisson("visits ~ 1", df)), latent=2)
    >>> fit.parts["pain"].coef.loc["Intercept"].round().tolist()
    [2.0, 5.0]
    """

    def __init__(self, /, *models: Any, **named: Any) -> None:
        if any(isinstance(one, list | tuple | PointMass) for one in (*models, *named.values())):
            raise UnsupportedModelError(
                "A part of a Joint is one model for all classes, and not a list or a PointMass. "
                "Write Joint(a, b) or Joint(*models); constraints= can make a part simpler in "
                "some classes."
            )
        scope = caller_scope()
        parts = [read_models(model, scope) for model in models]
        own = {name: read_models(model, scope) for name, model in named.items()}
        super().__init__(joint_source(parts, own))

    def __repr__(self) -> str:
        adapter = self._source.adapter
        return f"<{adapter.title} of {adapter.design.response_name}>"
