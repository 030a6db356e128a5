"""What follows from the classes' coefficients: those of single units, and willingness to pay."""

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Design
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import IdentificationWarning, InputError, UnsupportedModelError, callers_level
from mixreg.families.laws.binomial import Binomial
from mixreg.fitting.record import Record
from mixreg.inference.delta import derive
from mixreg.inference.estimate import Estimate
from mixreg.results.estimates import class_coefficients
from mixreg.results.tidy import OVERALL, tidy
from mixreg.tables.frames import index_in_order
from mixreg.tables.scope import formula_names

# A ratio's Wald interval means little unless its denominator is this many errors from zero.
CLEAR_OF_ZERO = 2.0


def unit_coef(record: Record, terms: pd.Index, posterior: pd.DataFrame) -> pd.DataFrame:
    families = [one.adapter.family for one in record.sample.encoding.components]
    links = [getattr(getattr(one, "link", None), "name", None) for one in families]
    if len(set(zip(map(type, families), links, strict=True))) > 1:
        raise UnsupportedModelError(
            "The classes have different kinds of model, so their coefficients cannot be averaged. "
            "Use fit.coef with fit.unit_posterior."
        )
    values = posterior.to_numpy() @ _by_class(record.estimate, terms)
    return pd.DataFrame(values, posterior.index, terms)


def _by_class(estimate: Estimate, terms: pd.Index) -> Floats:
    """Return coefficients shaped (classes, terms). A term that a class's model lacks is zero."""
    values = np.zeros((estimate.mixture.latent, len(terms)))
    for row, column in zip(values, class_coefficients(estimate), strict=True):
        row[terms.get_indexer(column.index)] = column
    return values


def wtp(record: Record, terms: pd.Index, price: Any) -> pd.DataFrame:
    estimate, classes = record.estimate, record.naming.classes
    for component in record.sample.encoding.components:
        adapter = component.adapter
        if not (adapter.conditional or isinstance(adapter.family, Binomial)):
            raise UnsupportedModelError(
                f"Willingness to pay needs a model of choices, not {adapter.title}. Use "
                "ConditionalLogit or a binary model, or fit.delta() for a ratio of coefficients."
            )
        if isinstance(price, str) and price in adapter.design.columns:
            _require_one_slope(adapter.design, price)
    others, place = terms != arguments.member("price", price, list(terms)), terms.get_loc(price)
    if not others.any():
        raise InputError(f"The model has no term besides {price!r} to pay for. Add attributes.")

    def coefficients(params: Floats) -> Floats:
        return _by_class(replace(estimate, params=params), terms)

    # A class that ignores the price would pay any amount, and so would the average unit.
    ignored = coefficients(estimate.params)[:, place] == 0

    def ratios(params: Floats) -> Floats:
        values = coefficients(params)
        by_class = -values[:, others] / np.where(ignored, np.nan, values[:, place])[:, None]
        return np.vstack([by_class, record.shares_near(params) @ by_class]).T

    slopes = derive(lambda params: coefficients(params)[:, place], estimate, record.covariance)
    if len(unclear := classes[~(slopes.value < -CLEAR_OF_ZERO * slopes.bse) & ~ignored]):
        warnings.warn(
            f"The coefficient of {price!r} is not clearly below zero in class {listing(unclear)}, "
            "so the willingness to pay there and overall, and its interval, mean little. Report "
            "the coefficients, or hold the price equal across classes with common=.",
            IdentificationWarning,
            stacklevel=callers_level(),
        )
    found = derive(ratios, estimate, record.covariance)
    keys = list(product(terms[others], [*classes, OVERALL]))
    return tidy(found.value, found.bse, index_in_order(keys, ["term", "class"]), record.df)


def _require_one_slope(design: Design, price: str) -> None:
    """Refuse a price whose marginal utility is more than its own coefficient."""
    variables = design.encoder.variables
    own = set(formula_names(price, variables)[0]) & set(variables)
    others = [
        term
        for term, columns in design.terms.items()
        if columns != [design.columns.index(price)] and own & set(formula_names(term, variables)[0])
    ]
    if design.formula is not None and others:
        raise InputError(
            f"The price also enters {listing(others)}, so no one coefficient is the value of "
            "money. Write the ratio that you mean with fit.delta()."
        )
