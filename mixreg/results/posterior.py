"""MCMC from a fit, and what it returns."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.arguments import counted, listing
from mixreg.arrays import Floats
from mixreg.engine.progress import is_interactive
from mixreg.engine.workers import numerics
from mixreg.errors import ConvergenceWarning, IdentificationWarning, InputError, callers_level
from mixreg.fitting.record import Record
from mixreg.fitting.revisit import with_weak_penalty
from mixreg.inference.alignment import aligned
from mixreg.inference.estimate import Estimate
from mixreg.inference.resampling.principal_axes import params_like
from mixreg.inference.sampler import Chains, require_nutpie, sample
from mixreg.inference.variance.covariance import tangent_basis
from mixreg.mixture.equations import equations_of
from mixreg.mixture.unknowns import Unknowns
from mixreg.results.draws import Draws
from mixreg.results.text.report import Summary, Table
from mixreg.results.text.wording import limit_names, number
from mixreg.results.without_errors import refuse_lasso

# Chains disagree from this R-hat on, and the tails need about this many effective draws.
DISAGREEMENT = 1.05
FEW_DRAWS = 100
TOLERATED_DIVERGENCES = 0.01
# Chains also begin at optima that are this close to the best.
PLAUSIBLE = 3.0


class Posterior(Draws):
    """Draws from the posterior distribution, with equal-tailed credible intervals.

    `draws` is indexed by chain and draw.

    Attributes
    ----------
    r_hat, ess : Series
        For each parameter and share, the rank-normalised split R-hat and the bulk effective
        sample size. A fixed parameter has NaN.
    n_divergent : int
        The draws whose trajectories diverged.
    """

    _by_median = True

    def __init__(
        self, record: Record, draws: pd.DataFrame, n_params: int, chains: Chains, prior: str
    ) -> None:
        super().__init__(record, draws.median(), draws, n_params)
        self._statistics = {"lp": chains.objective, "diverging": chains.diverging}
        self._prior, self.n_divergent = prior, int(chains.diverging.sum())
        arviz, varying = _arviz(), draws.loc[:, draws.std() > 1e-12 * draws.abs().mean()]
        by_chain = {name: self._by_chain(name) for name in varying}
        # R-hat splits each chain, so one chain is compared with itself.
        halves = {
            name: np.vstack(np.split(x[:, : x.shape[1] // 2 * 2], 2, 1)) if len(x) < 2 else x
            for name, x in by_chain.items()
        }
        self.r_hat = pd.Series(
            {name: arviz.rhat(x) for name, x in halves.items()}, draws.columns, float
        )
        self.ess = pd.Series(
            {name: arviz.ess(x) for name, x in by_chain.items()}, draws.columns, float
        )

    def _by_chain(self, name: str) -> Floats:
        return self._draws[name].to_numpy().reshape(self._statistics["lp"].shape)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the posterior median, deviation, interval, R-hat and effective size of each."""
        return (
            super()
            .summary_frame(alpha)
            .drop(columns="draws")
            .assign(r_hat=self.r_hat, ess=self.ess)
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table, with ``as_text``, ``as_html`` and ``as_latex``."""
        rows = [
            [
                name,
                *map(number, values),
                *(["", ""] if np.isnan(ess) else [f"{r_hat:.2f}", f"{ess:,.0f}"]),
            ]
            for name, *values, r_hat, ess in self.summary_frame(alpha).itertuples()
        ]
        header = ["", "median", "sd", *limit_names(alpha), "R-hat", "ESS"]
        chains, draws = self._statistics["lp"].shape
        origin = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
        notes = [f"Equal-tailed intervals from {origin}, with {self._prior} as the prior."]
        notes += [f"Warning: {fault}" for fault in self._faults()]
        return Summary("Posterior distribution", [Table("", header, rows)], notes)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ data, with a variable for each parameter and share."""
        groups: dict[str, Any] = {"posterior": {name: self._by_chain(name) for name in self._draws}}
        groups["sample_stats"] = self._statistics
        arviz = _arviz()
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def _faults(self) -> list[str]:
        faults, more = [], "Raise draws; if that does not help, use fewer classes."
        if len(apart := self.r_hat[self.r_hat > DISAGREEMENT]):
            faults.append(
                f"The chains disagree on {listing(apart.index, 8)}, with an R-hat of up to "
                f"{apart.max():.2f}, so the intervals cannot be trusted. {more}"
            )
        elif len(few := self.ess[self.ess < FEW_DRAWS]):
            faults.append(
                f"The chains are worth only {few.min():.0f} independent draws of "
                f"{listing(few.index, 8)}, so the limits are imprecise. Raise draws."
            )
        if self.n_divergent > TOLERATED_DIVERGENCES * len(self._draws):
            faults.append(
                f"{self.n_divergent:,} of {counted(len(self._draws), 'draw')} diverged, so the "
                "chains may have missed part of the posterior. Use fewer classes, or a stronger "
                "Penalty."
            )
        return faults


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version on import
        require_nutpie()
        import arviz
    return arviz


def mcmc(record: Record, draws: int, chains: int, rng: Any, verbose: bool | None) -> Posterior:
    draws = arguments.whole_number("draws", draws, 10)
    chains = arguments.whole_number("chains", chains, 1)
    shows_bar = is_interactive() if verbose is None else arguments.flag("verbose", verbose)
    seed = int(arguments.generator(rng).integers(2**32))
    _check(record)
    _arviz()
    mode = record if record.mixture.prior is not None else with_weak_penalty(record)
    if mode.covariance.structural.size:
        warnings.warn(
            "The model is not identified, so some intervals show the prior alone. See "
            "fit.diagnostics.",
            IdentificationWarning,
            stacklevel=callers_level(),
        )
    for finding in mode.diagnostics if mode is not record else ():
        if finding.kind == "penalised_variance":  # the user has not seen this fit
            warnings.warn(finding.message, finding.category, stacklevel=callers_level())
    with numerics():
        starts = np.resize(_plausible(mode), (chains, *mode.estimate.params.shape))
        found = sample(mode.estimate, _root(mode), starts, draws, seed, shows_bar)
        values = _natural(record.estimate, found.params.reshape(-1, *found.params.shape[2:]))
    naming = record.naming
    index = pd.MultiIndex.from_product(
        [range(1, chains + 1), range(1, draws + 1)], names=["chain", "draw"]
    )
    values = values[:, [*naming.order, *range(-len(naming.derived_names), 0)]]
    table = pd.DataFrame(values, index, [*naming.index, *naming.derived_names])
    prior = "the weak penalty" if record.mixture.prior is None else "the fit's penalty"
    posterior = Posterior(record, table, len(naming.index), found, prior)
    for fault in posterior._faults():
        warnings.warn(fault, ConvergenceWarning, stacklevel=callers_level())
    return posterior


def _check(record: Record) -> None:
    refuse_lasso(record, "mcmc")
    if record.covariance.kind in ("robust", "survey"):
        raise InputError(
            f"A posterior takes the likelihood as true, so it cannot honour cov_type="
            f"{record.covariance.kind!r}, sample_weights or cov_groups. Use "
            "fit.conf_int(method='profile'), which does, or fit without them."
        )
    if (surface := record.mixture.surface) is not None and surface.curved.any():
        raise InputError(
            "MCMC is not available with these constraints, which are not linear in the "
            "coefficients, log scales and logits. Use fit.conf_int(method='profile')."
        )


def _plausible(mode: Record) -> Floats:
    """Return the optima at which chains begin, so that R-hat can show a gap between them."""
    if (optima := mode.evidence.optima) is None:
        return mode.estimate.params[None]
    others = optima.params[1:][(optima.regular & (optima.gains > -PLAUSIBLE))[1:]]
    return aligned(mode.estimate, np.array([mode.estimate.params, *others]))


def _root(mode: Record) -> Floats:
    """Return directions that span the free parameters, each about one posterior deviation long."""
    estimate, basis = mode.estimate, tangent_basis(mode.estimate)
    basis = basis[:, basis.any(axis=0)]
    observed = basis.T @ estimate.statistics.observed_information()[0] @ basis
    lengths = np.sqrt(np.diag(basis.T @ estimate.statistics.complete_information()[0] @ basis))
    values, axes = np.linalg.eigh(observed / lengths / lengths[:, None])
    return basis @ (axes / lengths[:, None] / np.sqrt(np.maximum(abs(values), 1e-4)))


def _natural(estimate: Estimate, params: Floats) -> Floats:
    """Return natural parameters and then shares, with the classes in the estimate's order."""
    params, unknowns = aligned(estimate, params), Unknowns.on(estimate.coordinates, estimate.data)
    if estimate.mixture.surface is None:
        params = np.array(
            [params_like(replace(estimate, params=one), estimate.params) for one in params]
        )
    every = np.arange(estimate.mixture.n_params + unknowns.n_derived)
    batches = np.array_split(params, -(-len(params) * estimate.data.n_units // 1_000_000))
    values = np.vstack([unknowns.values(batch, every) for batch in batches if len(batch)])
    if (equations := equations_of(estimate.mixture)) is not None:
        values[:, list(equations.fixed)] = list(equations.fixed.values())
    return values
