"""`compare`: several fits in one table."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd

from mixreg import arguments
from mixreg.api.pooling import Pooled
from mixreg.api.results import MixtureResults
from mixreg.api.selection import Selection
from mixreg.errors import InputError
from mixreg.results.comparison import layout, one_class, panel
from mixreg.results.comparison.table import Comparison
from mixreg.results.draws import Draws
from mixreg.results.interpretation.profiles import Profile
from mixreg.results.intervals import METHODS
from mixreg.results.three_step import ThreeStep

STARS = (0.05, 0.01, 0.001)


@arguments.checks_keywords
def compare(
    fits: Any,
    *,
    labels: Mapping[str, str] | None = None,
    terms: Any = None,
    stars: bool | Iterable[float] = False,
    intervals: bool | str = False,
    alpha: float = 0.05,
    exp: bool = False,
    digits: int | None = None,
    title: str = "",
) -> Comparison:
    """Lay fits side by side for a paper, with a column for each class and their terms aligned.

    Under the coefficients come the membership model, the shares and the statistics of each fit.

    Parameters
    ----------
    fits : list, dict or one fit
        Results of `em`, `three_step`, `pool` and statsmodels, or the result of `select` for all
        its fits. The keys of a dict head the columns. Tables from `margins`, `wtp` and
        `profile`, or from `frequencies`, may take the place of fits. The `table` of `select`, or
        some of its columns, gives a row for each number of classes.
    labels : dict, optional
        What to print for a term or a statistic. Terms with the same label share a row.
    terms : list of str, optional
        The terms to show, in this order. By default all.
    stars : bool or list of float
        Mark p-values below 0.05, 0.01 and 0.001, or below these levels. Each fit's own tests are
        used. Scales, probabilities and shares have none.
    intervals : bool or {"wald", "profile"}
        Show confidence intervals in place of standard errors. True means "wald". "profile" gives
        the results of `em` profile likelihood intervals, and leaves other fits their own.
    alpha : float
        One less the level of the intervals.
    exp : bool
        Exponentiate the coefficients, for rate ratios and odds ratios.
    digits : int, optional
        The decimals: by default 3 for estimates, and 1 for frequencies and criteria.
    title : str
        The caption.

    Returns
    -------
    Comparison
        With `as_text`, `as_html`, `as_latex`, `to_frame`, and `save` for Word and Excel too.

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> from mixreg import datasets, em
    >>> base = smf.ols("yn ~ x", datasets.lines(200)).fit()
    >>> table = compare({"OLS": base, "Mixture": em(base)}, stars=True)
    >>> table.to_frame().columns.tolist()
    [('OLS', ''), ('Mixture', 'Class 1'), ('Mixture', 'Class 2')]
    """
    found = _by_name(fits)
    tables = [one for one in found.values() if isinstance(one, pd.DataFrame)]
    n_counted = sum({"observed", "fitted"} <= set(table) for table in tables)
    if 0 < n_counted < len(found):
        raise InputError("fits mixes frequencies with estimates. Make a table of each.")
    if not isinstance(title, str):
        raise InputError(f"title must be a string, not {title!r}.")
    digits = None if digits is None else arguments.whole_number("digits", digits, 0)
    style = layout.Style(
        _labels(labels),
        terms,
        _levels(stars),
        _method(intervals, found.values()),
        arguments.level(alpha),
        not tables,
        arguments.flag("exp", exp),
        (1 if n_counted else 3) if digits is None else digits,
        title,
    )
    if tables and (exp or alpha != 0.05):
        raise InputError(
            "A DataFrame in fits is shown as it is. Leave out exp, and pass alpha to the method "
            "that makes the table."
        )
    if isinstance(fits, pd.DataFrame) and "latent" in fits.index.names and "estimate" not in fits:
        return Comparison(layout.of_criteria(fits, style, digits))
    if n_counted:
        return Comparison(layout.of_frequencies(found, style))
    panels = {name: _panel(fit, name, style) for name, fit in found.items()}
    return Comparison(layout.of_estimates(panels, style))


def _by_name(fits: Any) -> dict[str, Any]:
    if isinstance(fits, Selection):
        fits = {fits._label(key): fit for key, fit in fits.fits.items()}
    if isinstance(fits, Mapping):
        found = {_name(key, fit): fit for key, fit in fits.items()}
        if len(found) < len(fits):
            raise InputError("Some keys of fits print alike. Give each fit a name of its own.")
    elif isinstance(fits, Iterable) and not isinstance(fits, str | pd.DataFrame):
        found = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    else:
        found = {"": fits}
    if not found:
        raise InputError("fits is empty. Pass a list or a dict of results.")
    return {name: one.table if isinstance(one, Profile) else one for name, one in found.items()}


def _name(key: Any, fit: Any) -> str:
    counts_classes = isinstance(key, Integral) and key == getattr(fit, "latent", None)
    return arguments.counted(key, "class") if counts_classes else str(key)


def _panel(fit: Any, name: str, style: layout.Style) -> panel.Panel:
    where = f"The fit {name!r}" if name else "fits"
    if isinstance(fit, MixtureResults):
        return panel.of_mixture(fit._record, style.alpha, style.exp, style.intervals or "wald")
    if isinstance(fit, ThreeStep):
        return panel.of_third_step(fit._step, fit.table(style.alpha, style.exp))
    if isinstance(fit, Pooled):
        records = [one._record for one in fit.fits]
        return panel.of_imputations(records, fit.table(style.alpha, style.exp), bool(fit.doubtful))
    if isinstance(fit, pd.DataFrame) and len(fit):
        if style.stars and "p_value" not in fit:
            raise InputError(f"{where} has no p-values for stars. Use intervals=True instead.")
        return panel.of_effects(fit, where)
    if one_class.is_result(fit):
        return one_class.of_statsmodels(fit, style.alpha, style.exp)
    if isinstance(fit, Draws):
        raise InputError(
            f"{where} is a {type(fit).__name__}. Pass a table from its margins(), wtp() or "
            "delta(), such as delta(lambda params: params) for the parameters."
        )
    remedy = (
        "Call its fit() first" if hasattr(fit, "fit") else "Pass results of em() or statsmodels"
    )
    raise InputError(f"{where} is a {type(fit).__name__}, which holds no estimates. {remedy}.")


def _method(intervals: Any, fits: Iterable[Any]) -> str | None:
    if not isinstance(intervals, str):
        return "wald" if arguments.flag("intervals", intervals) else None
    method = arguments.choice("intervals", intervals, METHODS)
    if method == "profile" and not any(isinstance(fit, MixtureResults) for fit in fits):
        raise InputError(
            "Only the results of em() have profile intervals, and fits has none. Use "
            "intervals=True."
        )
    return method


def _labels(labels: Any) -> dict[str, str]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(x, str) for x in labels.values()):
        raise InputError(f"labels must be a dict such as {{'educ': 'Education'}}, not {labels!r}.")
    return dict(labels)


def _levels(stars: Any) -> tuple[float, ...]:
    if not isinstance(stars, Iterable):
        return STARS if arguments.flag("stars", stars) else ()
    levels = list(stars)
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise InputError(f"stars must be True or levels such as [0.1, 0.05, 0.01], not {stars!r}.")
    return tuple(sorted(set(levels), reverse=True))
