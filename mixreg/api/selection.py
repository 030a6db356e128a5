"""Fits with several numbers of classes, side by side."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Source
from mixreg.adapters.lists import read_models
from mixreg.api.results import MixtureResults
from mixreg.arguments import unknown_keyword
from mixreg.engine.chains import cluster_threads
from mixreg.engine.workers import numerics
from mixreg.errors import FitError, InputError
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import fit_in_memory, task_ahead
from mixreg.fitting.record import Record
from mixreg.inference.resampling.cross_validation import Folds, cross_validate, require_every_answer
from mixreg.results.criteria import adjusted_bic
from mixreg.results.plots import canvas
from mixreg.search.default_search import Exploration, explore_through_joblib
from mixreg.search.strategy import count_of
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
}
DEFAULT_FOLDS = 5


class Selection:
    """What `select` returns.

    Attributes
    ----------
    table : DataFrame
        One row for each number of classes. docs/choosing-classes.md explains the columns.
    fits : dict
        The `MixtureResults` of each number of classes that could be fitted.
    criterion : str
        The criterion that chose `best`.
    best : MixtureResults
        The fit with the best criterion, among those without a collapsed class if there are any.
    """

    def __init__(
        self, table: pd.DataFrame, fits: dict[int, MixtureResults], criterion: str
    ) -> None:
        self.table, self.fits, self.criterion = table, fits, criterion
        scores = self._scores(criterion).dropna()
        if scores.empty:
            raise FitError("No mixture could be fitted to every fold. Use more folds, or BIC.")
        comparable = [k for k in scores.index if not fits[k]._record.has_collapsed]
        self.best = fits[(scores[comparable] if comparable else scores).idxmin()]

    def _scores(self, criterion: str) -> pd.Series:
        """Return the criterion on the scale of a deviance, on which lower is better."""
        return self.table[CRITERIA[criterion][0]] * (-2 if criterion == "cv" else 1)

    def __repr__(self) -> str:
        shares = dict.fromkeys(["entropy", "min_share"], "{:.3f}".format)
        numbers = self.table.drop(columns="warnings").reset_index()
        lines = [numbers.to_string(index=False, formatters=shares, float_format="{:.1f}".format)]
        name, latent = CRITERIA[self.criterion][1], self.best.latent
        edge = " That is the most that was tried." if 1 < latent == max(self.fits) else ""
        lines.append(f"Best by {name}: {arguments.counted(latent, 'class')}.{edge}")
        lines += [f"latent={k}: {text}" for k, text in self.table["warnings"].items() if text]
        return "\n".join(lines)

    def plot(self, criteria: str | Iterable[str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw criteria against the number of classes, and return the Matplotlib axes.

        Parameters
        ----------
        criteria : str or list of str, optional
            Any of "aic", "bic", "sabic", "icl" and "cv"; by default all that the table has.
        ax : Axes, optional
            Where to draw; by default a new figure.
        """
        known = [name for name, (column, _) in CRITERIA.items() if column in self.table]
        asked = known if criteria is None else [criteria] if isinstance(criteria, str) else criteria
        names = [arguments.choice("criteria", name, known) for name in asked]
        with canvas.drawing(ax) as ax:
            for name in names:
                # Colours belong to classes, so criteria differ by marker.
                marker, colour = (
                    "os^Dv"[known.index(name)],
                    "0" if name == self.criterion else "0.6",
                )
                scores = self._scores(name)
                ax.plot(scores.index, scores, marker=marker, color=colour, label=CRITERIA[name][1])
            ax.axvline(self.best.latent, color="0", linestyle=":", linewidth=1)
            ax.set(xlabel="Number of classes", ylabel="Criterion (lower is better)")
            ax.set_xticks(list(self.table.index))
            ax.legend()
        return ax


def select(
    model: Any,
    latent: Iterable[int] = range(1, 6),
    criterion: str = "bic",
    *,
    cv: int | None = None,
    **em_arguments: Any,
) -> Selection:
    """Fit a mixture with each number of classes, and compare the fits.

    Each fit also starts from splits of the one before. Warnings are not raised, but are listed in
    the table and kept in each fit's `diagnostics`.

    Parameters
    ----------
    model : statsmodels model or result
        As for `em`. The last model of a list is repeated, and numbers of classes below the
        length of the list are left out.
    latent : iterable of int
        The numbers of classes.
    criterion : {"bic", "aic", "sabic", "icl", "cv"}
        What chooses `best`. "sabic" is BIC with (`n_units` + 2) / 24 in place of `n_units`.
    cv : int, optional
        Add the log-likelihood cross-validated over this many folds of whole units, or of whole
        `cov_groups`. ``criterion="cv"`` implies 5.
    **em_arguments
        Any arguments of `em`, except `start` and `init_prob`.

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
    replace(options, latent=counts[-1]).check()
    source = read_models(model, scope)
    if not (counts := [count for count in counts if count >= len(source.parts)]):
        raise InputError(
            f"The list has {len(source.parts)} models, one for each class, so latent must reach "
            f"at least {len(source.parts)}. Further classes repeat the last model."
        )

    records: dict[int, Record] = {}
    refusals: dict[int, InputError | FitError] = {}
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
    if not records:  # then the fault does not lie in the number of classes
        raise refusals[counts[0]]
    fits = {count: MixtureResults(record) for count, record in records.items()}
    table = _table(fits, refusals)
    if cv is not None:
        scores = pd.Series(_cross_validated(list(records.values()), options, cv), list(records))
        table.insert(table.columns.get_loc("entropy"), "cv_llf", scores)
    return Selection(table, fits, criterion)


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
            raise unknown_keyword("select", name, [*valid, "criterion", "cv"])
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
            "warnings": " ".join(messages),
        }
    rows |= {count: {"warnings": f"Not fitted. {error}"} for count, error in refusals.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="latent")).sort_index()


def _cross_validated(records: list[Record], options: Options, count: int) -> np.ndarray:
    from mixreg.results.bootstrap import refitter_of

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
