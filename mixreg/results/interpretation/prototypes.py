"""Classes without predictors, whose `coef` is a prototype."""

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.multivariate import MultivariateAdapter
from mixreg.arrays import Floats
from mixreg.errors import InputError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference import p_values
from mixreg.inference.model_checks import local_dependence
from mixreg.results.estimates import coef, priors
from mixreg.tables.frames import index_in_order


def compare(record: Record, other: Record) -> pd.DataFrame:
    origin, unit = prototype_adapter(record, "compare_prototypes()").prototype_units
    ours, theirs = coef(record), coef(other)
    if differing := set(ours.index) ^ set(theirs.index):
        raise InputError(
            f"Only one of the fits has {arguments.listing(sorted(differing, key=str), 5)}. "
            "Compare fits of the same variables, or of the same items and levels."
        )
    points, corners = (
        (one.reindex(ours.index).to_numpy().T - origin) / unit for one in (ours, theirs)
    )
    distances = ((points[:, None] - corners) ** 2).mean(axis=2)
    weights = np.array([_nearest_blend(point, corners) for point in points])
    columns = {
        "share": priors(record),
        "nearest": distances.argmin(axis=1) + 1,
        "distance": distances.min(axis=1),
        "blend_distance": ((points - weights @ corners) ** 2).mean(axis=1),
    }
    blends = {f"weight{k}": column for k, column in enumerate(weights.T, 1)}
    return pd.DataFrame(columns | blends, ours.columns)


def bivariate_residuals(record: Record) -> pd.DataFrame:
    found = list(local_dependence.pairs(record.influence()))
    adapter = prototype_adapter(record, "bivariate_residuals()")
    found = [pair for pair in found if adapter.can_meet(pair.first, pair.second)]
    names, table = adapter.variables, pd.DataFrame(found, columns=local_dependence.Pair._fields)
    keys = [(names[pair.first], names[pair.second]) for pair in found]
    table = table.set_axis(index_in_order(keys, ["first", "second"]))[["bvr", "chi2", "df"]]
    return table.assign(
        p_value=p_values.joint(table["chi2"].astype(float), table["df"].astype(float), record.df)
    )


def prototype_adapter(record: Record, feature: str) -> MultivariateAdapter:
    """Return the fit's adapter, or refuse `feature` if its classes are not prototypes."""
    adapter = record.sample.adapter
    if not isinstance(adapter, MultivariateAdapter):
        raise UnsupportedModelError(
            f"{feature} is for LatentClass and MultivariateNormal, not {adapter.title}. Look at "
            "fit.coef, or use plot(by='coef')."
        )
    return adapter


def _nearest_blend(point: Floats, corners: Floats) -> Floats:
    """Return the weights, adding to one, whose average of `corners` is nearest to `point`."""
    from scipy.optimize import nnls

    # The best direction of the weights does not depend on their sum, which the last line sets.
    matrix = np.vstack([(corners - point).T, np.ones(len(corners))])
    weights = nnls(matrix, np.eye(len(matrix))[-1])[0]
    return weights / weights.sum()
