"""Which class of one fit corresponds to which class of another."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from mixreg.adapters.multivariate import MultivariateAdapter
from mixreg.arguments import counted
from mixreg.arrays import Floats, Indices, Mask
from mixreg.diagnostics.classes import renumbering
from mixreg.errors import InputError
from mixreg.fitting.record import Record

# Another order must beat the present one by this share of the largest cost, or it is a tie.
TIE = 1e-9
# A value without a standard error may be arbitrary, so it counts as at most this many standard
# deviations of one unit away from the values that have one.
FARTHEST = 3.0
# A class has a clear partner if that is at most this share of the way to the next candidate.
CLEAR = 1 / 3


def match_classes(record: Record, reference: Record) -> Indices:
    """Return the class of `record`, from 0, that corresponds to each class of `reference`.

    Classes correspond if they hold the same units: the rows that both fits share, or else the rows
    of one fit, classified by both. If there are no rows, or they do not decide, the parameters do.
    """
    latent = record.mixture.latent
    if reference.mixture.latent != latent:
        raise InputError(
            f"One fit has {counted(latent, 'class')} and the other {reference.mixture.latent}, so "
            "their classes cannot be paired. Use fits with the same latent."
        )
    if latent == 1:
        return np.zeros(1, dtype=np.intp)
    if (overlap := _overlap_on_shared_rows(reference, record)) is not None:
        return _assignment(-overlap)
    if (overlap := _overlap_on_rows_of(record, reference)) is not None and _decides(overlap):
        return _assignment(-overlap.T)
    if (overlap := _overlap_on_rows_of(reference, record)) is not None and _decides(overlap):
        return _assignment(-overlap)
    return _assignment(_parameter_distances(reference, record))


def have_clear_partners(record: Record, reference: Record, rivals: Mask) -> bool:
    """Say whether each class is much nearer its namesake in the other fit than its `rivals` are."""
    rivals = rivals & ~np.eye(len(rivals), dtype=bool)
    if not rivals.any():
        return True
    squares = _parameter_distances(reference, record)
    others = np.where(rivals, np.minimum(squares, squares.T), np.inf)
    return bool((np.diag(squares) < CLEAR**2 * others.min(axis=1)).all())


def compared_with_start(record: Record, moves: Indices) -> Record:
    """Add a diagnostic if the classes have other numbers than in the fit that was the start.

    `moves` is the class of the start from which each class of `record` set out.
    """
    start = record.options.start
    if not isinstance(start, Record) or record.mixture.swappable.sum() == len(moves):
        return record
    with suppress(InputError):  # a start of another response gave only its posterior
        moves = match_classes(start, record)
    if not record.mixture.swappable[moves, np.sort(moves)].all():
        return record  # the equations have set the numbers
    found = renumbering({k: int(old) + 1 for k, old in enumerate(moves, 1)})
    return replace(record, diagnostics=(*record.diagnostics, *found))


def _assignment(cost: Floats) -> Indices:
    from scipy.optimize import linear_sum_assignment

    classes, order = linear_sum_assignment(cost)
    gain = np.trace(cost) - cost[classes, order].sum()
    return order if gain > TIE * abs(cost).max() else classes


# By units


def _overlap(one: Floats, two: Floats, weights: Floats) -> Floats:
    """Return the cosines between two sets of posteriors, so that small classes count too."""
    one, two = (np.nan_to_num(posterior) * np.sqrt(weights) for posterior in (one, two))
    lengths = np.outer(np.linalg.norm(one, axis=1), np.linalg.norm(two, axis=1))
    return one @ two.T / np.maximum(lengths, 1e-300)


def _decides(overlap: Floats) -> bool:
    """Say whether every class is the first choice of its own first choice."""
    return bool((overlap.argmax(axis=0)[overlap.argmax(axis=1)] == np.arange(len(overlap))).all())


def _overlap_on_shared_rows(one: Record, two: Record) -> Floats | None:
    if not (one.holds_rows and two.holds_rows) or (shared := _shared_rows(one, two)) is None:
        return None
    ours, theirs = (
        fit.sample.grouping.unit_of_row[rows] for fit, rows in zip((one, two), shared, strict=True)
    )
    weights = one.sample.grouping.restore(one.sample.block.row_weights())[shared[0]]
    return _overlap(one.posterior[:, ours], two.posterior[:, theirs], weights)


def _shared_rows(one: Record, two: Record) -> tuple[Indices, Indices] | None:
    """Return the positions in each fit of the rows that both have, if most rows are such."""
    first, second = one.sample.observations, two.sample.observations
    labels, others = first.rows.labels, second.rows.labels
    ours = theirs = np.arange(len(labels))
    if not labels.equals(others):
        if not (labels.is_unique and others.is_unique and labels.nlevels == others.nlevels):
            return None
        theirs = others.get_indexer(labels)
        ours, theirs = ours[theirs >= 0], theirs[theirs >= 0]
        if 2 * len(ours) < min(len(labels), len(others)):
            return None
    # Two samples often have the same labels, such as 0, 1, 2, so the responses must agree too.
    responses = (
        np.asarray(first.response)[ours].ravel(),
        np.asarray(second.response)[theirs].ravel(),
    )
    if np.array_equal(*responses, equal_nan=True):
        return ours, theirs
    return (ours, theirs) if _from_one_table(one, two, ours, theirs) else None


def _from_one_table(one: Record, two: Record, ours: Indices, theirs: Indices) -> bool:
    """Say whether two different responses, such as y and log(y), come from the same rows."""
    designs = [fit.sample.adapter.design for fit in (one, two)]
    first, second = (fit.sample.observations.rows.own_table for fit in (one, two))
    if first is None or second is None:
        return False
    encoders = [design.response_encoder for design in designs if design.response_encoder]
    names = {name for encoder in encoders for name in encoder.variables}
    names &= set(first.columns) & set(second.columns)
    return bool(names) and all(
        pd.Index(first[name].to_numpy()[ours]).equals(pd.Index(second[name].to_numpy()[theirs]))
        for name in names
    )


def _overlap_on_rows_of(host: Record, guest: Record) -> Floats | None:
    """Classify the rows of `host` (down) by the estimates of `guest` (across)."""
    alike = host.mixture.alike and guest.mixture.alike and host.sample.title == guest.sample.title
    if not (host.holds_rows and alike):
        return None
    names, values = _class_parameters(host).index, _class_parameters(guest)
    if set(names) != set(values.index):
        return None
    block, parameter_map = host.estimate.data, host.estimate.coordinates.parameter_maps[0]
    thetas = np.array([parameter_map.internal(row) for row in values.loc[names].to_numpy().T])
    if not np.isfinite(thetas).all():
        return None
    joint = block.sum_units(host.mixture.family.log_density(thetas, block))
    posterior = softmax(joint + np.log(guest.totals.shares)[:, None], axis=0)
    return _overlap(host.posterior, posterior, block.weigh_units(np.ones(block.n_units)))


# By parameters


def _class_parameters(record: Record) -> pd.DataFrame:
    """Return the natural parameters, with classes across, and NaN where a class lacks one."""
    return pd.concat(
        [
            pd.Series(parameter_map.natural(theta), _parameter_names(record, k), float)
            for k, (parameter_map, theta) in enumerate(record.estimate.classes)
        ],
        axis=1,
    )


def _parameter_names(record: Record, k: int) -> pd.Index:
    parameters = record.estimate.coordinates.parameter_maps[k].parameters
    return pd.Index([f"{one.category}.{one.term}" for one in parameters], dtype=object)


def _class_covariances(record: Record, names: pd.Index) -> Floats:
    """Return each class's covariance of the parameters `names`, as if from one unit."""
    mixture, matrices = record.mixture, []
    for k, size in enumerate(record.totals.priors):
        free, own = mixture.positions[k, mixture.slots[k]], _parameter_names(record, k)
        matrix = pd.DataFrame(size * record.natural_covariance[np.ix_(free, free)], own, own)
        matrices.append(matrix.reindex(index=names, columns=names).to_numpy(float))
    return np.array(matrices)


