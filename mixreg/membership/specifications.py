"""What `em` takes as `membership`."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mixreg import arguments
from mixreg.errors import InputError

INITIAL = ("free", "stationary")
MOST_GROUP_CLASSES = 50


@dataclass(frozen=True, eq=False)
class Markov:
    """Classes that change over time, as in hidden Markov and latent transition models.

    Pass it as ``em(..., membership=Markov("wave"))``. Each value of `cluster_by` is then a
    series whose rows are consecutive steps; without `cluster_by` all rows are one series.

    Parameters
    ----------
    time : column name or array
        Numbers, dates or an ordered categorical, which order the rows of a series.
    transition : str
        The formula of a multinomial logit for each class of origin. Its variables are read from
        the row that is entered.
    initial : {"free", "stationary"}
        The first class has probabilities of its own, which `concomitant` can model, or follows the
        stationary distribution of the first row's transition matrix.
    common : list of str
        Terms of `transition` whose coefficients all classes of origin share.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels.formula.api as smf, mixreg
    >>> high = np.arange(400) // 50 % 2
    >>> data = pd.DataFrame({"t": range(400), "y": np.random.default_rng(1).normal(4 * high)})
    >>> chain = Markov("t", initial="stationary")
    >>> fit = mixreg.em(smf.ols("y ~ 1", data), 2, membership=chain)
    >>> np.diag(fit.transitions).round(2).tolist()
    [0.98, 0.98]
    """

    time: Any
    transition: str = "~ 1"
    _: KW_ONLY
    initial: str = "free"
    common: Any = ()

    def __post_init__(self) -> None:
        _require_given("Markov", "time", self.time)
        _require_formula("transition", self.transition)
        arguments.choice("initial", self.initial, INITIAL)
        names = [self.common] if isinstance(self.common, str) else self.common or ()
        if not (isinstance(names, Iterable) and all(isinstance(one, str) for one in names)):
            raise InputError(
                f"Markov's common must be a list of terms of transition, not {self.common!r}."
            )
        object.__setattr__(self, "common", tuple(names))


@dataclass(frozen=True, eq=False)
class TwoLevel:
    """Classes within groups that have classes of their own, as for pupils in schools.

    Pass it as ``em(..., membership=TwoLevel("school"))``. Each class of groups has its own shares
    of the units' classes. The slopes of `em`'s `concomitant` are the same in all.

    Parameters
    ----------
    groups : column name, list of names or array
        The group of each row.
    latent : int
        The number of group classes. `select` also takes several, such as ``range(1, 4)``.
    concomitant : str, optional
        The formula of a multinomial logit for the groups' classes, in variables of the groups.

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels.formula.api as smf, mixreg
    >>> rng, school = np.random.default_rng(1), np.arange(1200) // 30
    >>> high = rng.random(1200) < np.where(school < 30, 0.1, 0.9)
    >>> data = pd.DataFrame({"school": school, "y": rng.normal(4 * high)})
    >>> fit = mixreg.em(smf.ols("y ~ 1", data), 2, membership=TwoLevel("school"))
    >>> fit.group_labels.value_counts().tolist()
    [30, 10]
    """

    groups: Any
    latent: Any = 2
    concomitant: str | None = None

    def __post_init__(self) -> None:
        _require_given("TwoLevel", "groups", self.groups)
        if self.concomitant is not None:
            _require_formula("TwoLevel's concomitant", self.concomitant)
        if isinstance(self.latent, Iterable) and not isinstance(self.latent, str):
            counts = tuple(sorted(set(map(_group_classes, self.latent))))
            if not counts:
                raise InputError("TwoLevel's latent is empty. Give a number of group classes.")
            object.__setattr__(self, "latent", counts)
        else:
            object.__setattr__(self, "latent", _group_classes(self.latent))


def _group_classes(value: Any) -> int:
    if (count := arguments.whole_number("TwoLevel's latent", value, 1)) > MOST_GROUP_CLASSES:
        raise InputError(
            f"TwoLevel's latent may be at most {MOST_GROUP_CLASSES}, not {count:,}. It is the "
            "number of classes of groups, usually 2 to 4, and not the number of groups."
        )
    return count


def _require_given(owner: str, name: str, value: Any) -> None:
    if value is None:
        raise InputError(f"{owner} needs {name}. Give the name of a column.")


def _require_formula(name: str, value: Any) -> None:
    if not isinstance(value, str):
        raise InputError(
            f"{name} must be a formula such as '~ age', not a {type(value).__name__}. Pass the "
            "values themselves with data=."
        )
