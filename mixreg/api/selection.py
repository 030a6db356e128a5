"""Fits with several numbers of classes, side by side."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Source
from mixreg.adapters.lists import read_models
from mixreg.api.likelihood_ratio import lr_test
from mixreg.api.results import MixtureResults
from mixreg.arguments import unknown_keyword
from mixreg.engine.chains import cluster_threads
from mixreg.engine.workers import numerics
from mixreg.errors import FitError, InputError, MixregWarning, UnsupportedModelError
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import fit_in_memory, task_ahead
from mixreg.fitting.record import Record
from mixreg.inference.resampling.cross_validation import Folds, cross_validate, require_every_answer
from mixreg.inference.resampling.replicates import Replicates
from mixreg.membership.specifications import TwoLevel
from mixreg.results.comparability import check_measures, difference_in_data
from mixreg.results.criteria import adjusted_bic, awe, caic, entropy_r2
from mixreg.results.plots import canvas
from mixreg.results.refits import refitter_of
from mixreg.search.default_search import Exploration, explore_through_joblib
from mixreg.search.strategy import count_of
from mixreg.tables.frames import index_in_order
from mixreg.tables.scope import Scope, caller_scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each criterion's column in the table, and its name in print.
CRITERIA = {
    "aic": ("aic", "AIC"),
    "bic": ("bic", "BIC"),
    "sabic": ("sabic", "Adjusted BIC"),
    "icl": ("icl", "ICL"),
    "cv": ("cv_llf", "-2 × cross-validated llf"),  # noqa: RUF001
    "caic": ("caic", "CAIC"),
    "awe": ("awe", "AWE"),
}
#: A plot has these only if they chose the best fit, or are asked for.
SELDOM_DRAWN = ("caic", "awe")
#: The columns that are printed below the criteria.
CLASSIFICATION = ("entropy", "entropy_r2", "min_share", "min_count", "n_best", "boot_p_value")
MARKERS = "os^Dv<>PX*ph+x"
DEFAULT_FOLDS = 5

Records = dict[int, Record]
Refusals = dict[int, InputError | FitError]


class Selection:
    """What `select` returns.

    Attributes
    ----------
    table : DataFrame
        One row for each number of classes, or each (model, number) of a dict of models.
        docs/choosing-classes.md explains the columns.
    fits : dict
        The `MixtureResults` of each row that could be fitted.
    criterion : str
        The criterion that chose `best`.
    best : MixtureResults
        The fit with the best criterion, among those without a collapsed class if there are any.
    """

    def __init__(
        self, table: pd.DataFrame, fits: dict[Any, MixtureResults], criterion: str
    ) -> None:
        self.table, self.fits, self.criterion = table, fits, criterion
        scores = self._scores(criterion).dropna()
        if scores.empty:
            raise FitError("No mixture could be fitted to every fold. Use more folds, or BIC.")
        collapsed = np.array([fits[key]._record.has_collapsed for key in scores.index])
        ranked = scores.index[np.lexsort((scores, collapsed))]
        self.best = fits[ranked[0]]
        if table.index.nlevels > 1:
            ranks = pd.Series(range(1, len(ranked) + 1), ranked, "Int64")
            table.insert(table.columns.get_loc("warnings"), "rank", ranks)

    @property
    def _best_key(self) -> Any:
        return next(key for key, fit in self.fits.items() if fit is self.best)

    def _scores(self, criterion: str) -> pd.Series:
        """Return the criterion on the scale of a deviance, on which lower is better."""
        return self.table[CRITERIA[criterion][0]] * (-2 if criterion == "cv" else 1)

    def _name(self, first: Any) -> str:
        """Return the words for a value of the first level of the table's index."""
        is_count = self.table.index.names[0] == "group_latent"
        return arguments.counted(first, "group class") if is_count else str(first)

    def _label(self, key: Any) -> str:
        *names, latent = key if isinstance(key, tuple) else (key,)
        return ", ".join([*map(self._name, names), arguments.counted(latent, "class")])

    def __repr__(self) -> str:
        table, blocks = self.table.drop(columns="warnings"), []
        shares = dict.fromkeys(
            ["entropy", "entropy_r2", "min_share", "boot_p_value"], "{:.3f}".format
        )
        second = [name for name in CLASSIFICATION if name in table]
        for part in (table.drop(columns=second), table[second]):
            numbers = part.reset_index()
            blocks.append(
                numbers.to_string(index=False, formatters=shares, float_format="{:.1f}".format)
            )
        most = max(fit.latent for fit in self.fits.values())
        edge = " That is the most that was tried." if 1 < self.best.latent == most else ""
        lines = [f"Best by {CRITERIA[self.criterion][1]}: {self._label(self._best_key)}.{edge}"]
        places: dict[str, list[str]] = {}
        for key, text in self.table["warnings"].items():
            where = (
                f"{self._name(key[0])}, latent={key[1]}"
                if isinstance(key, tuple)
                else f"latent={key}"
            )
            places.setdefault(text, []).append(where)
        lines += [f"{'; '.join(where)}: {text}" for text, where in places.items() if text]
        return "\n".join(["\n\n".join(blocks), *lines])

    def plot(self, criteria: str | Iterable[str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw criteria against the number of classes, and return the Matplotlib axes.

        Parameters
        ----------
        criteria : str or list of str, optional
            Any of "aic", "bic", "sabic", "icl", "cv", "caic" and "awe"; by default the first five,
            and the one that chose `best`. Several models have a line each, of one criterion.
        ax : Axes, optional
            Where to draw; by default a new figure.
        """
        known = [name for name, (column, _) in CRITERIA.items() if column in self.table]
        has_models = self.table.index.nlevels > 1
        if criteria is None:
            usual = [] if has_models else [name for name in known if name not in SELDOM_DRAWN]
            criteria = dict.fromkeys([*usual, self.criterion])
        asked = [criteria] if isinstance(criteria, str) else criteria
        names = [arguments.choice("criteria", name, known) for name in asked]
        if has_models and len(names) != 1:
            raise InputError(
                "With a line for each model, criteria must be one name, such as 'bic'."
            )
        lines = [
            (known.index(name), CRITERIA[name][1], self._scores(name), name == self.criterion)
            for name in names
        ]
        measure = lines[0][1] if has_models else "Criterion"
        if has_models:
            by_model = enumerate(lines[0][2].groupby(level=0, sort=False))
            lines = [
                (
                    j,
                    canvas.verbatim(self._name(name)),
                    scores.droplevel(0),
                    name == self._best_key[0],
                )
                for j, (name, scores) in by_model
            ]
        with canvas.drawing(ax) as ax:
            for j, label, scores, is_chosen in lines:
                # Colours belong to classes, so lines differ by marker.
                marker, colour = MARKERS[j % len(MARKERS)], "0" if is_chosen else "0.6"
                ax.plot(scores.index, scores, marker=marker, color=colour, label=label)
            ax.axvline(self.best.latent, color="0", linestyle=":", linewidth=1)
            ax.set(xlabel="Number of classes", ylabel=f"{measure} (lower is better)")
            ax.set_xticks(list(self.table.index.unique("latent")))
            ax.legend()
        return ax


def select(
    model: Any,
    latent: Iterable[int] = range(1, 6),
    criterion: str = "bic",
    *,
    cv: int | None = None,
    n_boot: int | None = None,
    **em_arguments: Any,
) -> Selection:
    """Fit a mixture with each number of classes, and compare the fits.

    Each fit also starts from splits of the one before. Warnings are not raised, but are listed in
    the table and kept in each fit's `diagnostics`.

    Parameters
    ----------
    model : model, list or dict
        As for `em`. The last model of a list is repeated, and numbers of classes below the
        length of the list are left out. A dict of models of the same responses, such as
        covariance structures, gets each fitted with each number, and all ranked together.
    latent : iterable of int
        The numbers of classes.
    criterion : {"bic", "aic", "sabic", "caic", "awe", "icl", "cv"}
        What chooses `best`. "sabic" is BIC with (`n_units` + 2) / 24 in place of `n_units`.
    cv : int, optional
        Add the log-likelihood cross-validated over this many folds of whole units, or of whole
        `cov_groups`. ``criterion="cv"`` implies 5.
    n_boot : int, optional
        Add the p-value of `lr_test` with this many draws, for each number of classes against the
        one before it in the table.
    **em_arguments
        Any arguments of `em`, except `start` and `init_prob`. With
        ``membership=TwoLevel(groups, latent=range(1, 4))`` both numbers of classes vary.

    Returns
    -------
    Selection
        With `table`, `fits`, `best` and `plot`.

    Examples
    --------
    >>> import numpy as np, statsmodels.api as sm
    >>> visits = np.random.default_rng(1).poisson(np.repeat([1, 9], 200))
    >>> select(sm.Poisson(visits, np.ones((400, 1))), range(1, 4)).best.latent
    2
    """
    criterion, counts = arguments.choice("criterion", criterion, CRITERIA), _counts(latent)
    if cv is not None or criterion == "cv":
        cv = arguments.whole_number("cv", DEFAULT_FOLDS if cv is None else cv, 2)
    options, scope = _options(em_arguments), caller_scope()
    if isinstance(given := options.membership, TwoLevel) and isinstance(given.latent, tuple):
        return _over_group_classes(model, counts, options, scope, criterion, cv, n_boot)
    replace(options, latent=counts[-1]).check()
    if n_boot is not None:
        _check_bootstrap(n_boot, options)
    if not isinstance(model, Mapping):
        records, refusals = _fit_each(read_models(model, scope), counts, options, scope)
        if not records:  # then the fault does not lie in the number of classes
            raise next(iter(refusals.values()))
        return Selection(*_results(records, refusals, options, cv, n_boot), criterion)

    if not model:
        raise InputError("The dict of models is empty. Pass one such as {'full': model}.")
    sources = {name: read_models(one, scope) for name, one in model.items()}
    fitted: dict[Hashable, tuple[Records, Refusals]] = {}
    first = None
    for name, source in sources.items():
        fitted[name] = _fit_each(source, counts, options, scope)
        if record := next(iter(fitted[name][0].values()), None):
            first = first or (name, record)
            _require_same_data(*first, name, record)
    if first is None:
        raise next(iter(fitted[name][1].values()))
    results = {name: _results(*one, options, cv, n_boot) for name, one in fitted.items()}
    return _stacked(results, "model", criterion)


def _over_group_classes(
    model: Any,
    counts: list[int],
    options: Options,
    scope: Scope,
    criterion: str,
    cv: int | None,
    n_boot: int | None,
) -> Selection:
    if isinstance(model, Mapping):
        raise InputError(
            "select takes a dict of models or several numbers of group classes, but not both. "
            "Call it once for each model."
        )
    source, given = read_models(model, scope), options.membership
    results: dict[int, tuple[pd.DataFrame, dict[Any, MixtureResults]]] = {}
    for count in given.latent:
        own = replace(options, membership=replace(given, latent=count))
        replace(own, latent=counts[-1]).check()
        if n_boot is not None:
            _check_bootstrap(n_boot, own)
        # One class of units leaves nothing for the classes of groups to differ in.
        if useful := [one for one in counts if one > 1 or count == given.latent[0]]:
            records, refusals = _fit_each(source, useful, own, scope)
            if not (records or results):
                raise next(iter(refusals.values()))
            results[count] = _results(records, refusals, own, cv, n_boot)
    return _stacked(results, "group_latent", criterion)


def _stacked(
    results: Mapping[Any, tuple[pd.DataFrame, dict[Any, MixtureResults]]],
    level: str,
    criterion: str,
) -> Selection:
    fits = {(name, k): fit for name, (_, own) in results.items() for k, fit in own.items()}
    table = pd.concat([table for table, _ in results.values()])
    keys = [(name, k) for name, (own, _) in results.items() for k in own.index]
    table = table[[*table.columns.drop("warnings"), "warnings"]]
    return Selection(table.set_axis(index_in_order(keys, [level, "latent"])), fits, criterion)


def _fit_each(
    source: Source, counts: list[int], options: Options, scope: Scope
) -> tuple[Records, Refusals]:
    if not (counts := [count for count in counts if count >= len(source.parts)]):
        raise InputError(
            f"The list has {len(source.parts)} models, one for each class, so latent must reach "
            f"at least {len(source.parts)}. Further classes repeat the last model."
        )
    records: Records = {}
    refusals: Refusals = {}
    smaller, explored = None, _search_on_cluster(source, options, scope, counts)
    for count in counts:
        try:
            own = replace(options, latent=count)
            smaller = fit_in_memory(
                source.repeating(count), own, scope, smaller, explored.get(count)
            )
            records[count] = smaller
        except (InputError, FitError) as error:
            refusals[count] = error
    return records, refusals


def _results(
    records: Records, refusals: Refusals, options: Options, cv: int | None, n_boot: int | None
) -> tuple[pd.DataFrame, dict[Any, MixtureResults]]:
    fits = {count: MixtureResults(record) for count, record in records.items()}
    table = _table(fits, refusals)
    if cv is not None and records:
        scores = pd.Series(_cross_validated(list(records.values()), options, cv), list(records))
        table.insert(table.columns.get_loc("entropy"), "cv_llf", scores)
    if n_boot is not None:
        table.insert(table.columns.get_loc("warnings"), "boot_p_value", np.nan)
        for fewer, count in pairwise(fits):
            p_value, notes = _bootstrap_test(fits[fewer], fits[count], n_boot, options)
            table.loc[count, "boot_p_value"] = p_value
            table.loc[count, "warnings"] = " ".join([table["warnings"][count], *notes]).strip()
    return table, fits


def _check_bootstrap(n_boot: int, options: Options) -> None:
    Replicates(n_boot, options.rng, options.n_jobs, None)
    if options.is_survey:
        raise InputError(
            "n_boot draws independent units from the model, which ignores a survey's design. "
            "Use criterion='cv', which keeps primary units whole."
        )


def _bootstrap_test(
    smaller: MixtureResults, larger: MixtureResults, n_boot: int, options: Options
) -> tuple[float, list[str]]:
    """Return the p-value, and what `lr_test` warned of or refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MixregWarning)
        try:
            test = lr_test(smaller, larger, n_boot, rng=options.rng, n_jobs=options.n_jobs)
        except (InputError, FitError, UnsupportedModelError) as error:
            return np.nan, [f"No bootstrap test against {smaller.latent}: {error}"]
    return test.pvalue, [str(one.message) for one in caught]


def _require_same_data(name: Hashable, record: Record, other_name: Hashable, other: Record) -> None:
    if what := difference_in_data(record, other):
        raise InputError(
            f"The models {name!r} and {other_name!r} differ in their {what}, so their criteria "
            "cannot be compared. Build all from the same rows, and from the same responses in "
            "the same order."
        )
    check_measures(record, other, (repr(name), repr(other_name)))


def _search_on_cluster(
    source: Source, options: Options, scope: Scope, counts: list[int]
) -> dict[int, Exploration | None]:
    """Run the searches side by side. An error is left for the fit itself to meet and report."""
    if not cluster_threads() or count_of(options.long_form) is not None:
        return {}
    tasks = {}
    for count in reversed([count for count in counts if count > 1]):  # the longest first
        with suppress(InputError, FitError):
            tasks[count] = task_ahead(
                source.repeating(count), replace(options, latent=count), scope
            )
    return dict(zip(tasks, explore_through_joblib(list(tasks.values())), strict=True))


def _counts(latent: Any) -> list[int]:
    counts = list(latent) if isinstance(latent, Iterable) and not isinstance(latent, str) else []
    if not counts:
        raise InputError(
            f"latent must hold the numbers of classes to compare, such as range(1, 6), not "
            f"{latent!r}."
        )
    return sorted({arguments.whole_number("latent", count, 1) for count in counts})


def _options(given: Mapping[str, Any]) -> Options:
    valid = [name for name in Options.names() if name not in ("latent", "start", "init_prob")]
    for name, value in given.items():
        if name not in Options.names():
            raise unknown_keyword("select", name, [*valid, "criterion", "cv", "n_boot"])
        if name not in valid and value is not None:
            raise InputError(f"{name} suits only one number of classes. Leave it out of select().")
    options = Options(**given)
    if isinstance(options.rng, int | np.integer):
        return options
    # With a seed, no fit's draws depend on those of another, or on where it runs.
    return replace(options, rng=int(arguments.generator(options.rng).integers(2**32)))


def _table(fits: Mapping[int, MixtureResults], refusals: Mapping[int, Exception]) -> pd.DataFrame:
    rows: dict[int, dict[str, Any]] = {}
    highest = -np.inf
    for count, fit in fits.items():
        messages = [finding.message for finding in fit.diagnostics]
        if fit.llf < highest - 0.01:
            messages.append(
                "The log-likelihood is below that of fewer classes: higher optima were spurious, "
                "or the algorithm does not maximise it."
            )
        highest = max(highest, fit.llf)
        rows[count] = {
            "llf": fit.llf,
            "n_params": fit.n_params,
            "aic": fit.aic,
            "bic": fit.bic,
            "sabic": adjusted_bic(fit._record),
            "icl": fit.icl,
            "entropy": fit.entropy,
            "min_share": fit.priors.min(),
            "n_best": fit.n_best,
            "caic": caic(fit._record),
            "awe": awe(fit._record),
            "entropy_r2": entropy_r2(fit._record),
            "min_count": fit.classification_quality["assigned"].min(),
            "warnings": " ".join(messages),
        }
    rows |= {count: {"warnings": f"Not fitted. {error}"} for count, error in refusals.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="latent")).sort_index()


def _cross_validated(records: list[Record], options: Options, count: int) -> np.ndarray:
    rng = arguments.generator(options.rng)
    seed = int(rng.integers(2**32))
    with numerics():
        # Every number of classes gets the same folds.
        folds = [
            Folds(one.block, one.cov_groups, one.sampling, count, np.random.default_rng(seed))
            for one in (record.sample for record in records)
        ]
        sample = records[0].sample
        for factor, own in zip(records[0].mixture.factors, sample.factors or [sample], strict=True):
            fitted = (factor.block(rows) for rows, _ in folds[0])
            require_every_answer(own.adapter.family, own.adapter.outcomes, own.block, fitted)
        refitters = [refitter_of(record, options.long_form) for record in records]
        return cross_validate(refitters, folds, rng)