def _parameter_distances(one: Record, two: Record) -> Floats:
    """Return squared distances between classes. One metric serves all, so a shift is harmless."""
    fits = one, two
    tables = [_normal_moments(fit) for fit in fits]
    if tables[0] is not None and tables[1] is not None:
        points = _standardised_moments(tables[0], tables[1])
    else:
        points = _whitened_parameters(one, two)
    ours, theirs = np.split(points, 2)
    distances = ((ours[:, None] - theirs) ** 2).sum(axis=2)
    if one.sample.encoding.listed and two.sample.encoding.listed:
        titles = [[part.adapter.title for part in fit.sample.encoding.components] for fit in fits]
        distances += (1 + distances.sum()) * np.not_equal.outer(*np.array(titles, dtype=object))
    return distances


def _whitened_parameters(one: Record, two: Record) -> Floats:
    """Return the parameters that both fits have, a row for each class, in Mahalanobis' metric."""
    table = pd.concat([_class_parameters(one), _class_parameters(two)], axis=1, join="inner")
    adapters = one.sample.adapter, two.sample.adapter
    same_response = adapters[0].design.response_name == adapters[1].design.response_name
    _require_comparable(len(table) > 0 and (same_response or one.sample.title == two.sample.title))
    values = table.to_numpy().T
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    covariances = np.concatenate([_class_covariances(fit, table.index) for fit in (one, two)])
    known = np.isfinite(np.einsum("kjj->kj", covariances))
    shares = np.concatenate([one.totals.shares, two.totals.shares]) / 2
    pooled = np.tensordot(shares, np.where(np.isfinite(covariances), covariances, 0.0), 1)
    pooled += np.diag(np.where(np.diag(pooled) > 0, 0.0, values.var(axis=0) + 1e-300))
    spread, anchors = np.sqrt(np.diag(pooled)), known | ~known.any(axis=0)
    low = values.min(axis=0, where=anchors, initial=np.inf) - FARTHEST * spread
    high = values.max(axis=0, where=anchors, initial=-np.inf) + FARTHEST * spread
    variances, axes = np.linalg.eigh(pooled / spread / spread[:, None])
    kept = variances > 1e-12 * variances[-1]
    standard = (values.clip(low, high) - values.clip(low, high)[0]) / spread
    return standard @ axes[:, kept] / np.sqrt(variances[kept])


