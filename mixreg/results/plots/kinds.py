"""The kinds of picture. To add one, write a function that draws it and list it in `KINDS`."""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from mixreg import arguments
from mixreg.arguments import listing, suggestion
from mixreg.engine.workers import numerics
from mixreg.errors import InputError
from mixreg.fitting.record import Record
from mixreg.results.parts import require_one_response
from mixreg.results.plots import (
    canvas,
    coefficients,
    curves,
    distributions,
    nests,
    prototypes,
    search,
    survival,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: The kinds that a `Joint` has as a whole.
OF_ALL_PARTS = (
    "posterior",
    "membership",
    "coef",
    "trace",
    "starts",
    "states",
    "transitions",
    "groups",
)
#: Each function takes the record and the axes. Its further arguments are the kind's options.
KINDS: dict[str, Callable[..., None]] = {
    "component": distributions.component,
    "posterior": distributions.posterior,
    "fit": curves.fit,
    "trajectories": curves.trajectories,
    "membership": curves.membership,
    "rootogram": distributions.rootogram,
    "survival": survival.survival,
    "coef": coefficients.coef,
    "residuals": distributions.residuals,
    "trace": search.trace,
    "starts": search.starts,
    "profile": prototypes.profile,
    "image": prototypes.image,
    "states": nests.states,
    "transitions": nests.transitions,
    "groups": nests.groups,
}


def plot(record: Record, by: str, ax: Any, options: Mapping[str, Any]) -> "Axes":
    by = arguments.choice("by", by, KINDS)
    if by not in OF_ALL_PARTS:
        require_one_response(record, f"plot({by!r})")
    valid = list(inspect.signature(KINDS[by]).parameters)[2:]
    for name in options:
        if name not in valid:
            raise InputError(
                f"plot(by={by!r}) has no option {name!r}.{suggestion(name, valid)} It takes "
                f"{listing(['ax', *valid])}; style the rest on the axes that it returns."
            )
    with canvas.drawing(ax) as ax, numerics():
        KINDS[by](record, ax, **options)
    return ax
