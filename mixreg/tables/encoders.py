"""From a table to a matrix, in the way that the fitted rows were encoded."""

import builtins
import re
from abc import ABC, abstractmethod
from collections.abc import Container, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixreg import upstream
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats
from mixreg.errors import InputError, MixregError
from mixreg.tables import patsy_state
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.tables.frames import POSITIONS, as_floats, plain, widened
from mixreg.tables.scope import Scope, formula_names, is_factor_of, is_row_data
from mixreg.tables.text import near_levels


class Encoder(ABC):
    """Builds columns from a table. A row with a missing value comes out as NaN."""

    @abstractmethod
    def build(self, table: pd.DataFrame) -> Floats: ...

    @property
    @abstractmethod
    def variables(self) -> list[Hashable]:
        """The columns of the table that it reads."""

    def select(self, table: pd.DataFrame) -> pd.DataFrame:
        for name in self.variables:
            if name not in table.columns:
                raise InputError(
                    f"The new rows lack the column {name!r}.{suggestion(name, table.columns)} "
                    f"They need {listing(self.variables)}."
                )
        places = [table.columns.get_loc(name) for name in self.variables]
        if all(isinstance(place, int) for place in places):  # far quicker than by name
            return table.take(places, axis=1)
        selected = table[self.variables]
        if selected.shape[1] > len(self.variables):
            twice = selected.columns[selected.columns.duplicated()][0]
            raise InputError(f"Several columns are named {twice!r}. Rename all but one.")
        return selected


@dataclass(frozen=True)
class ColumnEncoder(Encoder):
    """The array API: columns by name, or by position where the table has no names."""

    names: tuple[Hashable, ...]
    named: bool  # whether the model was built from named columns

    @property
    def variables(self) -> list[Hashable]:
        return list(self.names)

    def build(self, table: pd.DataFrame) -> Floats:
        has_names = table.columns.name != POSITIONS and all(n in table.columns for n in self.names)
        nameless = table.columns.equals(pd.RangeIndex(table.shape[1]))
        if has_names and not self.named:
            self._refuse_other_order(table)
        if has_names or (self.named and not nameless):
            return as_floats(self.select(table), "Every column of the model")
        if table.shape[1] != len(self.names):
            raise InputError(
                f"The new rows have {table.shape[1]} columns, but the model needs "
                f"{len(self.names)}: {listing(self.names)}. Include any constant."
            )
        return as_floats(table, "Every column of the model")

    def _refuse_other_order(self, table: pd.DataFrame) -> None:
        """The x1 and x2 that statsmodels invents for an array need not be the user's."""
        invented = [name for name in self.names if name != "const"]
        if [name for name in table.columns if name in invented] != invented:
            raise InputError(
                f"The model was built from an array, whose columns statsmodels calls "
                f"{listing(self.names)}, and the new rows have those names in another order. "
                "Pass an array with the columns in the model's order."
            )


