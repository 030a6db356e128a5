"""The estimates with their errors and scores, under the user's names."""

from functools import reduce

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.engine.workers import numerics
from mixreg.errors import UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.estimate import Estimate
from mixreg.inference.variance.delta import derive
from mixreg.membership.base import Label
from mixreg.mixture.equations import fixed_parameters
from mixreg.results.intervals import METHODS, conf_int
from mixreg.results.tidy import exponentiated, tidy

NEGLIGIBLE = 1e-6


def coef(record: Record) -> pd.DataFrame:
    columns = class_coefficients(record.estimate)
    indexes = [column.index for column in columns if len(column)] or [columns[0].index]
    index = reduce(lambda a, b: a.union(b, sort=False), indexes)
    values = [
        column.reindex(index) if len(column) else np.full(len(index), np.nan) for column in columns
    ]
    return pd.DataFrame(np.transpose(values), index, record.naming.classes)


def class_coefficients(estimate: Estimate) -> list[pd.Series]:
    """Return each class's part of `coef`, in which fixed values have no rounding error."""
    mixture, columns = estimate.mixture, []
    fixed, exact = fixed_parameters(mixture) | estimate.zeros, estimate.natural
    for k, (parameter_map, theta) in enumerate(estimate.classes):
        values, free = parameter_map.coef(theta), mixture.positions[k, mixture.slots[k]]
        for j, rounded in zip(free, parameter_map.natural(theta), strict=True):
            if fixed[j]:
                values[values == rounded] = exact[j]
        columns.append(pd.Series(values, parameter_map.coef_index))
    return columns


def priors(record: Record) -> pd.Series:
    return pd.Series(record.totals.shares, record.naming.classes, name="prior")


def covariance(record: Record) -> pd.DataFrame:
    order, index = record.naming.order, record.naming.index
    return pd.DataFrame(record.natural_covariance[np.ix_(order, order)], index, index)


def standard_errors(record: Record) -> pd.Series:
    return record.naming.series(np.sqrt(abs(np.diag(record.natural_covariance))))


def table(record: Record, alpha: float, exp: bool = False, intervals: str = "wald") -> pd.DataFrame:
    exp, naming = arguments.flag("exp", exp), record.naming
    intervals = arguments.choice("intervals", intervals, METHODS)
    params = tidy(
        record.params.to_numpy(), standard_errors(record).to_numpy(), naming.index, record.df
    )
    untested = naming.coordinates.positive | naming.coordinates.probability
    params.loc[untested[naming.order], ["z", "p_value"]] = np.nan
    table = pd.concat([params, _shares(record)])
    table[["lower", "upper"]] = conf_int(record, alpha, intervals, table.index).to_numpy()

    rows: list[tuple[str, int | None, str]] = []
    is_coefficient = []
    for j in naming.order:
        name, parameter = naming.parts[j], naming.coordinates.parameters[j]
        if parameter is None:
            rows.append(_described(naming.member_labels[j]))
        elif name.owner == "common":
            rows.append(("common", None, name.label))
        else:
            rows.append(("class", naming.coordinates.entries[0][j] + 1, name.label))
        is_coefficient.append(parameter is None or parameter.column is not None)
    rows += [("share", k, "share") for k in naming.classes]
    rows += map(_described, record.mixture.class_model.summaries())
    names = pd.DataFrame(rows, table.index, ["part", "class", "term"])
    if record.class_names is not None:
        names.insert(2, "name", names["class"].map(dict(enumerate(record.class_names, 1))))
    if record.mixture.surface is not None:
        table["fixed"] = table["std_err"] == 0
    if exp:
        table = exponentiated(table, np.array(is_coefficient + [False] * len(naming.derived_names)))
    return pd.concat([names.astype({"class": "Int64"}), table], axis=1)


def for_print(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    """Return `table` with 0 for a probability on that boundary, which EM only approaches."""
    naming = record.naming
    is_probability = np.ones(len(table), dtype=bool)  # the rows after the parameters are shares
    is_probability[: len(naming.order)] = naming.coordinates.probability[naming.order]
    is_zero = is_probability & table["std_err"].isna() & (table["estimate"] < NEGLIGIBLE)
    return table.assign(estimate=table["estimate"].mask(is_zero, 0.0))


def _described(label: Label) -> tuple[str, int | None, str]:
    term = ": ".join(filter(None, [label.given, label.term])) or "share"
    return label.part, None if label.k is None else label.k + 1, term


def _shares(record: Record) -> pd.DataFrame:
    with numerics():
        shares = derive(record.derived_near, record.estimate, record.covariance)
    table = tidy(shares.value, shares.bse, pd.Index(record.naming.derived_names), record.df)
    return table.assign(z=np.nan, p_value=np.nan)


def score_obs(record: Record) -> pd.DataFrame:
    estimate, naming = record.estimate, record.naming
    grouping, scores = record.sample.grouping, record.influence().scores
    index = grouping.unit_index
    if record.mixture.nesting is not None and record.mixture.nesting.pools_scores:
        index, scores = grouping.nest_index, estimate.data.of_first_units(scores)
    jacobian = estimate.coordinates.gradients(estimate.params[None], np.arange(len(naming.names)))[
        0
    ]
    try:
        scores = np.linalg.solve(jacobian.T, scores)
    except np.linalg.LinAlgError as error:
        raise UnsupportedModelError(
            "A parameter is on the boundary of its range, where it has no score. See "
            "fit.diagnostics, and fit the model without it."
        ) from error
    # Models of a list each keep a copy of a common parameter, under one name.
    table = pd.DataFrame(scores, naming.names, index).groupby(level=0, sort=False).sum()
    return table.loc[naming.index].T
