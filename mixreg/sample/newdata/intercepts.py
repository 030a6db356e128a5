"""Rows whose groups have intercepts of their own: the fitted ones that new rows go on with."""

import warnings

import numpy as np
import pandas as pd

from mixreg.adapters.base import Source
from mixreg.arguments import counted, listing
from mixreg.arrays import Indices
from mixreg.data.absent import Absent
from mixreg.data.conditioning import refuse_unreachable
from mixreg.errors import DataWarning, InputError, callers_level
from mixreg.sample.sample import Sample


def require_intercepts(sample: Sample) -> None:
    if isinstance(sample.block, Absent):
        raise InputError(
            "The groups' intercepts follow from the fitted rows, and this fit does not hold them. "
            "Pass rows with their responses and prob='posterior', or save the fit with its data."
        )


def check_continued(sample: Sample, new: Source, groups: pd.Index, match: Indices) -> None:
    """Warn of the `groups` that the fit lacks, and refuse rows that it does not determine."""
    if (unknown := match < 0).any():
        warnings.warn(
            f"The fit has no intercept for {counted(unknown.sum(), 'group')} of the new rows "
            f"(first: {listing(groups[unknown][:1])}), so their predicted responses are NaN. "
            "Check the ids, or include their responses and use prob='posterior'.",
            DataWarning,
            stacklevel=callers_level(),
        )
    if any(one.basis.aliases for one in sample.encoding.components):
        firsts = pd.Series(sample.observations.strata).drop_duplicates()
        places = pd.Index(firsts).get_indexer(pd.Index(new.observations.strata))
        refuse_absorbed(sample, new.take(places >= 0), firsts.index.to_numpy()[places[places >= 0]])


def refuse_absorbed(sample: Sample, new: Source, fitted_rows: Indices | slice) -> None:
    """Refuse rows that differ from some of their own groups' in a way that no fitted rows do."""
    models = zip(sample.encoding.components, new.models, sample.source.models, strict=True)
    for component, own, fitted in models:
        if component.basis.aliases:
            changes = np.subtract(own.observations.exog, fitted.observations.exog[fitted_rows])
            refuse_unreachable(component.basis, changes, component.adapter.design.columns)
