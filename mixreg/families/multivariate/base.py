"""What lets a family with hundreds of parameters be fitted without their information matrix."""

from abc import abstractmethod

import numpy as np

from mixreg.arrays import Floats, Indices
from mixreg.data.blocks import Block
from mixreg.families.base import SufficientFamily


class MultivariateFamily(SufficientFamily):
    """Several variables in each row. `update` must be an M-step under any common parameters."""

    def is_incomplete(self, block: Block) -> bool:
        """Say whether `summarise` takes expectations, so that the curvature overstates the data."""
        return False

    @abstractmethod
    def gradient(self, thetas: Floats, summary: Floats) -> Floats:
        """Return the first part of `derivatives`."""

    @abstractmethod
    def divergences(self, thetas: Floats, centres: Floats, summary: Floats) -> Floats:
        """Return twice the Kullback-Leibler divergence from each centre, summed over its rows.

        Near a centre, that is the squared distance in its standard errors. `summary` is that of
        the centres, and the result is shaped (thetas, centres).
        """


def rows_needed(n_own: Indices, n_variables: int) -> Floats:
    """A class needs fewer rows than parameters, since each row informs on all variables at once."""
    return np.minimum(n_own + 1.0, 5 * np.maximum(n_own / n_variables, 1))
