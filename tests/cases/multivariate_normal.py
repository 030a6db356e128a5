"""MultivariateNormal: a structure of each kind of parameters, read as the manual describes them."""

from dataclasses import replace

import numpy as np
from scipy import stats

from cases import Case
from mixreg import MultivariateNormal

NAMES = ["a", "b", "c"]
PAIRS = [(0, 1), (0, 2), (1, 2)]
MEANS = ([0.0, 10.0, -3.0], [2.0, 8.5, -2.0])


def named(prefix, values, names=NAMES):
    return {f"{prefix}.{name}": value for name, value in zip(names, values, strict=False)}


def pair_names(names):
    return [f"{names[i]}.{names[j]}" for i, j in PAIRS]


def below(values, prefix, names=NAMES):
    matrix = np.zeros((3, 3))
    for (i, j), name in zip(PAIRS, pair_names(names), strict=True):
        matrix[j, i] = values[f"{prefix}.{name}"]
    return matrix


def from_variances(values):
    return np.diag([values[f"var.{name}"] for name in NAMES])


def from_cells(values):
    lower = below(values, "cov")
    return lower + lower.T + from_variances(values)


def from_shape(values):
    lower = below(values, "shape")
    shape = lower + lower.T + np.diag([values["shape.a"], values["shape.b"], 0])
    shape[2, 2] = (1 - np.linalg.det(shape)) / np.linalg.det(shape[:2, :2])
    return values["volume"] * shape


def from_axes(values):
    lower, first, second = below(values, "rotation", "123"), values["shape.1"], values["shape.2"]
    axes = np.linalg.solve(np.eye(3) - lower + lower.T, np.eye(3) + lower - lower.T)
    return values["volume"] * axes.T @ np.diag([first, second, 1 / first / second]) @ axes


def sample_moments(frame):
    matrix = frame[NAMES].cov(ddof=0).to_numpy()
    cells = named("cov", [matrix[pair] for pair in PAIRS], pair_names(NAMES))
    return named("mean", frame[NAMES].mean()) | named("var", np.diag(matrix)) | cells


def case(code, covariance, first, second, one_class=None):
    def law(values):
        return stats.multivariate_normal([values[f"mean.{n}"] for n in NAMES], covariance(values))

    return Case(
        f"MultivariateNormal-{code}",
        (named("mean", MEANS[0]) | first, named("mean", MEANS[1]) | second),
        lambda frame, values, rng: frame.assign(
            **dict(zip(NAMES, law(values).rvs(len(frame), rng).T, strict=True))
        ),
        lambda frame: MultivariateNormal(frame[NAMES], code),
        lambda frame, values: law(values).logpdf(frame[NAMES]),
        one_class,
        lacks=("cdf",),
    )


def with_gaps(complete, covariance):
    """Cells of b and c are missing, which a row's density must leave out."""

    def respond(frame, values, rng):
        frame = complete.respond(frame, values, rng)
        return frame.assign(b=frame.b.where(frame.x > 0.4), c=frame.c.where(frame.w > 0.8))

    def log_density(frame, values):
        means = np.array([values[f"mean.{name}"] for name in NAMES])
        return marginal_log_density(frame[NAMES].to_numpy(), means, covariance(values))

    name = f"{complete.name}-gaps"
    return replace(complete, name=name, respond=respond, log_density=log_density, one_class=None)


def marginal_log_density(points, means, matrix):
    seen, logs = ~np.isnan(points), np.zeros(len(points))
    for own in np.unique(seen[seen.any(axis=1)], axis=0):
        rows = (seen == own).all(axis=1)
        law = stats.multivariate_normal(means[own], matrix[np.ix_(own, own)])
        logs[rows] = law.logpdf(points[np.ix_(rows, own)])
    return logs


SHAPE = named("shape", [2.0, 0.7]) | named("shape", [0.5, -0.4, 0.1], pair_names(NAMES))
ROTATION = named("rotation", [0.2, -0.1, 0.3], pair_names("123"))
CASES = [
    case(
        "VVV",
        from_cells,
        named("var", [1, 4, 0.5]) | named("cov", [1, -0.2, 0.3], pair_names(NAMES)),
        named("var", [2, 1, 1]) | named("cov", [-0.7, 0.5, 0], pair_names(NAMES)),
        sample_moments,
    ),
    case("VEE", from_shape, SHAPE | {"volume": 1.0}, SHAPE | {"volume": 2.5}),
    case(
        "VVE",
        from_axes,
        ROTATION | named("shape", [4, 1], "12") | {"volume": 1.0},
        ROTATION | named("shape", [2, 1.5], "12") | {"volume": 2.0},
    ),
]
DIAGONAL = case("VVI", from_variances, named("var", [1, 2, 0.5]), named("var", [0.6, 1, 1]))
CASES.append(with_gaps(DIAGONAL, from_variances))