@dataclass(frozen=True, eq=False)
class FormulaEncoder(Encoder):
    """A formula with what it learnt from the fitted rows: centres, knots and levels."""

    spec: Any
    dtypes: dict[Hashable, Any]  # of each variable in the fitted rows
    levels: dict[Hashable, tuple[Any, ...]]  # of the variables that are used as factors
    n_columns: int
    #: The caller's names in the formula, if they no longer give the fitted matrix.
    changed: tuple[str, ...] = field(default=(), kw_only=True)
    #: The formula's columns that the model has, which `drop_cols` can make fewer.
    kept: list[int] | slice = field(default_factory=lambda: slice(None), kw_only=True)
    #: Whether a column of ones goes before them, for a model that has dropped its intercept.
    adds_intercept: bool = field(default=False, kw_only=True)
    #: What has been found out about the formula, since each evaluation of it is slow.
    findings: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def variables(self) -> list[Hashable]:
        return list(self.dtypes)

    @property
    def is_bare(self) -> bool:
        """Whether every term is a column as it stands, which leaves nothing to find out."""
        return all(name == "Intercept" or name in self.dtypes for name in self.spec.column_names)

    @property
    def computes(self) -> bool:
        """Whether any factor is more than a column, or C() of one."""
        plain = {"1", *self.dtypes, *(f"C({name})" for name in self.dtypes)}
        return not plain.issuperset(self._codes)

    @property
    @abstractmethod
    def _codes(self) -> list[str]:
        """The text of each factor."""

    @abstractmethod
    def _evaluate(self, table: pd.DataFrame) -> Any: ...

    @abstractmethod
    def _evaluate_dropping_gaps(self, frame: pd.DataFrame) -> pd.DataFrame: ...

    def rebuild(self, frame: pd.DataFrame) -> Floats | None:
        """Evaluate all rows of the model's own frame as statsmodels did, if that is possible."""
        frame = frame.reset_index(drop=True)
        try:
            with foreign_warnings():
                built = self._evaluate_dropping_gaps(frame).reindex(frame.index)
                return self._of_model(built.to_numpy(float))
        except Exception:  # a formula runs the user's code, which may raise anything
            return None

    def build(self, table: pd.DataFrame) -> Floats:
        if self.changed:
            raise InputError(
                f"The formula no longer gives the model's columns: {listing(self.changed)} or the "
                "data changed after the model was built. Call em() straight after building the "
                "model, or compute the term as a column."
            )
        if "example" in self.findings and "verified" not in self.findings:
            self._verify(*self.findings["example"])
        return self._build(table)

    def _verify(self, table: pd.DataFrame, saved: Floats) -> None:
        """Refuse a loaded formula that gives other columns than it did when it was saved."""
        advice = (
            "The formula no longer gives the columns that it gave when the fit was saved. Each "
            "function in context= must be the one that was fitted. If they are, go back to the "
            "earlier version of patsy or formulaic, or fit again."
        )
        try:
            built = self._build(table)
        except InputError as error:
            raise InputError(advice) from error
        sizes = np.nan_to_num(abs(saved), posinf=0).max(axis=0)
        if not np.allclose(built, saved, 1e-6, 1e-8 * sizes, equal_nan=True):
            raise InputError(advice)
        self.findings["verified"] = True

    def _build(self, table: pd.DataFrame) -> Floats:
        table = self.select(table)
        if self._is_numbers(table):
            return self._of_model(self._copied(table))
        complete = table.notna().all(axis=1).to_numpy()
        matrix = np.full((len(table), self.n_columns), np.nan)
        if not complete.any():
            return self._of_model(matrix)
        table = table if complete.all() else table[complete]
        columns = {name: self._conform(table[name].reset_index(drop=True)) for name in self.dtypes}
        try:
            with foreign_warnings("error"):
                built = self._evaluate(pd.DataFrame(columns, index=pd.RangeIndex(len(table))))
                matrix[complete] = np.asarray(built, dtype=float)
        except MixregError:
            raise
        except Exception as error:  # a formula runs the user's code, which may raise anything
            raise InputError(
                f"The formula cannot be evaluated on these rows: {str(error).splitlines()[0]} "
                "Values must lie within the levels and the spline range of the fitted rows, and "
                "the formula's own functions must be visible where em() is called."
            ) from error
        return self._of_model(matrix)

    def _is_numbers(self, table: pd.DataFrame) -> bool:
        """Say whether the terms are these numeric columns, which need no formula engine."""
        types = (*self.dtypes.values(), *table.dtypes)
        is_numeric = all(isinstance(one, np.dtype) and one.kind in "if" for one in types)
        return is_numeric and "Intercept" not in self.dtypes and self.is_bare

    def _copied(self, table: pd.DataFrame) -> Floats:
        values, names = table.to_numpy(float), self.variables
        matrix = np.ones((len(table), self.n_columns))
        for j, name in enumerate(self.spec.column_names):
            if name != "Intercept":
                matrix[:, j] = values[:, names.index(name)]
        matrix[np.isnan(values).any(axis=1)] = np.nan
        return matrix

    def _of_model(self, matrix: Floats) -> Floats:
        kept = matrix[:, self.kept]
        return np.column_stack([np.ones(len(kept)), kept]) if self.adds_intercept else kept

    def _conform(self, column: pd.Series) -> pd.Series:
        """Return a new column in a type with which each term means what it meant in the fit."""
        name, fitted = column.name, self.dtypes[column.name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(column.dtype.categories.dtype)
        column = plain(column)
        if column.dtype != fitted:  # the fitted type must behave as it did in the fit
            column = widened(column)
        if (levels := self.levels.get(name, getattr(fitted, "categories", None))) is not None:
            unseen = [value for value in column.unique() if value not in levels]
            if unseen:
                raise InputError(
                    f"The column {name!r} holds {listing(unseen, 5)}, which the fitted rows "
                    f"lack. Its levels are {listing(levels)}; recode or drop the others."
                    f"{near_levels(unseen, levels)}"
                )
        if isinstance(fitted, pd.CategoricalDtype):
            return column.astype(object).astype(fitted)
        kind = getattr(fitted, "kind", "O")
        if kind in "mM":
            return _as_times(column, fitted)
        if isinstance(fitted, pd.StringDtype) and column.dtype.kind in "biuf":
            raise InputError(
                f"The column {name!r} holds numbers, but was text in the fitted rows. Convert it."
            )
        if kind == "b":
            if not column.isin([0, 1]).all():
                raise InputError(
                    f"The column {name!r} holds {listing(column.unique(), 5)}, but was True or "
                    "False in the fitted rows. Recode it."
                )
            return column.astype(bool)
        # Even in int64, I(income**3) overflows where the fitted floats did not.
        if kind in "iuf" and column.dtype.kind not in ("f" if kind == "f" else "iuf"):
            return pd.Series(as_floats(column, f"The column {name!r}"))
        return column


def _as_times(column: pd.Series, fitted: Any) -> pd.Series:
    """Return dates or durations in the fitted unit and zone, which a term such as an hour reads."""

    def sort_of(values: pd.Series) -> tuple[str, bool]:
        return values.dtype.kind, values.dtype.kind == "M" and values.dt.tz is None

    if sort_of(column) != sort_of(pd.Series([], dtype=fitted)):
        raise InputError(
            f"The column {column.name!r} has the type {column.dtype}, but had {fitted} in the "
            "fitted rows. Convert it, for example with pd.to_datetime or tz_localize."
        )
    return column.astype(fitted)


class PatsyEncoder(FormulaEncoder):
    @classmethod
    def of(cls, info: Any, frame: pd.DataFrame) -> "PatsyEncoder":
        dtypes: dict[Hashable, Any] = {}
        levels: dict[Hashable, tuple[Any, ...]] = {}
        for factor, details in info.factor_infos.items():
            code = getattr(factor, "code", factor.name())
            scope = upstream.read_factor_state(details).variables
            dtypes |= _read_variables(code, frame, scope, scope)
            if details.type == "categorical":
                levels |= _factor_levels(code, frame, details.categories)
        return cls(info, dtypes, levels, len(info.column_names))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spec": patsy_state.state_of(self.spec, self.dtypes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, spec=patsy_state.design_info(state["spec"]))

    @property
    def _codes(self) -> list[str]:
        return [factor.name() for factor in self.spec.factor_infos]

    def _evaluate(self, table: pd.DataFrame) -> Any:
        import patsy

        for name, dtype in self.dtypes.items():
            if isinstance(dtype, pd.CategoricalDtype) and self.levels.get(name) not in (
                None,
                tuple(dtype.categories),
            ):
                table[name] = table[name].astype(object)
        keep_all = patsy.NAAction(NA_types=[])
        return patsy.build_design_matrices([self.spec], table, NA_action=keep_all)[0]

    def _evaluate_dropping_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        import patsy

        return patsy.build_design_matrices([self.spec], frame, return_type="dataframe")[0]


@dataclass(frozen=True, eq=False)
class FormulaicEncoder(FormulaEncoder):
    context: dict[str, Any]  # the caller's functions and constants that the formula uses

    @classmethod
    def of(cls, spec: Any, frame: pd.DataFrame, scope: Scope) -> "FormulaicEncoder":
        dtypes: dict[Hashable, Any] = {}
        levels: dict[Hashable, tuple[Any, ...]] = {}
        from_caller = {
            str(name).partition(".")[0] for name in spec.variables_by_source.get("context", ())
        }
        visible = {name: scope[name] for name in from_caller if name in scope}
        not_columns = {
            str(name).partition(".")[0]
            for source, names in spec.variables_by_source.items()
            for name in names
            if source not in ("data", None)
        }
        for factor in sorted(spec.factors, key=str):
            code = f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr
            dtypes |= _read_variables(code, frame, visible, not_columns)
            state = spec.encoder_state.get(factor.expr, (None, {}))[1]
            if "categories" in state:
                levels |= _factor_levels(code, frame, state["categories"])
        context = {name: value for name, value in visible.items() if name not in dtypes}
        return cls(spec, dtypes, levels, len(spec.column_names), context)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "context": {k: patsy_state.portable(v) for k, v in self.context.items()}
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        context = {name: patsy_state.revived(value) for name, value in state["context"].items()}
        vars(self).update(state, context=context)

    @property
    def _codes(self) -> list[str]:
        return [factor.expr for factor in self.spec.factors]

    def _evaluate(self, table: pd.DataFrame) -> Any:
        return self.spec.get_model_matrix(table, context=self.context, na_action="ignore")

    def _evaluate_dropping_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.spec.get_model_matrix(frame, context=self.context, na_action="drop")


def _read_variables(
    code: str, frame: pd.DataFrame, scope: Scope, not_columns: Container[str]
) -> dict[Hashable, Any]:
    """Return the dtypes of the columns that a factor reads.

    A caller's vector counts as one, and so does a column that has since left the frame.
    """
    dtypes: dict[Hashable, Any] = {}
    has_own_names = re.search(r"\b(lambda|for)\b", code)
    for name in formula_names(code, frame.columns)[0]:
        if name in frame.columns:
            dtypes[name] = getattr(frame[name], "dtype", None)
        elif is_row_data(scope.get(name), len(frame)) or not (
            name in not_columns or hasattr(builtins, name) or has_own_names
        ):
            dtypes[name] = None
    return dtypes


def _factor_levels(code: str, frame: pd.DataFrame, levels: Any) -> dict[Hashable, tuple[Any, ...]]:
    """Return the levels by column, if the factor is a bare column or C() of one."""
    names = formula_names(code, frame.columns)[0]
    direct = names and names[0] in frame.columns and is_factor_of(code, names[0])
    return {names[0]: tuple(levels)} if direct else {}


def depends_on_other_rows(encoder: FormulaEncoder, table: pd.DataFrame | None) -> bool:
    """Say whether a term like I(x - x.mean()) would be recomputed from the new rows."""
    if "depends" not in encoder.findings and table is not None:
        encoder.findings["depends"] = encoder.computes and _differs_in_parts(encoder, table)
    return encoder.findings.get("depends", False)


def _differs_in_parts(encoder: Encoder, table: pd.DataFrame) -> bool:
    # Neighbours reveal lags and means within groups, and distant rows all that drifts.
    spread = np.arange(0, len(table), max(1, len(table) // 200))
    sample = table.iloc[np.union1d(spread, np.arange(min(len(table), 100)))]
    together = encoder.build(sample)
    parts = [slice(0, 1), slice(1, 4), slice(len(sample) // 2, None)]
    try:
        apart = np.vstack([encoder.build(sample.iloc[part]) for part in parts])
    except InputError:  # such as quantiles of one row
        return True
    expected = np.vstack([together[part] for part in parts])
    sizes = np.nan_to_num(abs(together), posinf=0).max(axis=0)
    return not np.allclose(apart, expected, rtol=1e-6, atol=1e-8 * sizes, equal_nan=True)
