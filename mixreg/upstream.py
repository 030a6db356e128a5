"""Everything that mixreg takes from other libraries without a public way to it.

A new release of one of them may break these and nothing else, so each has a test in
`tests/test_upstream.py`. The libraries are imported only when needed.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

# statsmodels


def unwrapped(result: Any) -> Any:
    """Return the results inside a wrapper. Anything else is returned as it is."""
    return getattr(result, "_results", result)


def lists_attribute_names(name: str) -> bool:
    """Say whether this attribute of a model holds names of others, and so is no row data."""
    return name.startswith(("_init", "_data"))


def add_constructor_argument(model: Any, name: str) -> None:
    """Have statsmodels pass this attribute on when it builds the null model."""
    model._init_keys.append(name)


def copy_cached_names(data: Any, copy: Callable[[Any], Any]) -> None:
    """Give a shallow copy of `model.data` its own cache of names, which fitting extends."""
    data._cache = copy(dict(data._cache))


def category_names(mnlogit: Any) -> list[str]:
    """Return the text of each category of an MNLogit's response."""
    return [mnlogit._ynames_map[code] for code in range(mnlogit.J)]


def n_strata(conditional_logit: Any) -> int:
    """Return how many strata a ConditionalLogit kept."""
    return len(conditional_logit._endog_grp)


def set_category_names(mnlogit: Any, names: Sequence[str]) -> None:
    mnlogit._ynames_map = dict(enumerate(names))


def make_strata_picklable(conditional_logit: Any) -> None:
    """Replace the iterators in which a ConditionalLogit holds each stratum's responses."""
    conditional_logit._endog_grp = [np.array(part) for part in conditional_logit._endog_grp]


def preset_llf(results: Any, llf: float) -> None:
    """Have results report this log-likelihood in place of their model's."""
    results._cache = {"llf": llf}


# SciPy


class Shape(NamedTuple):
    is_whole: bool
    low: float
    high: float


def declared_shapes(distribution: Any) -> dict[str, Shape]:
    """Return the ranges that a distribution declares for its shapes. A user's may declare none."""
    return {
        one.name: Shape(bool(one.integrality), *map(float, one.domain))
        for one in getattr(distribution, "_shape_info", list)()
    }


class NewStyle(NamedTuple):
    """A distribution of the kind that SciPy 1.15 introduced."""

    is_discrete: bool
    keywords: tuple[str, ...]  # that its class takes
    made_from: str | None  # the name of the classic distribution behind `make_distribution`


def new_style(distribution: Any) -> NewStyle | None:
    """Describe such a class or an instance of one. Anything else gives None."""
    kind = distribution if isinstance(distribution, type) else type(distribution)
    parents = {one.__name__ for one in kind.__mro__ if one.__module__.startswith("scipy.stats")}
    if "_ProbabilityDistribution" not in parents:
        return None
    forms = getattr(kind, "_parameterizations", None)
    classic = re.match(r"This class represents `scipy\.stats\.(\w+)`", kind.__doc__ or "")
    return NewStyle(
        "DiscreteDistribution" in parents,
        tuple(forms[0].parameters) if forms else (),
        classic[1] if classic else None,
    )


def censored_values(data: Any) -> tuple[Any, Any, Any, Any]:
    """Return the exact, left-censored, right-censored and interval values of a CensoredData."""
    return data._uncensored, data._left, data._right, data._interval


# patsy


class FactorState(NamedTuple):
    """How patsy evaluates a factor."""

    code: str | None  # a LookupFactor, from a hand-made ModelDesc, has none
    variables: Mapping[str, Any]
    transforms: dict[str, Any]


def read_factor_state(factor_info: Any) -> FactorState:
    state = factor_info.state
    variables = state["eval_env"].namespace if "eval_env" in state else {}
    return FactorState(state.get("eval_code"), variables, state.get("transforms", {}))


def patsy_factor_state(state: FactorState) -> dict[str, Any]:
    """Return the `state` of a FactorInfo."""
    import patsy

    environment = patsy.EvalEnvironment([state.variables])
    return {"eval_code": state.code, "eval_env": environment, "transforms": state.transforms}


def transform_class(transform: Any) -> Any:
    """Return the class behind a stateful transform such as `center`, or else the argument."""
    return getattr(transform, "__patsy_stateful_transform__", transform)


# formulaic


def formulaic_term(term: Any, parts: Sequence[tuple[float, list[Any]]], columns: list[str]) -> Any:
    """Return an entry of `ModelSpec.structure`. Each part is a scale and its factors."""
    from formulaic.materializers.base import EncodedTermStructure
    from formulaic.materializers.types import ScopedTerm

    scoped = [ScopedTerm(factors, scale) for scale, factors in parts]
    return EncodedTermStructure(term, scoped, columns)


def formulaic_factor(factor: Any, reads: Sequence[Sequence[Any]], reduced: bool) -> Any:
    """Return a factor within a term. `reads` has each variable's name, roles and source."""
    from formulaic.materializers.types import EvaluatedFactor, ScopedFactor
    from formulaic.utils.variables import Variable

    variables = {Variable(name, roles=roles, source=source) for name, roles, source in reads}
    return ScopedFactor(EvaluatedFactor(factor, None, variables), reduced)


# Dask


def without_rows(collection: Any) -> Any:
    """Return an empty pandas object with the columns and types of a Dask collection."""
    return collection._meta


class DaskExpressions(NamedTuple):
    """The nodes of Dask's query plan that `distributed/aligned.py` extends or recognises."""

    Expr: Any
    Blockwise: Any
    Cumulative: Any
    Projection: Any
    Partitions: Any
    Assign: Any
    AssignByIndex: Any
    collection: Callable[[Any], Any]


def dask_expressions() -> DaskExpressions:
    from dask.dataframe.dask_expr import _cumulative, _expr, new_collection

    return DaskExpressions(
        _expr.Expr,
        _expr.Blockwise,
        _cumulative.CumulativeAggregations,
        _expr.Projection,
        _expr.Partitions,
        _expr.Assign,
        _expr.AssignAlign,
        new_collection,
    )
