"""What the rest of the package asks of a family."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Indices, Mask
from mixreg.constraints.ties import Ties
from mixreg.data.blocks import Block
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.families.kernel import Kernel

# Residuals below this share of the response's size are rounding errors. An ill-conditioned design
# can raise those of an exact rule to the second share of the response's standard deviation.
ROUNDING = 1e-13
EXACT_RULE = 1e-10


class Part(NamedTuple):
    """One model of a mixture: its family, its view of a block, and its positions in theta."""

    family: "Family"
    block: Block
    slots: Indices


class Limit(NamedTuple):
    """A limit that a parameter has run to. `diagnostics/messages.py` explains each kind."""

    kind: str
    value: float


class Family(ABC):
    """The density of one class, and its derivatives.

    `thetas` has one line of unconstrained parameters for each of C classes, and ends in the log
    of the scale if there is one. `weights` is shaped (C, observations).
    """

    name: str
    #: Whether `log_density` is the log of a probability, rather than of a density.
    discrete: bool
    #: Whether theta begins with the coefficients of `n_predictors` linear predictors, and the
    #: design enters through those alone.
    has_predictor: bool = False
    n_predictors: int = 1
    has_scale: bool = False
    #: Whether theta is free of the response's units, as the coefficients of a log or logit are.
    unitless: bool = True
    #: Whether one scoring step gives the best coefficients, whatever the scale.
    quadratic: bool = False
    #: Whether each observation is a group with a free intercept, which is conditioned out.
    absorbs_intercepts: bool = False
    #: Whether the block's `extra` holds limits of the response, which are no covariates.
    has_censoring_limits: bool = False
    #: The open interval in which a mean must lie.
    mean_range = (-np.inf, np.inf)
    #: Whether every theta gives a mean that the family allows.
    always_has_mean: bool = True

    def n_params(self, n_columns: int) -> int:
        return self.n_predictors * n_columns + self.has_scale

    def always_common(self, n_columns: int) -> tuple[int, ...]:
        """Return the positions in theta that all classes share by definition."""
        return ()

    def active(self, latent: int, n_columns: int) -> Mask:
        """Return which positions in theta each class uses."""
        return np.ones((latent, self.n_params(n_columns)), dtype=bool)

    def parts(self, block: Block) -> list[Part]:
        """Return the one model of all classes, or the model of each."""
        return [Part(self, block, np.arange(self.n_params(len(block.design))))]

    def kernel(self, block: Block) -> Kernel | None:
        """Return the compiled model that gives the same statistics on this block, if any."""
        return None

    def kernels(self, block: Block) -> list[Kernel] | None:
        """Return the compiled models whose log densities add up to those of the classes."""
        return None if (kernel := self.kernel(block)) is None else [kernel]

    def prepare(self, block: Block) -> Block:
        """Check the response, and return the block with its constants."""
        return block

    @abstractmethod
    def initial(self, block: Block) -> Floats:
        """Return a few thetas from which to fit one class."""

    @abstractmethod
    def log_density(self, thetas: Floats, block: Block) -> Floats:
        """Return log densities with all their constants, shaped (C, observations)."""

    @abstractmethod
    def scores(self, thetas: Floats, block: Block) -> Floats:
        """Return gradients of the log densities, shaped (C, parameters, observations)."""

    @abstractmethod
    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weighted gradient, and the curvature that a scoring step divides it by.

        The curvature is positive semidefinite and adds across blocks, like the expected
        information. A log scale has no cross terms in it.
        """

    def n_summary(self, n_columns: int) -> int:
        return 0

    def statistics(
        self, thetas: Floats, block: Block, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return what `accumulate` does, and the summary."""
        return *self.accumulate(thetas, block, weights), np.zeros((len(thetas), 0))

    def observed_information(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        """Return minus the weighted Hessian. With a canonical link it is the expected one."""
        return self.accumulate(thetas, block, weights)[1]

    def log_spreads(self, thetas: Floats) -> Floats | None:
        """Return the log of each class's smallest variance, if shrinking it is unboundedly good."""
        return thetas[..., -1] if self.has_scale else None

    def observations_needed(self, n_own: Indices) -> Floats:
        """Return how many make classes with so many parameters of their own more than flukes."""
        return n_own + 1.0

    def observations_allowed(self, n_own: Indices) -> Floats:
        """Return the fewest with which a class can still win, by gaining more than flukes do."""
        return self.observations_needed(n_own)

    def with_floor(self, log_floors: Floats) -> "Family":
        """Return the family that bounds `log_spreads` itself, if they are not simply its scale."""
        return self

    def with_lower_floor(self, log_floors: Floats) -> "Family":
        """Return the family that can follow a class down to floors below the usual ones."""
        return self.with_floor(log_floors)

    @property
    def descends_slowly(self) -> bool:
        """Whether a class may need many M-steps to shrink as far as it can."""
        return False

    def log_rounding(self, block: Block) -> float:
        """Return the value of `log_spreads` below which these rows fit a class exactly."""
        values = self.stabilise(block.response)
        magnitude = abs(values).max()
        if block.offset is not None and self.quadratic:
            magnitude = max(magnitude, abs(block.offset).max())
        weight = 1.0 if block.size is None else block.size.mean()
        noise = max(ROUNDING * magnitude, EXACT_RULE * values.std())
        return float(2 * np.log(noise) + np.log(weight))

    def limits(self, theta: Floats, block: Block, information: Floats) -> dict[int, Limit]:
        """Return the positions in theta that have run to a limit of their range.

        `information` is the diagonal of the curvature.
        """
        return {}

    def is_probability(self, block: Block) -> Mask:
        """Return the rows whose density is a probability: discrete, at an atom, or censored."""
        return np.full(block.n_rows, self.discrete)

    def at_entry(self, block: Block) -> Block | None:
        """Return the rows censored when they came under observation, if any came late."""
        return None

    def stabilise(self, response: Floats) -> Floats:
        """Transform responses so that their variance is about the scale."""
        return response

    # What follows is optional. A feature that needs a missing one says so.

    def mean(self, thetas: Floats, block: Block) -> Floats:
        """Return expected responses, shaped (C, rows) or (C, outcomes, rows); NaN where none."""
        raise self.lacks("a mean to predict")

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Return responses drawn from one class, shaped like the block's."""
        raise self.lacks("a way to draw responses")

    def as_recorded(self, drawn: Floats, block: Block, rng: np.random.Generator) -> Floats:
        """Return the draws of all classes as the block's study would have recorded them."""
        return drawn

    def cdf(self, theta: Floats, block: Block) -> tuple[Floats, Floats]:
        """Return each row's probability of a response below its own, and of one at most its own."""
        raise self.lacks("a distribution function")

    def sf(self, theta: Floats, block: Block) -> Floats:
        """Return each row's probability of a response above its own. Override it for far tails."""
        return 1 - self.cdf(theta, block)[1]

    def variance(self, theta: Floats, block: Block) -> Floats | None:
        """Return each row's variance about `mean`, or None to have it found from `cdf`."""
        return None

    def linear(self, theta: Floats, block: Block) -> Floats:
        """Return the linear predictors with any offset, shaped (`n_predictors`, rows)."""
        if not self.has_predictor:
            raise self.lacks("a linear predictor")
        shape = self.n_predictors, len(block.design)
        eta = theta[: shape[0] * shape[1]].reshape(shape) @ block.design
        return eta if block.offset is None else eta + block.offset

    def lacks(self, what: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"The {self.name} model lacks {what}. Use the estimates and the class probabilities."
        )

    # An observation with random effects goes on where earlier rows left off. `match` gives the
    # observation of `seen` that each one of `block` continues, or -1.

    @property
    def given_effects(self) -> "Family":
        """The family of the rows if their random intercept were known, which says what they are."""
        return self

    def mean_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        return self.mean(thetas, block)

    def log_density_given(self, thetas: Floats, block: Block, seen: Block, match: Any) -> Floats:
        return self.log_density(thetas, block)

    def row_law(
        self, theta: Floats, block: Block, seen: Block | None, match: Any
    ) -> tuple["Family", Floats, Block]:
        """Return the family, theta and block of each row taken alone, given any `seen` rows."""
        return self, theta, block


class SufficientFamily(Family):
    """A family with sufficient statistics, from which it makes its own M-step."""

    @abstractmethod
    def n_summary(self, n_columns: int) -> int: ...

    @abstractmethod
    def summarise(self, thetas: Floats, block: Block, weights: Floats) -> Floats:
        """Return weighted sums that add across blocks, shaped (C, `n_summary`)."""

    @abstractmethod
    def derivatives(self, thetas: Floats, summary: Floats) -> tuple[Floats, Floats]:
        """Return what `accumulate` does. Both parts are linear in the summary."""

    @abstractmethod
    def update(self, thetas: Floats, summary: Floats, ties: Ties) -> Floats:
        """Return better thetas for all classes at once, shaped (starts, classes, parameters)."""

    def with_penalty(
        self, thetas: Floats, summary: Floats, gradient: Floats, curvature: Floats
    ) -> Floats | None:
        """Return a summary whose `update` is stationary where the penalised `gradient` is zero.

        Without one, a penalised fit takes scoring steps.
        """
        return None

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        return self.derivatives(thetas, self.summarise(thetas, block, weights))

    def kernels(self, block: Block) -> list[Kernel] | None:
        return None if (kernel := self.kernel(block)) is None else [replace(kernel, summary=0)]

    def statistics(
        self, thetas: Floats, block: Block, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        summary = self.summarise(thetas, block, weights)
        return *self.derivatives(thetas, summary), summary


def true_of_all(name: str) -> Any:
    """Return the property of a family of several `families` that says whether each has `name`."""
    return property(lambda self: all(getattr(family, name) for family in self.families))


def linear_predictor(thetas: Floats, block: Block) -> Floats:
    """Return the predictor whose coefficients begin theta, with any offset, shaped (C, rows)."""
    eta = thetas[:, : len(block.design)] @ block.design
    return eta if block.offset is None else eta + block.offset


def cross_products(design: Floats, weights: Floats) -> Floats:
    """Return design diag(w) design' for each line w of `weights`."""
    return np.stack([(design * line) @ design.T for line in weights])


class SupportError(InputError):
    """Some responses have no density. In a list of models, those rows belong to other classes."""

    valid: Mask
    example: Floats | float  # a response that does have one


def require_support(
    valid: Mask, values: Floats, needs: str, remedy: str, example: Floats | float = 1.0
) -> None:
    """Refuse responses that have no density. `example` must have one in every row."""
    if not valid.all():
        error = SupportError(
            f"{needs}, but {np.count_nonzero(~valid):,} of {valid.size:,} rows break that "
            f"(first value: {values[~valid][0]:.10g}). {remedy}"
        )
        error.valid, error.example = valid, example
        raise error


def is_count(values: Floats) -> Mask:
    return (values >= 0) & (abs(values - np.rint(values)) <= 1e-8 + 1e-12 * values)
