"""Models with one linear predictor."""

import warnings

import numpy as np
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from cases import Case

#: A distribution and its arguments. SciPy is slow to freeze one.
DISTRIBUTIONS = {
    "Gaussian": lambda mean, phi, rows: (stats.norm, mean, np.sqrt(phi)),
    "Poisson": lambda mean, phi, rows: (stats.poisson, mean),
    "Binomial": lambda mean, phi, rows: (stats.binom, rows["size"].to_numpy(), mean),
    "Gamma": lambda mean, phi, rows: (stats.gamma, 1 / phi, 0, mean * phi),
    "InverseGaussian": lambda mean, phi, rows: (stats.invgauss, mean * phi, 0, 1 / phi),
    "NegativeBinomial": lambda mean, phi, rows: (stats.nbinom, 1 / 0.3, 1 / (1 + 0.3 * mean)),
}


def glm_case(family, link, first, second, weighted=False, exposure=False):
    def distribution(frame, values):
        eta = values["Intercept"] + values["x"] * frame.x.to_numpy()
        mean = link.inverse(eta + (np.log(frame.w.to_numpy()) if exposure else 0))
        phi = values.get("scale", 1) / (frame.w.to_numpy() if weighted else 1)
        return DISTRIBUTIONS[family](mean, phi, frame)

    def respond(frame, values, rng):
        law, *arguments = distribution(frame, values)
        return frame.assign(y=law.rvs(*arguments, random_state=rng))

    def log_density(frame, values):
        law, *arguments = distribution(frame, values)
        return (law.logpdf if "scale" in values else law.logpmf)(frame.y, *arguments)

    def model(frame):
        formula = "y + I(size - y) ~ x" if family == "Binomial" else "y ~ x"
        extra = {"alpha": 0.3} if family == "NegativeBinomial" else {}
        arrays = {"var_weights": frame.w} if weighted else {"exposure": frame.w} if exposure else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about links that can leave the mean's range
            return smf.glm(
                formula, frame, family=getattr(families, family)(link, **extra), **arrays
            )

    def one_class(frame):
        values = model(frame).fit(tol=1e-12).params.to_dict()
        if len(first) == 3:
            best = optimize.minimize_scalar(
                lambda log: -log_density(frame, values | {"scale": np.exp(log)}).sum(), (-3, 0)
            )
            values["scale"] = np.exp(best.x)
        return values

    truth = tuple(dict(zip(("Intercept", "x", "scale"), v, strict=False)) for v in (first, second))
    new_rows = {"var_weights": "w"} if weighted else {"exposure": "w"} if exposure else {}
    name = "-".join([family, type(link).__name__, *new_rows])
    return Case(name, truth, respond, model, log_density, one_class, new_rows=new_rows)


CASES = [
    glm_case("Gaussian", links.Identity(), (0, 1, 0.5), (3, -1, 1.0), weighted=True),
    glm_case("Gaussian", links.Log(), (0.5, 0.5, 0.3), (1.5, -0.3, 0.5)),
    glm_case("Poisson", links.Log(), (0, 0.5), (2, -0.5), exposure=True),
    glm_case("Poisson", links.Sqrt(), (1, 0.5), (3.5, -0.5)),
    glm_case("Binomial", links.Logit(), (-1.5, 1), (1.5, -1)),
    glm_case("Binomial", links.Probit(), (-1, 0.6), (1, -0.6)),
    glm_case("Binomial", links.CLogLog(), (-2, 0.8), (0.5, -0.6)),
    glm_case("Gamma", links.Log(), (0, 0.5, 0.2), (2, -0.5, 0.1), weighted=True),
    glm_case("Gamma", links.InversePower(), (1, 0.5, 0.2), (0.3, 0.05, 0.1)),
    glm_case("InverseGaussian", links.Log(), (0, 0.3, 0.1), (1.5, -0.3, 0.03)),
    glm_case("NegativeBinomial", links.Log(), (0, 0.5), (3, -0.5), exposure=True),
]
