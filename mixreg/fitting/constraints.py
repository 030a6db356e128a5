"""From `constraints=`, a list's `common=` and `fit_constrained` to a mixture's surface."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.constraints.surface import Surface
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.equation_text import EquationReader, Written, describe
from mixreg.fitting.options import Options
from mixreg.fitting.transitions import in_coefficients, with_room_to_forbid
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.equations import FULL, Equations, LinearSystem, equations_of
from mixreg.mixture.model import Mixture
from mixreg.mixture.naming import Naming
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.unknowns import Unknowns
from mixreg.sample.sample import Sample

REDUNDANT = "follows from the others. Leave it out."


class Typical(NamedTuple):
    """A mixture of one-class fits, which tells the sizes of the parameters."""

    params: Floats
    statistics: Statistics

    @property
    def units(self) -> Floats:
        """Return the change of each free parameter that moves a log density by about one."""
        mixture, statistics = self.statistics.mixture, self.statistics
        by_class = np.einsum("skjj->skj", statistics.curvature) / statistics.size[:, :, None]
        information = np.ones(mixture.n_params)
        information[: mixture.ties.count] = mixture.ties.means(np.nan_to_num(by_class))[0]
        return np.where(mixture.unitless | ~(information > 0), 1.0, information**-0.5)


def has_equations(sample: Sample, options: Options) -> bool:
    inherited = any(one.adapter.design.constraints is not None for one in sample.source.models)
    shared = bool(sample.source.parts and options.common_names(sample.source))
    return inherited or shared or options.has_constraints


def constrained(
    coordinates: Coordinates, sample: Sample, options: Options, typical: Typical
) -> Mixture:
    """Return the mixture with all its equations, or refuse the first that cannot be used."""
    mixture, naming = coordinates.mixture, Naming(coordinates, sample.membership.columns)
    shared = _written(list(_shared_in_list(naming, sample, options)), naming)
    centre = mixture.free(typical.params)[0]

    def surface_of(system: LinearSystem) -> Surface:
        equations = Equations(system, Unknowns(coordinates), len(shared.values)).on(sample.block)
        units = with_room_to_forbid(typical.units, system, naming)
        return Surface(equations, len(system.values), units, centre, centre)

    written = _without_repeats(_joined(shared, _written(list(_inherited(naming, sample)), naming)))
    if options.has_constraints:
        if len(shared.values):  # the user knows these parameters as common ones
            partial = replace(mixture, surface=surface_of(LinearSystem(*shared[:2])))
            naming = replace(naming, coordinates=replace(coordinates, mixture=partial))
        written = _joined(written, read_constraints(options.constraints, naming))
    if not len(written.values):
        return mixture
    system = LinearSystem(*written[:2])
    _require_independent(system, written.texts, mixture)
    if not isinstance(surface := _usable(surface_of(system), naming), Surface):
        surfaces = (surface_of(system.first(i + 1)) for i in range(len(written.texts)))
        raise InputError(_first_fault(surfaces, written.texts, naming) or surface)
    mixture = _with_kinds(replace(mixture, surface=surface))
    _check_use(mixture, options)
    return mixture


def read_constraints(given: Any, naming: Naming) -> Written:
    """Return the user's equations, with a column for each natural parameter and each share."""
    found = EquationReader(list(naming.index), naming.derived_names).read(given)
    n, derived = len(naming.names), len(naming.derived_names)
    matrix = np.zeros((len(found.matrix), n + derived))
    matrix[:, [*naming.order, *range(n, n + derived)]] = found.matrix
    return in_coefficients(found._replace(matrix=matrix), naming)


def equation_texts(naming: Naming) -> list[str]:
    """Describe the equations that the names of the parameters do not show."""
    if (equations := equations_of(naming.coordinates.mixture)) is None:
        return []
    rows = list(zip(*equations.system, strict=True))[equations.n_common :]
    return [describe(*row, [*naming.names, *naming.share_names]) for row in rows]


Equation = tuple[dict[int, float], float]  # the factors by natural parameter, and the value


def _written(equations: list[Equation], naming: Naming) -> Written:
    names = [*naming.names, *naming.share_names]
    matrix = np.zeros((len(equations), len(names)))
    for row, (factors, _) in zip(matrix, equations, strict=True):
        row[list(factors)] = list(factors.values())
    values = np.array([value for _, value in equations])
    return Written(
        matrix, values, [describe(*pair, names) for pair in zip(matrix, values, strict=True)]
    )


def _joined(first: Written, second: Written) -> Written:
    matrix = np.vstack([first.matrix, second.matrix])
    values = np.append(first.values, second.values)
    return Written(matrix, values, first.texts + second.texts)


def _without_repeats(written: Written) -> Written:
    """Drop what follows from earlier equations, as when all classes inherit the same one."""
    while True:
        reduced, i = LinearSystem(*written[:2]).reduced()
        if i is None or reduced.values[i]:
            return written
        matrix, values = (np.delete(part, i, axis=0) for part in written[:2])
        written = Written(matrix, values, written.texts[:i] + written.texts[i + 1 :])


def _shared_in_list(naming: Naming, sample: Sample, options: Options) -> Iterator[Equation]:
    """Tie the parameters that `common` names, among the classes whose models have them."""
    source, coordinates = sample.source, naming.coordinates
    for name in options.common_names(source) if source.parts else ():
        sharing = [model.adapter for model in source.parts if name in model.adapter.shareable]
        for adapter in sharing[1:]:
            sharing[0].check_common(name, adapter)
        places: dict[str, list[int]] = {}
        for k, model in enumerate(source.parts):
            columns = model.adapter.common_columns.get(name, [])
            group = model.adapter.shareable.get(name)
            free = coordinates.mixture.positions[k, coordinates.mixture.slots[k]].tolist()
            for j, one in zip(free, coordinates.parameter_maps[k].parameters, strict=True):
                if one.column in columns or (group is not None and one.group == group):
                    places.setdefault(naming.parts[j].label, []).append(j)
        if all(len(found) < 2 for found in places.values()):
            raise InputError(
                f"common names {name!r}, but no two models of the list have a parameter of the "
                f"same name there: they have {listing(places)}. Tie them with constraints=."
            )
        for first, *others in places.values():
            yield from (({first: 1.0, j: -1.0}, 0.0) for j in others if j != first)


