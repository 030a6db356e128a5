"""A list of models, one for each class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg.adapters.base import (
    Adapter,
    ConstantEncoder,
    Design,
    Observations,
    Source,
    inherited_errors,
)
from mixreg.adapters.registry import read_model
from mixreg.arrays import Floats
from mixreg.data.conditioning import Basis
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families import point_mass
from mixreg.families.kernel import RIGHT
from mixreg.families.parameter_map import ParameterMap
from mixreg.tables.rows import Rows
from mixreg.tables.scope import Scope


@dataclass(frozen=True)
class PointMass:
    """A class whose response is always `value`, for a list of models.

    Beside a count model it gives zero inflation. Beside a continuous model, the rows at the point
    belong to it alone, unless that model has a probability there too, as `Tobit` has at a limit.

    Parameters
    ----------
    value : float
        The response of the class, which must occur in the data. Beside times that are censored on
        the right, ``np.inf`` is the cured class, which never has the event.

    Examples
    --------
    ``em([PointMass(0), poisson_fit], concomitant="~ z")`` is a zero-inflated Poisson regression.
    """

    value: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.value, int | float | np.number) and self.value > -np.inf):
            raise InputError(
                "PointMass needs a finite number, such as 0, or np.inf for a cured class, not "
                f"{self.value!r}."
            )

    def fit(self) -> "PointMass":
        """Return the model itself, since it has nothing to estimate."""
        return self


class PointAdapter(Adapter):
    shares_columns = False

    def parameter_map(self, basis: Basis) -> ParameterMap:
        return ParameterMap((), np.eye(0), np.eye(0), pd.Index([], name="term", dtype=object))

    def read_response(self, table: pd.DataFrame, weights: Floats | None) -> tuple[Floats, None]:
        return np.zeros(len(table)), None  # the other models read it

    def read(self, rows: Rows, given: Mapping[str, Any], with_response: bool) -> Observations:
        # The other models know when new rows need groups, and ask for them.
        needs = frozenset(name for name in self.needs if given.get(name) is not None)
        return Adapter.read(replace(self, needs=needs), rows, given, with_response)

    def refit(
        self,
        observations: Observations,
        weights: Floats,
        parameter_map: ParameterMap,
        theta: Floats,
    ) -> PointMass:
        assert isinstance(self.family, point_mass.PointMass)
        return PointMass(self.family.value)


def read_models(given: Any, scope: Scope) -> Source:
    """Read one model, or a list of them."""
    if not isinstance(given, list | tuple | PointMass):
        return read_model(given, scope)
    items = [given] if isinstance(given, PointMass) else list(given)
    points = [one.value for one in items if isinstance(one, PointMass)]
    read = {
        k: read_model(one, scope, points)
        for k, one in enumerate(items)
        if not isinstance(one, PointMass)
    }
    if not read:
        raise InputError(
            "A list of models needs at least one with a response, as in [PointMass(0), model]."
        )
    if any(source.factors for source in read.values()):
        raise UnsupportedModelError(
            "A Joint cannot be one of a list of models. Pass it alone with latent=; constraints= "
            "can make a part simpler in some classes."
        )
    first, lead = next(iter(read.items()))
    for k, other in read.items():
        _check_agreement(lead, other, f"Models {first + 1} and {k + 1} of the list")
    _refuse_shared_parts([source.adapter for source in read.values()])
    if len(set(points)) < len(points):
        raise InputError("The list has two point masses at one value. Remove one.")
    for source in read.values():
        source.adapter.check_beside(points, source.observations)
    parts = tuple(read.get(k) or _at_point(one.value, lead) for k, one in enumerate(items))
    cautions = tuple(caution for source in read.values() for caution in source.cautions)
    cov_type, cov_groups = inherited_errors(list(read.values()))
    return replace(lead, cov_type=cov_type, cov_groups=cov_groups, cautions=cautions, parts=parts)


def _refuse_shared_parts(adapters: list[Adapter]) -> None:
    sharing = [one for one in adapters if one.family.always_common(len(one.design.columns))]
    if len(sharing) > 1:
        sharing[0].check_repeatable()


def _check_agreement(lead: Source, other: Source, both: str) -> None:
    ours, theirs = lead.observations, other.observations
    if not ours.rows.labels.equals(theirs.rows.labels):
        raise InputError(
            f"{both} use different rows ({len(ours.rows):,} and {len(theirs.rows):,}), or another "
            "order. Drop the rows with missing values first, and build all from one table."
        )
    if lead.adapter.family.discrete != other.adapter.family.discrete:
        raise UnsupportedModelError(
            f"{both} mix a density with probabilities, so the classes would depend on the units "
            "of the response. Use models that are all continuous or all discrete."
        )
    if lead.adapter.family.absorbs_intercepts != other.adapter.family.absorbs_intercepts:
        raise UnsupportedModelError(
            f"{both} mix a likelihood that is conditional on the groups' totals with one that is "
            "not. Give all the models fixed effects, or none."
        )
    pairs = {
        "responses": (ours.response, theirs.response),
        "frequency weights": (ours.copies, theirs.copies),
        "groups": (ours.strata, theirs.strata),
        "times of entry": (lead.adapter.entry_times(ours), other.adapter.entry_times(theirs)),
        "kinds of response": (_kind(lead), _kind(other)),
        # A binomial's mean is a share of its trials, and cannot be averaged with a count.
        "numbers of trials": (_trials(lead), _trials(other)),
    }
    for what, (one, two) in pairs.items():
        if not (one is two or _equal(one, two)):
            raise InputError(f"{both} have different {what}. All classes must model the same data.")


def _kind(source: Source) -> Any:
    adapter = source.adapter
    return np.array([str((adapter.outcomes, adapter.conditional))])


def _trials(source: Source) -> Floats | None:
    size = source.observations.size
    has_trials = source.adapter.family.discrete and size is not None and (size != 1).any()
    return size if has_trials else None


def _equal(one: Any, two: Any) -> bool:
    if one is None or two is None or one.shape != two.shape:
        return False
    if one.dtype.kind == "f":
        return np.allclose(one, two, 1e-12, 0, equal_nan=True)
    return bool((one == two).all())


def _at_point(value: float, lead: Source) -> Source:
    adapter, observations = lead.adapter, lead.observations
    if adapter.family.absorbs_intercepts:
        raise UnsupportedModelError(
            f"PointMass({value:g}) cannot stand beside {adapter.title}, whose intercepts already "
            "fit a group that is at one value throughout. Leave such groups out."
        )
    if adapter.outcomes or adapter.conditional or (_trials(lead) is not None and value != 0):
        raise UnsupportedModelError(
            f"PointMass({value:g}) cannot stand beside {adapter.title}: it needs one numeric "
            "response, and beside binomial counts it must be at 0."
        )
    assert observations.response is not None
    if value == np.inf:
        if observations.response.ndim == 1 or RIGHT not in observations.response[:, 2]:
            raise InputError(
                "PointMass(np.inf) is a class that never has the event, but no row is censored on "
                "the right. Put it beside Survival or a Distribution of bounds, with such rows."
            )
    elif observations.response.ndim > 1:
        raise UnsupportedModelError(
            f"PointMass({value:g}) cannot stand beside censored values. Leave out the rows at "
            f"{value:g}, whose share is the point's, and mix the others."
        )
    elif not np.any(observations.response == value):
        raise InputError(f"No response equals {value:g}, so PointMass({value:g}) would be empty.")
    design = Design(adapter.design.response_name, ["Intercept"], {}, ConstantEncoder(), None)
    family, needs = point_mass.PointMass(float(value)), adapter.needs & {"groups", "freq_weights"}
    ones = np.ones((len(observations.rows), 1))
    return Source(
        PointAdapter(
            "cured" if value == np.inf else f"point mass at {value:g}", family, design, needs
        ),
        replace(observations, exog=ones, offset=None, size=None, extra=None),
    )


def have_differing_arrays(models: Sequence[Source]) -> bool:
    """Say whether the models have different offsets or weights."""
    for name in ("offset", "size"):
        arrays = [a for model in models if (a := getattr(model.observations, name)) is not None]
        if not all(_equal(arrays[0], other) for other in arrays[1:]):
            return True
    return False
