"""The classes' coefficients side by side, and those of single units."""

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.errors import UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.estimate import Estimate
from mixreg.results.estimates import class_coefficients


def unit_coef(record: Record, terms: pd.Index, posterior: pd.DataFrame) -> pd.DataFrame:
    families = [one.adapter.family for one in record.sample.encoding.components]
    links = [getattr(getattr(one, "link", None), "name", None) for one in families]
    if len(set(zip(map(type, families), links, strict=True))) > 1:
        raise UnsupportedModelError(
            "The classes have different kinds of model, so their coefficients cannot be averaged. "
            "Use fit.coef with fit.unit_posterior."
        )
    values = posterior.to_numpy() @ by_class(record.estimate, terms)
    return pd.DataFrame(values, posterior.index, terms)


def by_class(estimate: Estimate, terms: pd.Index) -> Floats:
    """Return coefficients shaped (classes, terms). A term that a class's model lacks is zero."""
    values = np.zeros((estimate.mixture.latent, len(terms)))
    for row, column in zip(values, class_coefficients(estimate), strict=True):
        row[terms.get_indexer(column.index)] = column
    return values
