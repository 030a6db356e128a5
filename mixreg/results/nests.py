"""What a fit with `membership=` says of its series or groups."""

import numpy as np
import pandas as pd

from mixreg.arrays import Floats
from mixreg.errors import NotInModelError, UnsupportedModelError
from mixreg.fitting.record import Record
from mixreg.inference.nests import Nests
from mixreg.membership.markov import MarkovChain
from mixreg.membership.two_level import GroupClasses


def refuse_nests(record: Record, what: str) -> None:
    if (model := record.mixture.nesting) is not None:
        raise UnsupportedModelError(
            f"{what} is not available with membership=, since it takes the units of a "
            f"{model.noun} to be independent. Put covariates of the classes into the model itself, "
            "or use it on a fit without membership."
        )


def require_markov(record: Record, what: str) -> None:
    if not isinstance(record.mixture.nesting, MarkovChain):
        raise NotInModelError(f"{what} needs classes that change. Fit with membership=Markov(...).")


def require_groups(record: Record, what: str) -> pd.Index:
    if not isinstance(model := record.mixture.nesting, GroupClasses):
        raise NotInModelError(f"{what} needs classes of groups. Fit with membership=TwoLevel(...).")
    return pd.RangeIndex(1, model.group_latent + 1, name="group_class")


def _fitted(record: Record) -> Nests:
    return Nests.observed(record.mixture, record.estimate.params, record.estimate.data)


def _means(record: Record, part: str) -> Floats:
    values = record.derived_near(record.estimate.params)[record.mixture.latent :]
    return values[[one.part == part for one in record.mixture.class_model.summaries()]]


def transitions(record: Record) -> pd.DataFrame:
    require_markov(record, "transitions")
    classes = record.naming.classes
    matrix = _means(record, "transition_probability").reshape(len(classes), -1)
    return pd.DataFrame(matrix, classes.rename("from"), classes.rename("to"))


def path(record: Record) -> pd.Series:
    require_markov(record, "path")
    grouping = record.sample.grouping
    return pd.Series(_fitted(record).path[grouping.unit_of_row] + 1, grouping.index, name="class")


def filtered(record: Record) -> pd.DataFrame:
    require_markov(record, "filtered_posterior")
    grouping = record.sample.grouping
    values = _fitted(record).filtered.T[grouping.unit_of_row]
    return pd.DataFrame(values, grouping.index, record.naming.classes)


def group_posterior(record: Record) -> pd.DataFrame:
    classes = require_groups(record, "group_posterior")
    return pd.DataFrame(
        _fitted(record).group_posterior.T, record.sample.grouping.nest_index, classes
    )


def group_labels(record: Record) -> pd.Series:
    require_groups(record, "group_labels")
    return group_posterior(record).idxmax(axis=1).astype(np.int64).rename("group_class")


def group_shares(record: Record) -> pd.DataFrame:
    groups = require_groups(record, "group_shares")
    within = _means(record, "share_in_group").reshape(len(groups), -1)
    return pd.DataFrame(within, groups, record.naming.classes)


def group_priors(record: Record) -> pd.Series:
    groups = require_groups(record, "group_priors")
    return pd.Series(_means(record, "group_share"), groups, name="prior")
