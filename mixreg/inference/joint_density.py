"""The joint density of each unit's class and responses."""

import numpy as np

from mixreg.arrays import Floats
from mixreg.data.blocks import Block
from mixreg.mixture.model import Mixture


def log_joint(block: Block, log_density: Floats, log_weights: Floats) -> Floats:
    """Return the log of each class's weight times its density, shaped (classes, units)."""
    joint = block.sum_units(log_density) + log_weights
    if block.log_weights is not None:
        joint = joint + block.log_weights
    return joint if block.allowed is None else np.where(block.allowed, joint, -np.inf)


def prior_log_joint(mixture: Mixture, params: Floats, block: Block) -> Floats:
    log_density = mixture.family.log_density(params[:, : mixture.n_theta], block)
    return log_joint(block, log_density, mixture.log_priors(params, block))
