"""Willingness to pay: minus an attribute's coefficient over that of the price."""

import warnings
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from mixreg import arguments
from mixreg.adapters.base import Design
from mixreg.arguments import listing
from mixreg.arrays import Floats
from mixreg.errors import IdentificationWarning, InputError, UnsupportedModelError, callers_level
from mixreg.families.laws.binomial import Binomial
from mixreg.fitting.record import Record
from mixreg.inference.p_values import critical_values
from mixreg.inference.variance.delta import Derived, derive
from mixreg.results import estimates
from mixreg.results.class_names import named
from mixreg.results.coefficients import by_class
from mixreg.results.tidy import OVERALL, Drawn, tidy, tidy_draws
from mixreg.tables.frames import index_in_order
from mixreg.tables.scope import formula_names

METHODS = ("delta", "fieller", "krinsky_robb")
# A ratio's Wald interval means little unless its denominator is this many errors from zero.
CLEAR_OF_ZERO = 2.0
# Simulated limits then have an error of about 1% of the interval's width.
N_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class Price:
    """The term whose coefficient is minus the marginal utility of money."""

    record: Record
    terms: pd.Index
    name: Any

    @classmethod
    def of(cls, record: Record, price: Any) -> "Price":
        for component in record.sample.encoding.components:
            adapter = component.adapter
            if not (adapter.conditional or isinstance(adapter.family.given_effects, Binomial)):
                raise UnsupportedModelError(
                    f"Willingness to pay needs a model of choices, not {adapter.title}. Use "
                    "ConditionalLogit or a binary model, or fit.delta() for a ratio of "
                    "coefficients."
                )
            if isinstance(price, str) and price in adapter.design.columns:
                _require_one_slope(adapter.design, price)
        terms = estimates.coef(record).index
        return cls(record, terms, arguments.member("price", price, list(terms)))

    @property
    def others(self) -> pd.Index:
        if len(self.terms) == 1:
            raise InputError(
                f"The model has no term besides {self.name!r} to pay for. Add attributes."
            )
        return self.terms[self.terms != self.name]

    @property
    def index(self) -> pd.Index:
        keys = list(product(self.others, [*self.record.naming.classes, OVERALL]))
        return index_in_order(keys, ["term", "class"])

    def coefficients(self, params: Floats) -> Floats:
        """Return (classes, terms)."""
        return by_class(replace(self.record.estimate, params=params), self.terms)

    def money(self, coefficients: Floats) -> Floats:
        """Return each class's utility of money. One that ignores the price would pay any amount."""
        slopes = -coefficients[..., self.terms.get_loc(self.name)]
        return np.where(slopes == 0, np.nan, slopes)

    def ratios(self, coefficients: Floats, shares: Floats) -> Floats:
        """Return (..., terms, classes and then overall)."""
        own = (
            coefficients[..., self.terms.get_indexer(self.others)].mT
            / self.money(coefficients)[..., None, :]
        )
        return np.concatenate([own, own @ shares[..., None]], axis=-1)

    def warn_if_unclear(self, what: str = "willingness to pay") -> None:
        record = self.record
        money = derive(
            lambda p: self.money(self.coefficients(p)), record.estimate, record.covariance
        )
        unclear = ~(money.value > CLEAR_OF_ZERO * money.bse) & ~np.isnan(money.value)
        if unclear.any():
            warnings.warn(
                f"The coefficient of {self.name!r} is not clearly below zero in class "
                f"{listing(record.naming.classes[unclear])}, so the {what} there and overall, and "
                "its interval, mean little. Report the coefficients, or hold the price equal "
                "across classes with common=.",
                IdentificationWarning,
                stacklevel=callers_level(),
            )


