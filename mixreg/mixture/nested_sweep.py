"""The sweep under a class model that ties the units of a nest together."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.membership.nested import Nested
from mixreg.mixture.model import Mixture
from mixreg.mixture.statistics import Statistics
from mixreg.mixture.sweep import Sweeper


class NestedSweeper:
    """Stands between two passes of an ordinary sweep over independent units with equal shares.

    The posterior of those units is the evidence. The class model turns it into weights, under
    which the second pass sums the family's statistics.
    """

    def __init__(self, mixture: Mixture, block: Block, apart: Sweeper) -> None:
        assert isinstance(mixture.class_model, Nested)
        self.mixture, self.block, self.apart = mixture, block, apart
        self.model: Nested = mixture.class_model

    def _split(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the parameters of the units apart, and the class model's."""
        q = self.mixture.n_theta
        apart = np.zeros((*params.shape[:-1], q + 1))
        apart[..., :q] = params[..., :q]
        return apart, params[..., q:]

    def evidence(self, params: Floats) -> Floats:
        return self.apart.posterior(self._split(params)[0])

    def posterior(self, params: Floats) -> Floats:
        weights = np.ones((len(params), self.block.n_nests))
        members = self._split(params)[1]
        found = self.model.expect(members, self.evidence(params), self.block, weights)
        return np.asarray(found.posterior / found.posterior.sum(axis=1, keepdims=True))

    def sweep(
        self,
        params: Floats,
        weights: Floats | None = None,
        information: bool = False,
        copies: Floats | None = None,
    ) -> Floats:
        """Under given weights the likelihood is not found, and `llf` repeats the objective."""
        mixture, block, model, q = self.mixture, self.block, self.model, self.mixture.n_theta
        apart, members = self._split(params)
        shares = np.ones((len(params), 1)) if copies is None else copies[:, block.nest_bounds[:-1]]
        nest_weights = block.nest_weights * shares
        if weights is None:
            evidence = self.apart.posterior(apart)
            found = model.expect(
                members, evidence.copy() if information else evidence, block, nest_weights
            )
        else:
            found = model.count(members, weights, block, nest_weights)
        own = Statistics(mixture.apart, self.apart.sweep(apart, found.posterior, False, copies))
        classes = model.derivatives(members, found, block)

        out = Statistics.zeros(mixture, len(params), information)
        for name in ("mass", "size", "curvature", "summary"):
            getattr(out, name)[:] = getattr(own, name)
        out.gradient[:, :, :q] = own.gradient[:, :, :q]
        out.gradient[:, :, q:] = classes.gradient.reshape(members.shape)
        out.membership[:] = classes.curvature
        # The units apart have shares of 1 / K, which are no part of this likelihood.
        total = np.vecdot(found.llf, nest_weights)
        total += np.log(mixture.latent) * (nest_weights @ np.diff(block.nest_bounds))
        total += own.llf if weights is None else own.objective + classes.value
        out.llf[:] = out.objective[:] = total
        if information:
            observed = model.derivatives(members, found, block, observed=True).curvature
            for start, each in enumerate(zip(evidence, found.posterior, nest_weights, strict=True)):
                out.information[start] = self._louis(params[start], observed[start], *each)
        return out.values

    def _scores(self, params: Floats) -> Floats:
        thetas = params[:, : self.mixture.n_theta]
        return self.block.sum_units(self.mixture.family.scores(thetas, self.block))

    def _louis(
        self, params: Floats, observed: Floats, evidence: Floats, posterior: Floats, weights: Floats
    ) -> Floats:
        """Return the complete-data information less the variance of its scores (Louis, 1982)."""
        block, (latent, width), q = self.block, params.shape, self.mixture.n_theta
        matrix = np.zeros((latent, width, latent, width))
        matrix[:, q:, :, q:] = observed.reshape(latent, width - q, latent, width - q)
        obs_weights = block.obs_weights(posterior * block.nests_to_units(weights))
        own = self.mixture.family.observed_information(params[:, :q], block, obs_weights)
        for k in range(latent):
            matrix[k, :q, k, :q] = own[k]
        missing = self.model.score_variance(
            params[:, q:], evidence, self._scores(params), block, weights
        )
        return matrix.reshape(missing.shape) - missing

    def unit_scores(self, params: Floats) -> Floats:
        """Return the gradient of each independent piece, at its first unit: (free, units)."""
        block, evidence = self.block, self.evidence(params[None])[0]
        scores = self.model.unit_scores(
            self._split(params)[1], evidence, self._scores(params), block
        )
        scores = self.mixture.expansion.T @ scores
        return block.on_first_units(block.sum_nests(scores)) if self.model.pools_scores else scores
