"""A user's own distributions, and SciPy's new classes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mixreg import Distribution, InputError, em

Y = stats.skewnorm.rvs(-5, size=150, random_state=1)
needs_new = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def skewed(is_valid):
    class Skew(stats.rv_continuous):
        def _argcheck(self, a):
            return is_valid(a)

        def _logpdf(self, x, a):
            return np.log(2) + stats.norm.logpdf(x) + special.log_ndtr(a * x)

        def _pdf(self, x, a):
            return np.exp(self._logpdf(x, a))

    return Skew(name="skew")


@pytest.mark.parametrize(
    "is_valid", [np.isfinite, lambda a: a < 0, lambda a: abs(a) < 20, lambda a: a > -40]
)
def test_a_shape_takes_the_values_that_its_distribution_allows(is_valid):
    fit = Distribution(Y, skewed(is_valid), {"loc": 0, "scale": 1}).fit()
    assert_allclose(fit.params["c1.a"], stats.skewnorm.fit(Y, floc=0, fscale=1)[0], rtol=1e-3)


def test_a_shape_that_must_be_whole_is_recognised():
    with pytest.raises(InputError, match="'a' of skew is a whole number"):
        Distribution(Y, skewed(lambda a: a == np.round(a)))


@needs_new
def test_new_classes_are_estimated_under_their_own_names():
    fit = Distribution(Y, stats.Normal).fit()
    assert_allclose(fit.params[["c1.mu", "c1.sigma"]], [Y.mean(), Y.std()], rtol=1e-5)
    fit = Distribution(Y, stats.Normal, {"mu": 0}).fit()
    assert_allclose(fit.params["c1.sigma"], np.sqrt(np.mean(Y**2)), rtol=1e-5)
    fit = Distribution(abs(Y), stats.make_distribution(stats.gamma)).fit()
    assert_allclose(fit.params, stats.gamma.fit(abs(Y), floc=0)[::2], rtol=1e-4)
    fit = Distribution([1, 4, 2, 5], stats.Binomial, {"n": 10}).fit()
    assert_allclose(fit.params["c1.p"], 0.3, rtol=1e-5)


@needs_new
def test_a_class_made_from_ones_own_density():
    class Rate:
        __make_distribution_version__ = "1.16.0"
        parameters = {"scale": {"endpoints": (0, np.inf)}}  # noqa: RUF012
        support = {"endpoints": (0, np.inf)}  # noqa: RUF012

        def pdf(self, x, scale):
            return scale * np.exp(-scale * x)

        def icdf(self, p, scale):
            return -np.log1p(-p) / scale

    fit = Distribution(abs(Y), stats.make_distribution(Rate())).fit()
    assert_allclose(fit.params["c1.scale"], 1 / abs(Y).mean(), rtol=1e-5)
    assert fit.simulate(rng=0).y.min() > 0


@needs_new
def test_an_instance_is_a_known_class():
    laws = [stats.Normal(mu=-1, sigma=0.5), 0.3 * stats.Normal() - 0.2, stats.Uniform(a=-3, b=0)]
    shares = {"member2.Intercept": 0.0, "member3.Intercept": 0.0}
    fit = em([Distribution(Y, law) for law in laws], start=shares, max_iter=0)
    assert_allclose(fit.llf, np.log(np.mean([law.pdf(Y) for law in laws], axis=0)).sum())
    with pytest.raises(InputError, match="Pass its class"):
        Distribution(Y, stats.Normal(), {"mu": 1})
