"""The distributions of scipy.stats that the compiled sweep has, as its laws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.kernel import EXACT, FIXED, INTERVAL, LEFT, Index, Kernel
from mixreg.families.parameter_map import Range

#: Locations plus scaled errors, with the link whose distribution the errors have.
ON_THE_LINE = {"norm": "probit", "logistic": "logit", "gumbel_l": "cloglog", "gumbel_r": "loglog"}
#: Distributions whose log is such. Each has its link, its shape, the power of the shape that
#: scales the errors, and the errors' interquartile range.
IN_LOGS = {
    "lognorm": ("probit", "s", 1, 1.3489),
    "weibull_min": ("cloglog", "c", -1, 1.5725),
    "invweibull": ("loglog", "c", -1, 1.5725),
    "fisk": ("logit", "c", -1, 2.1972),
    "expon": ("cloglog", None, 0, 1.5725),
}
# The squared interquartile range of the log of a narrow gamma variable is this over its shape.
# A margin lets a class that the compiled sweep holds still count as collapsed in NumPy too.
SQUARED_QUARTILES = 1.82
MARGIN = 1.0


class Arguments(NamedTuple):
    """The free parameters in the order of theta, and the fixed ones."""

    free: dict[str, Range]
    fixed: dict[str, float]

    def linear(self, name: str) -> Index:
        if name not in self.free:
            return Index(-1, base=self.fixed[name])
        return Index(
            list(self.free).index(name), None, self.free[name].origin, self.free[name].unit
        )

    def log(self, name: str | None, power: int = 1) -> Index:
        if name is None or name not in self.free:
            return Index(-1, base=power * np.log(self.fixed.get(name or "", 1.0)))
        return Index(list(self.free).index(name), None, power * np.log(self.free[name].unit), power)

    def weights(self, *indices: Index) -> Floats:
        """Return the derivatives of some indices in theta."""
        return np.array(
            [one.factor * (np.arange(len(self.free)) == one.position) for one in indices]
        )


class Compiled(NamedTuple):
    kernel: Kernel
    log_spread: tuple[Floats, float]  # the weights and offset of `NewtonFamily.collapse_of`


def kernel_of(law: str, arguments: Arguments, block: Block) -> Compiled | None:
    if not all(one.positive or name == "loc" for name, one in arguments.free.items()):
        return None
    with np.errstate(all="ignore"):
        if law in ON_THE_LINE or law in ("t", "cauchy"):
            found = _on_the_line(law, arguments, block)
        elif "loc" in arguments.free or ("scale" in arguments.free and law == "beta"):
            return None
        elif law in IN_LOGS:
            found = _in_logs(law, arguments, block)
        else:
            found = _with_shapes(law, arguments, block) if block.response.ndim == 1 else None
    return found if found and np.isfinite(found.kernel.block.response).all() else None


def _kernel(
    name: str, arguments: Arguments, block: Block, *indices: Index, link: str = "log"
) -> Kernel:
    return Kernel(name, block, np.arange(len(arguments.free)), indices, link, outer=True)


def _on_the_line(law: str, arguments: Arguments, block: Block) -> Compiled | None:
    indices, censored = (arguments.linear("loc"), arguments.log("scale")), block.response.ndim > 1
    if law in ON_THE_LINE:
        name = "censored" if censored else "location_scale"
        kernel = _kernel(name, arguments, block, *indices, link=ON_THE_LINE[law])
    elif censored:
        return None
    else:
        kernel = _kernel("student", arguments, block, *indices, arguments.log("df"))
    return Compiled(kernel, (2 * arguments.weights(indices[1]), 0.0))


def _in_logs(law: str, arguments: Arguments, block: Block) -> Compiled:
    (link, shape, power, quartiles), y = IN_LOGS[law], block.response
    start, name = arguments.fixed.get("loc", 0.0), "location_scale"
    if y.ndim == 1:
        logs = np.log(y - start)
        block = replace(block, response=logs, constant=-logs)
    else:
        is_open = (y[2] == INTERVAL) & (y[0] <= start)
        logs, name = np.log([np.where(is_open, y[1], y[0]) - start, y[1] - start]), "censored"
        response = np.vstack([logs, np.where(is_open, LEFT, y[2])])
        block = replace(block, response=response, constant=np.where(y[2] == EXACT, -logs[0], 0.0))
    location, spread = arguments.log("scale"), arguments.log(shape, power)
    kernel = _kernel(name, arguments, block, location, spread, link=link)
    if shape not in arguments.free:
        return Compiled(kernel, (2 * arguments.weights(location), 0.0))
    return Compiled(
        kernel, (2 * arguments.weights(spread), 2 * (spread.base + np.log(quartiles)) + 0.01)
    )


def _with_shapes(law: str, arguments: Arguments, block: Block) -> Compiled | None:
    y, offset = block.response - arguments.fixed.get("loc", 0.0), np.log(SQUARED_QUARTILES) + MARGIN
    if law == "gamma":
        shape, scale = arguments.log("a"), arguments.log("scale")
        kernel = _kernel(
            "gamma_shape",
            arguments,
            replace(block, response=np.log(y), constant=-np.log(y)),
            shape,
            scale,
        )
        if "a" not in arguments.free:
            return Compiled(kernel, (2 * arguments.weights(scale), 0.0))
        return Compiled(kernel, (-arguments.weights(shape), offset))
    if law == "beta":
        shapes, width = (arguments.log("a"), arguments.log("b")), arguments.fixed["scale"]
        response = np.array([y / width, np.log(y / width), np.log1p(-y / width)])
        block = replace(block, response=response, constant=np.full(len(y), -np.log(width)))
        return Compiled(
            _kernel("beta_shapes", arguments, block, *shapes), (-arguments.weights(*shapes), offset)
        )
    if law == "poisson":
        block = replace(block, response=y, constant=-gammaln(y + 1))
        return Compiled(
            _kernel("counts", arguments, block, arguments.log("mu"), FIXED), (np.zeros(0), 0.0)
        )
    return None
