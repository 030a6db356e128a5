"""Regressions of censored times to an event."""

from typing import Any

from mixreg.adapters.models.survival import read_survival
from mixreg.api.models.base import OneClassModel
from mixreg.arguments import methods_check_keywords
from mixreg.tables.scope import caller_scope


@methods_check_keywords
class Survival(OneClassModel):
    """A regression of the time to an event, which may be censored on the right.

    ``[PointMass(np.inf), Survival(...)]`` is a cure model, whose first class never has the event.

    Parameters
    ----------
    formula : str
        Such as ``"time ~ age + treated"``. Times must be above zero.
    data : DataFrame
        Rows with a missing time, event or predictor are left out.
    event : column name or array
        1 or True where the time ended in the event, and 0 or False where it is censored.
    dist : {"weibull", "exponential", "lognormal", "loglogistic", "piecewise"}
        The first four are accelerated failure times, with the parameters of R's ``survreg``: the
        log of the time is the linear predictor plus ``scale`` times an error. "piecewise" has
        proportional hazards, with a baseline that is constant between `cuts`. Pass
        ``common="baseline"`` to `em` for a baseline whose shape all classes share.
    entry : column name or array, optional
        The time at which each row came under observation, from the same origin as the response.
        The whole mixture is conditioned on surviving until then, so its shares and its
        predictions are those at time zero.
    cuts : int or list of float, optional
        For "piecewise": the times at which the baseline may change, or a number of intervals. Those
        are cut at quantiles of the event times, which are closer together at both ends. The
        default is 1.5 times the cube root of the number of rows with an event, up to 20.

    Examples
    --------
    >>> data = {"time": [2.0, 3.0, 7.0], "died": [1, 1, 0]}
    >>> fit = Survival("time ~ 1", data, event="died", dist="exponential").fit()
    >>> round(float(fit.predict()[0]), 3)
    6.0
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        event: Any,
        dist: str = "weibull",
        entry: Any = None,
        *,
        cuts: Any = None,
    ) -> None:
        super().__init__(read_survival(formula, data, event, dist, entry, cuts, caller_scope()))
