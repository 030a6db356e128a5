"""What a user wrote, and supplies as `context`."""

import numpy as np
from cases.likelihoods import LogisticLikelihood
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.genmod.families import links


def damped(x):
    return x / (1 + x)


def by_halves(features, latent, rng):
    return 1 + np.arange(len(features)) * latent // len(features)


class Root(links.Power):
    def __init__(self, order):
        super().__init__(1 / order)


class StudentErrors(GenericLikelihoodModel):
    def __init__(self, endog, exog, df=5, **more):
        super().__init__(endog, exog, extra_params_names=["s"], **more)
        self.df, self.start_params = df, np.ones(len(self.exog_names))

    def loglikeobs(self, params):
        return stats.t.logpdf(self.endog, self.df, self.exog @ params[:-1], abs(params[-1]))

    def predict(self, params, exog):
        return exog @ params[:-1]


CONTEXT = {one.__name__: one for one in (damped, Root, StudentErrors, LogisticLikelihood)}
if hasattr(stats, "Uniform"):  # from SciPy 1.15
    CONTEXT["dist"] = stats.Uniform
