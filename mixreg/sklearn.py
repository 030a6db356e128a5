"""A mixture of regressions as a scikit-learn estimator."""

import warnings
from keyword import iskeyword
from typing import Any, Self

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

from mixreg import arguments
from mixreg.adapters.lists import read_models
from mixreg.api.results import MixtureResults
from mixreg.arguments import counted
from mixreg.arrays import Floats
from mixreg.diagnostics.examination import OF_ERRORS
from mixreg.errors import DataWarning, InputError, MissingPackageError, callers_level
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import fit_in_memory
from mixreg.penalties.weights import Penalty

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import Tags, check_array
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise MissingPackageError(
        'mixreg.sklearn needs scikit-learn 1.6 or later. Install it: pip install "mixreg[sklearn]".'
    ) from error

__all__ = ["MixtureRegressor"]

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}
#: Routine with one-hot columns or in a grid search, or of no concern to predictions.
ROUTINE = {"aliased_columns", "too_many_classes", *OF_ERRORS}
# Residuals below this share of the response's size are rounding error.
EXACT_FIT = 1e-12


class MixtureRegressor(RegressorMixin, BaseEstimator):
    """A finite mixture of regressions, for pipelines and cross-validation.

    Parameters
    ----------
    latent : int
        The number of classes. If the rows are too few for them, it warns and fits fewer.
    family : {"gaussian", "poisson", "gamma"}
        The distribution within a class. The last two have a log link.
    penalty : "weak", Penalty or None
        As for `mixreg.em`, but weak by default. ``Penalty(l1=)`` is the lasso.
    concomitant : bool, or list of column names or positions
        The columns on which the class probabilities depend; True means all. With none, the mean
        of Gaussian classes is linear in `X`, and only the distribution around it is a mixture.
    common : list of str
        Columns, "Intercept" or "scale", to hold equal across classes. The columns of an array are
        called "x0", "x1" and so on.
    fit_intercept : bool
        Whether each class has an intercept.
    n_starts, max_iter, abs_tol, n_jobs
        As for `mixreg.em`.
    random_state : int, RandomState, Generator or None
        The seed of the search.

    Attributes
    ----------
    coef_ : ndarray of shape (classes, n_features)
        A column that is a combination of earlier ones has zeros, except under the lasso.
    intercept_, scale_, weights_ : ndarray of shape (classes,)
        The intercepts, the variances or dispersions, and the shares, from largest to smallest.
    membership_coef_ : ndarray of shape (classes, n_features)
    membership_intercept_ : ndarray of shape (classes,)
        The log odds of each class against the first.
    result_ : MixtureResults or None
        The whole fit. It is None if one line fits every row exactly, which leaves no likelihood.
    n_iter_, n_features_in_, feature_names_in_
        As elsewhere in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from mixreg.sklearn import MixtureRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, (300, 1))
    >>> y = abs(X[:, 0]) + rng.normal(0, 0.1, 300)
    >>> MixtureRegressor(concomitant=True).fit(X, y).predict([[-1.5], [1.0]]).round(1).tolist()
    [1.5, 1.0]
    """

    def __init__(
        self,
        latent: int = 2,
        *,
        family: str = "gaussian",
        penalty: str | Penalty | None = "weak",
        concomitant: Any = False,
        common: Any = (),
        fit_intercept: bool = True,
        n_starts: int | str = "auto",
        max_iter: int = 500,
        abs_tol: float = 1e-4,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.latent = latent
        self.family = family
        self.penalty = penalty
        self.concomitant = concomitant
        self.common = common
        self.fit_intercept = fit_intercept
        self.n_starts = n_starts
        self.max_iter = max_iter
        self.abs_tol = abs_tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the mixture. Whole weights repeat rows, and others are scaled to a mean of 1."""
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2)
        self._family = FAMILIES[arguments.choice("family", self.family, tuple(FAMILIES))]
        y, weights = y.astype(float), _weights(sample_weight, len(y))
        names = list(getattr(self, "feature_names_in_", _positional_names(X.shape[1])))
        design = pd.DataFrame(X, columns=names)
        if arguments.flag("fit_intercept", self.fit_intercept):
            design.insert(0, "Intercept", 1.0, allow_duplicates=True)
        gates = self._gates(names)
        options = self._options(X, gates, weights)
        options.check()

        line = None
        if self.family == "gaussian" and not (options.l1 and np.ptp(y)):
            line = _exact_line(design.to_numpy(), y, weights)
        if line is not None:
            _warn(
                "One line fits every row exactly, so there is one class and no variance. With "
                "more columns than rows, use penalty=Penalty(l1=)."
            )
            self.result_, self.n_iter_ = None, 1
            self._keep(line[None], np.zeros(1), np.ones(1), gates, np.zeros((1, 1 + len(gates))))
            return self

        n_slopes = 0 if options.l1 else np.linalg.matrix_rank(design) - self.fit_intercept
        options = self._with_supported_classes(options, weights, int(n_slopes), len(gates))
        model = sm.OLS(y, design) if self.family == "gaussian" else sm.GLM(y, design, self._family)
        self.result_ = fit = MixtureResults(fit_in_memory(read_models(model, {}), options, {}))
        for finding in fit.diagnostics:
            if finding.kind not in ROUTINE:
                warnings.warn(finding.message, finding.category, stacklevel=callers_level())
        self.n_iter_ = max(fit.n_iter, 1)
        params, terms = fit.params, ["Intercept", *gates.values()]
        logits = [[params.get(f"member{k}.{term}", 0.0) for term in terms] for k in fit.coef]
        scales = np.ones(fit.latent) if fit.scale is None else np.array(fit.scale)
        coef = np.nan_to_num(fit.coef.to_numpy().T)
        self._keep(coef, scales, np.array(fit.priors), gates, np.array(logits))
        return self

    def predict(self, X: Any) -> Floats:
        """Return the mean of the response, over the classes."""
        X = self._read(X)
        return np.vecdot(np.exp(self._log_priors(X)), self._means(X))

    def predict_classes(self, X: Any) -> Floats:
        """Return the mean of the response in each class, shaped (rows, classes)."""
        return self._means(self._read(X))

    def predict_weights(self, X: Any, y: Any = None) -> Floats:
        """Return the class probabilities, shaped (rows, classes). With `y` they are posterior."""
        logs = self._log_priors(self._read(X)) if y is None else self._log_joints(X, y)
        return special.softmax(logs, axis=1)

    def log_likelihood(self, X: Any, y: Any) -> float:
        """Return the mean log density. Use it as ``scoring=MixtureRegressor.log_likelihood``."""
        return float(special.logsumexp(self._log_joints(X, y), axis=1).mean())

    def _gates(self, names: list[str]) -> dict[int, str]:
        """Return the position of each concomitant, with a name that a formula can hold."""
        given = self.concomitant
        if given is None or isinstance(given, bool | np.bool_):
            given = range(len(names) if given else 0)
        places = {one: j for j, name in enumerate(names) for one in (j, name)}
        columns: list[Any] = [given] if np.isscalar(given) else list(given)
        if any(isinstance(one, bool | np.bool_) or one not in places for one in columns):
            raise InputError(
                "concomitant must be True, False, or a list of the positions or names of columns "
                f"({arguments.listing(names, 8)}), not {self.concomitant!r}."
            )
        if not all(
            name.isidentifier() and name.isascii() and not iskeyword(name) for name in names
        ):
            names = _positional_names(len(names))
        return {places[one]: names[places[one]] for one in columns}

    def _options(self, X: Floats, gates: dict[int, str], weights: Floats) -> Options:
        shared = ("latent", "penalty", "common", "n_starts", "max_iter", "abs_tol", "n_jobs")
        given = {name: getattr(self, name) for name in shared}
        if gates:
            table = pd.DataFrame({name: X[:, j] for j, name in gates.items()})
            given["concomitant"] = {"formula": f"~ {' + '.join(table)}", "data": table}
        if (weights != 1).any():
            given["sample_weights" if (weights % 1).any() else "freq_weights"] = weights
        seed = self.random_state
        seed = seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed
        return Options(**given, rng=seed, verbose=False)

    def _with_supported_classes(
        self, options: Options, weights: Floats, n_slopes: int, n_gates: int
    ) -> Options:
        """A small fold should not end a cross-validation."""
        n_rows = np.count_nonzero(weights) if (weights % 1).any() else int(weights.sum())
        per_class = n_slopes + self.fit_intercept + (self.family != "poisson") + n_gates + 1
        most = max(1, (n_rows + n_gates + 1) // per_class)
        if most < self.latent:
            _warn(
                f"{counted(n_rows, 'row')} cannot support {self.latent} classes, so the fit has "
                f"{most}. Use fewer columns, or penalty=Penalty(l1=)."
            )
        changes = {"latent": min(most, self.latent)}
        return options.changed(changes | ({"concomitant": None} if changes["latent"] == 1 else {}))

    def _keep(
        self, coef: Floats, scales: Floats, shares: Floats, gates: dict[int, str], logits: Floats
    ) -> None:
        self.coef_ = coef[:, int(self.fit_intercept) :]
        self.intercept_ = coef[:, 0] if self.fit_intercept else np.zeros(len(coef))
        self.scale_, self.weights_ = scales, shares
        self.membership_intercept_, self.membership_coef_ = logits[:, 0], np.zeros(self.coef_.shape)
        self.membership_coef_[:, list(gates)] = logits[:, 1:]

    def _read(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        return validate_data(self, X, dtype=float, reset=False)

    def _means(self, X: Floats) -> Floats:
        return self._family.link.inverse(X @ self.coef_.T + self.intercept_)

    def _log_priors(self, X: Floats) -> Floats:
        return special.log_softmax(X @ self.membership_coef_.T + self.membership_intercept_, axis=1)

    def _log_joints(self, X: Any, y: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, reset=False)
        if self.result_ is None:
            raise InputError(
                "One line fitted every row exactly, so there is no density. Fit to more rows, or "
                "with penalty=Penalty(l1=)."
            )
        classes = zip(self._means(X).T, self.scale_, strict=True)
        densities = [self._family.loglike_obs(y, mean, scale=scale) for mean, scale in classes]
        return self._log_priors(X) + np.transpose(densities)


def _positional_names(count: int) -> list[str]:
    return [f"x{j}" for j in range(count)]


def _weights(given: Any, n_rows: int) -> Floats:
    if given is None or np.isscalar(given):
        given = np.full(n_rows, 1.0 if given is None else given)
    weights = check_array(given, dtype=float, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (n_rows,) or (weights < 0).any() or not weights.any():
        raise InputError(
            f"sample_weight must hold one weight of 0 or more for each of the {n_rows:,} rows, "
            "and not all of them zero."
        )
    return weights


def _exact_line(design: Floats, y: Floats, weights: Floats) -> Floats | None:
    """Return the shortest coefficients that leave no residual, if there are any."""
    design, y = design[weights > 0], y[weights > 0]
    line = np.linalg.lstsq(design, y)[0]
    return line if abs(y - design @ line).max() <= EXACT_FIT * abs(y).max() else None


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=callers_level())
