"""One of several unordered outcomes, by the multinomial logit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.families.base import Family
from mixreg.families.kernel import Index, Kernel


@dataclass(frozen=True)
class Multinomial(Family):
    """The response holds codes. Code 0 is the reference, and each other has a linear predictor."""

    n_predictors: int
    name = "multinomial logit"
    discrete = True
    has_predictor = True
    mean_range = (0.0, 1.0)

    def kernel(self, block: Block) -> Kernel | None:
        if not (n := self.n_params(len(block.design))):
            return None
        return Kernel("multinomial", block, np.arange(n), (Index(0, block.design),))

    def initial(self, block: Block) -> Floats:
        return np.zeros((1, self.n_params(len(block.design))))

    def _log_probabilities(self, thetas: Floats, block: Block) -> Floats:
        logits = np.zeros((len(thetas), self.n_predictors + 1, block.n_rows))
        logits[:, 1:] = thetas.reshape(len(thetas), self.n_predictors, -1) @ block.design
        return log_softmax(logits, axis=1)

    def _chosen(self, block: Block) -> Floats:
        return (block.response == np.arange(1, self.n_predictors + 1)[:, None]).astype(float)

    def log_density(self, thetas: Floats, block: Block) -> Floats:
        codes = block.response.astype(np.intp)
        return self._log_probabilities(thetas, block)[:, codes, np.arange(block.n_rows)]

    def scores(self, thetas: Floats, block: Block) -> Floats:
        residuals = self._chosen(block) - self.mean(thetas, block)[:, 1:]
        return (residuals[:, :, None] * block.design).reshape(*thetas.shape, -1)

    def accumulate(self, thetas: Floats, block: Block, weights: Floats) -> tuple[Floats, Floats]:
        probabilities = self.mean(thetas, block)[:, 1:]
        gradient = ((self._chosen(block) - probabilities) * weights[:, None]) @ block.design.T
        curvature = [
            softmax_curvature(*pair, block.design)
            for pair in zip(probabilities, weights, strict=True)
        ]
        return gradient.reshape(thetas.shape), np.stack(curvature)

    def mean(self, thetas: Floats, block: Block) -> Floats:
        return np.exp(self._log_probabilities(thetas, block))

    def draw(self, theta: Floats, block: Block, rng: np.random.Generator) -> Floats:
        levels = self.mean(theta[None], block)[0].cumsum(axis=0)[:-1]
        return 1.0 * (rng.random(block.n_rows) > levels).sum(axis=0)


def softmax_curvature(probabilities: Floats, weights: Floats, design: Floats) -> Floats:
    """Return the information in the coefficients of each outcome in turn."""
    outcomes, p = len(probabilities), len(design)
    curvature = np.empty((outcomes, p, outcomes, p))
    for j in range(outcomes):
        for k in range(j + 1):
            covariance = weights * probabilities[j] * ((j == k) - probabilities[k])
            curvature[j, :, k] = curvature[k, :, j] = (design * covariance) @ design.T
    return curvature.reshape(outcomes * p, outcomes * p)
