"""The front door."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mixreg.adapters.lists import read_models
from mixreg.api.results import MixtureResults, announced, with_records
from mixreg.arguments import checks_keywords
from mixreg.fitting.options import Options
from mixreg.fitting.pipeline import fit_in_memory
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.penalties.weights import Penalty
from mixreg.search.strategy import Strategy
from mixreg.tables.scope import caller_scope


@checks_keywords
def em(
    model: Any,
    latent: int = 2,
    algo: str | Sequence[str] = "em",
    init_method: str | Callable[..., Any] = "kmeans",
    *,
    concomitant: str | Mapping[str, Any] | None = None,
    cluster_by: Any = None,
    common: str | Iterable[str] = (),
    constraints: Any = None,
    penalty: str | Penalty | None = None,
    membership: Markov | TwoLevel | None = None,
    known_labels: Any = None,
    freq_weights: Any = None,
    sample_weights: Any = None,
    data: Any = None,
    missing: str = "raise",
    n_starts: int | str = "auto",
    effort: float = 1,
    init_prob: Sequence[float] | None = None,
    start: Any = None,
    strategy: Strategy | None = None,
    use_optim: bool = False,
    optim_start: str = "random",
    max_iter: int = 500,
    abs_tol: float = 1e-4,
    cov_type: str | None = None,
    cov_groups: Any = None,
    cov_strata: Any = None,
    cov_fpc: Any = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> MixtureResults:
    """Fit a finite mixture of a statsmodels model by maximum likelihood.

    A *unit* is what has one class: a row, a choice set, or all rows that share a `cluster_by`
    value. An argument that gives one value for each row takes a column name, an array or a Series.

    Parameters
    ----------
    model : statsmodels model or result
        OLS, GLM, ConditionalLogit or any other of docs/models.md, fitted or not, from the
        formula or the array API. It is never changed or refitted. A list gives each class its
        own model of the same response.
    latent : int
        The number of classes. If it is above the length of a list, the last model is repeated.
    algo : {"em", "cem", "sem"} or a sequence of them
        CEM ends when its labels repeat. SEM runs `max_iter` iterations and returns its best.
    init_method : str or callable
        The named start: "kmeans", "hc", "random", or another of docs/starts.md.
    concomitant : str or dict, optional
        ``"~ z"``, or ``{"formula": "~ z", "data": frame}``: a multinomial logit for the classes.
    cluster_by : column name, list of names or array, optional
        Rows with the same value share one class, and their densities multiply.
    common : list of str
        Coefficients, formula terms, or parameters such as "scale", "alpha" and "cov_re", to hold
        equal across classes.
    constraints : str or list of str, optional
        Linear equations in the names of `params` and in ``share1``, ``share2`` and so on, such as
        ``"c1.x = c2.x, c3.x = 0, share1 = 0.3"``, in any form that `MixtureResults.t_test` takes.
        Classes keep the numbers that the equations use.
    penalty : "weak" or Penalty, optional
        A mild penalty, under which no class collapses or separates. Use it when classes overlap,
        with ``conf_int(method="profile")``. ``Penalty(l1=)`` is the lasso. The default is plain
        maximum likelihood.
    membership : Markov or TwoLevel, optional
        Lets the class change between the rows of a `cluster_by` series, or gives groups of units
        classes of their own. By default each unit has one class, independently of the others.
    known_labels : column name or array, optional
        The class, from 1, of the units where it is known, and missing elsewhere.
    freq_weights, sample_weights : column name or array, optional
        One value for each unit. The first repeats units. The second is scaled to a mean of 1,
        and gives sandwich errors.
    data : DataFrame, optional
        Where column names are looked up before the model's own frame.
    missing : {"raise", "drop"}
        "drop" leaves out whole units that lack a concomitant, an id or a weight.
    n_starts : "auto" or int
        "auto" runs the named start and a search whose effort adapts to the data. A number runs
        exactly that many starts of `init_method`, and nothing else.
    effort : float
        Multiplies the patience and the cap of that search. Raise it after a `LocalOptimumWarning`.
    init_prob : sequence of float, optional
        The class shares of the named start.
    start : result, parameters, labels or posterior matrix, optional
        The only start. Labels count from 1. With ``max_iter=0`` the result is evaluated there.
    strategy : Strategy, optional
        The long form of `algo`, `init_method`, `n_starts`, `effort`, `max_iter` and `abs_tol`.
    use_optim : bool
        Make each M-step with ``scipy.optimize`` and analytic gradients.
    optim_start : {"random", "sample5"}
        The optimiser's first point: random, or the best of five after five EM steps each.
    max_iter : int
        The most iterations of any one run.
    abs_tol : float
        A run has converged when the log-likelihood that it is estimated to gain is below this.
    cov_type : {"hessian", "robust", "opg", "survey", "small_sample"}, optional
        By default a robust or clustered one-class fit passes that on; otherwise "hessian".
        "survey" gives design-based errors, with t and F tests; see docs/surveys.md.
    cov_groups : column name or array, optional
        Groups of whole units for the robust sandwich, or a survey's primary sampling units.
    cov_strata : column name, list of names or array, optional
        The survey's strata, within which `cov_groups` are nested. It implies "survey".
    cov_fpc : column name, array or number, optional
        The number of primary units in the population of each stratum. It implies "survey".
    rng : int, Generator or None
        The seed. The same call gives the same result, whatever `n_jobs` is.
    n_jobs : int, optional
        Threads; by default all cores for work that is large enough. -1 means all cores, and -2
        all but one.
    verbose : bool, optional
        By default, a progress bar after two seconds in a terminal or notebook. True also prints
        each iteration, and False nothing.

    Returns
    -------
    MixtureResults

    Examples
    --------
    >>> import numpy as np, pandas as pd, statsmodels.formula.api as smf
    >>> rng = np.random.default_rng(1)
    >>> x, second = rng.uniform(0, 3, 500), rng.random(500) < 0.3
    >>> y = np.where(second, 8 - x, 2 * x) + rng.normal(0, 0.2, 500)
    >>> fit = em(smf.ols("y ~ x", pd.DataFrame({"y": y, "x": x})).fit(), latent=2)
    >>> fit.coef.loc["x"].round().tolist()
    [2.0, -1.0]
    """
    given = {name: value for name, value in locals().items() if name != "model"}
    scope = caller_scope()
    options = Options(**with_records(given))
    return announced(fit_in_memory(read_models(model, scope), options, scope))