def _inherited(naming: Naming, sample: Sample) -> Iterator[Equation]:
    """Give each class the equations of its model's `fit_constrained`."""
    mixture = naming.coordinates.mixture
    for k in range(mixture.latent):
        component = sample.encoding.of_class(k)
        if (rows := component.adapter.design.constraints) is None:
            continue
        if len(component.basis.aliases):
            raise UnsupportedModelError(
                "The constrained fit has columns that are combinations of others, and the mixture "
                "leaves such columns out. Use a formula of full rank, such as with C(g, Sum)."
            )
        pairs = zip(mixture.slots[k], component.parameter_map.parameters, strict=True)
        free = {one.column: int(mixture.positions[k, slot]) for slot, one in pairs}
        for *factors, value in rows.tolist():
            yield {free[j]: factor for j, factor in enumerate(factors) if factor}, value


def _require_independent(system: LinearSystem, texts: list[str], mixture: Mixture) -> None:
    total = np.append(np.zeros(mixture.n_params), np.ones(mixture.latent))
    reduced, i = LinearSystem(
        np.vstack([total, system.matrix]), np.append(1.0, system.values)
    ).reduced()
    if i is not None:
        verb = "contradicts" if reduced.values[i] else "follows from"
        shares = ", since the shares add to 1" if system.matrix[i - 1] @ total else ""
        raise InputError(
            f"The constraint {texts[i - 1]!r} {verb} the others{shares}. Leave it out."
        )


def _usable(surface: Surface, naming: Naming) -> Surface | str:
    """Return the surface with a point on it, or what is wrong with its last equation."""
    equations = surface.functions
    assert isinstance(equations, Equations)
    names, n = [*naming.names, *naming.share_names], len(naming.names)
    for j, value in equations.fixed.items():
        puts = f"puts {names[j]} at {value:g}, but"
        if j >= n and not 0 < value < 1:
            return (
                f"{puts} a share must lie strictly between 0 and 1. To drop a class, lower latent."
            )
        if equations.unknowns.probability[j] and not 0 <= value <= 1:
            return f"{puts} a probability must lie between 0 and 1."
        if j < n and equations.unknowns.probability[j] and equations.fixed_total(j) > 1 + FULL:
            return "makes the probabilities of one item add to more than 1. Lower them."
        if equations.unknowns.positive[j] and value <= 0:
            return (
                f"{puts} it must be above zero. Give it a small value, or use a list of models in "
                "which that class has a simpler one."
            )
    if (anchored := surface.anchored()) is None:
        return (
            "cannot hold, given the others and the range of the parameters: shares and "
            "probabilities add to at most 1, thresholds rise, and variances are positive with "
            "correlations inside -1 and 1. Change it."
        )
    return anchored if anchored.has_full_rank() else REDUNDANT


def _first_fault(surfaces: Iterator[Surface], texts: list[str], naming: Naming) -> str | None:
    """Add the equations one at a time, and say what is wrong with the first that fails."""
    point = None
    for surface, text in zip(surfaces, texts, strict=True):
        if isinstance(found := _usable(surface, naming), Surface):
            point = found.generic_point()[None]
            continue
        every = np.ones(surface.count, dtype=bool)
        if point is not None and abs(surface.functions.values(point, every)).max() < 1e-9:
            found = REDUNDANT
        return f"The constraint {text!r} {found}"
    return None


def _with_kinds(mixture: Mixture) -> Mixture:
    """Let two classes stay exchangeable only if swapping them leaves the equations true."""
    assert mixture.surface is not None
    params, kinds = mixture.expand(mixture.surface.generic_point()), list(range(mixture.latent))
    for j, k in combinations(range(mixture.latent), 2):
        if mixture.swappable[j, k] and kinds[j] == j and kinds[k] == k:
            order = np.arange(mixture.latent)
            order[[j, k]] = k, j
            swapped = mixture.reordered(params, order)
            if mixture.surface.contains(mixture.free(swapped[None]))[0]:
                kinds[k] = j
    if mixture.exchangeable and not any(kinds):
        return mixture
    return replace(mixture, exchangeable=False, kinds=tuple(kinds))


def _check_use(mixture: Mixture, options: Options) -> None:
    assert mixture.surface is not None
    thetas = mixture.expand(mixture.surface.generic_point())[:, : mixture.n_theta]
    gaps = abs(mixture.ties.summed((thetas - thetas[0])[None]))[0]
    if (
        mixture.alike
        and mixture.latent > 1
        and (gaps < 1e-9 * mixture.surface.units[: len(gaps)]).all()
    ):
        raise InputError(
            "The constraints hold every parameter equal, so the classes cannot differ. Leave at "
            "least one out, or use latent=1."
        )
    if options.use_optim:
        raise InputError(
            "use_optim=True is not available with constraints, or with parameters that the models "
            "of a list share. Leave it out."
        )
    if "gradient" in options.stopping_rules and mixture.entangled[:, mixture.n_theta :].any():
        raise InputError(
            "stop='gradient' assumes free shares, so it is not available with constraints on "
            "shares or membership coefficients. Use another rule."
        )