def wtp(record: Record, name: Any, method: str, alpha: float, rng: Any) -> pd.DataFrame:
    price, method = Price.of(record, name), arguments.choice("method", method, METHODS)
    index, alpha, generator = price.index, arguments.level(alpha), arguments.generator(rng)
    price.warn_if_unclear()

    def ratios(params: Floats) -> Floats:
        return price.ratios(price.coefficients(params), record.shares_near(params))

    found = derive(ratios, record.estimate, record.covariance)
    table = tidy(found.value, found.bse, index, record.df, alpha)
    if method == "fieller":
        table[["lower", "upper"]] = _fieller(price, alpha)
    elif method == "krinsky_robb":
        draws = _krinsky_robb(price, generator)
        table[["lower", "upper"]] = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0).T
    table.loc[table["std_err"].isna(), ["lower", "upper"]] = np.nan
    return named(record, table)


def wtp_of_draws(record: Record, name: Any, alpha: float, drawn: Drawn) -> pd.DataFrame:
    price, wald = Price.of(record, name), wtp(record, name, "delta", alpha, 0)
    coefficients = np.array([price.coefficients(one) for one in drawn.params])
    draws = price.ratios(coefficients, drawn.shares).reshape(len(coefficients), -1)
    if drawn.has_gaps:
        draws[:, wald["std_err"].isna()] = np.nan
    value = None if drawn.by_median else wald["estimate"].to_numpy()
    return tidy_draws(value, draws, wald.index, alpha)


def by_class_table(record: Record, name: Any) -> pd.DataFrame:
    """Return the classes' ratios, which a unit's posterior averages."""
    price = Price.of(record, name)
    ratios = price.ratios(price.coefficients(record.estimate.params), record.totals.shares)
    price.warn_if_unclear()
    return pd.DataFrame(ratios[:, :-1].T, record.naming.classes, price.others)


def _fieller(price: Price, alpha: float) -> Floats:
    """Return the ratios r at which a Wald test accepts attribute - r * money = 0."""
    record, places = price.record, price.terms.get_indexer(price.others)

    def parts(params: Floats) -> Floats:
        coefficients = price.coefficients(params)
        money, attributes = price.money(coefficients), coefficients[:, places].T
        # The overall value is one ratio only if the classes agree on the value of money.
        money = np.append(money, money[0] if np.allclose(money, money[0], 1e-9, 0) else np.nan)
        attributes = np.column_stack([attributes, attributes @ record.shares_near(params)])
        return np.stack(np.broadcast_arrays(attributes, money), axis=-1).reshape(-1, 2)

    found, limits = derive(parts, record.estimate, record.covariance), []
    square = critical_values(alpha, record.df)[1] ** 2
    for pair, jacobian in zip(found.value, found.jacobian, strict=True):
        covariance = Derived(pair, jacobian, record.covariance).covariance
        (c, b), (_, a) = np.outer(pair, pair) - square * covariance
        root = np.sqrt(np.maximum(b * b - a * c, 0.0))
        limits.append([-np.inf, np.inf] if a <= 0 else [(b - root) / a, (b + root) / a])
    return np.array(limits)


def _krinsky_robb(price: Price, rng: np.random.Generator) -> Floats:
    """Return the ratios of draws from the estimates' normal distribution, or t for a survey."""
    record, latent = price.record, price.record.mixture.latent

    def values(params: Floats) -> Floats:
        return np.append(price.coefficients(params), np.log(record.shares_near(params)))

    found = derive(values, record.estimate, record.covariance)
    variances, vectors = np.linalg.eigh(record.covariance.matrix)
    root = found.jacobian @ (vectors * np.sqrt(variances.clip(0)))
    root[found.bse == 0] = 0.0
    noise = rng.standard_normal((N_DRAWS, len(variances))) @ root.T
    if np.isfinite(record.df):
        noise /= np.sqrt(rng.chisquare(record.df, (N_DRAWS, 1)) / record.df)
    draws = found.value + noise
    coefficients = draws[:, :-latent].reshape(N_DRAWS, latent, -1)
    return price.ratios(coefficients, softmax(draws[:, -latent:], axis=1)).reshape(N_DRAWS, -1)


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