Moments = list[tuple[pd.Series, pd.DataFrame]]


def _normal_moments(record: Record) -> Moments | None:
    """Return each class's means and covariances, which unlike its axes have a fixed order."""
    if not isinstance(record.sample.adapter, MultivariateAdapter):
        return None
    moments = []
    for parameter_map, theta in record.estimate.classes:
        if (covariance := parameter_map.covariance(theta)) is None:
            return None
        moments.append((pd.Series(parameter_map.coef(theta), covariance.index), covariance))
    return moments


def _standardised_moments(ours: Moments, theirs: Moments) -> Floats:
    names = ours[0][0].index.intersection(theirs[0][0].index)
    _require_comparable(len(names) > 0)
    means = np.array([mean.loc[names] for mean, _ in ours + theirs])
    matrices = np.array([matrix.loc[names, names] for _, matrix in ours + theirs])
    spread = np.sqrt(np.diag(matrices.mean(axis=0)))
    second = (matrices / np.outer(spread, spread)).reshape(len(means), -1)
    return np.hstack([means / spread, second / np.sqrt(2)])


def _require_comparable(comparable: bool) -> None:
    if not comparable:
        raise InputError(
            "The two fits have neither rows nor parameters in common, so their classes cannot be "
            "matched. Compare them yourself, and give relabel an order such as [2, 1]."
        )
