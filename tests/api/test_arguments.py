"""A wrong argument gets a message with the valid ones, and impossible work is refused at once."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from samples import lines_model, two_lines
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import InputError, LatentClass, MultivariateNormal, Strategy, em


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "emm"}, "'em', 'cem', 'sem'.*Did you mean 'em'"),
        ({"algo": []}, "algo must be one of"),
        ({"init_method": "kmean"}, "Did you mean 'kmeans'"),
        ({"missing": "omit"}, "'raise', 'drop'"),
        ({"cov_type": "HC1"}, "'hessian', 'robust', 'opg'"),
        ({"cov_type": False}, "'hessian', 'robust', 'opg'"),
        ({"cov_type": "opg", "cov_groups": "label"}, "needs cov_type='robust'"),
        ({"latent": 0}, "at least 1"),
        ({"latent": 2.5}, "whole number"),
        ({"latent": True}, "whole number"),
        ({"latent": 10_000}, "at most 100"),
        ({"n_starts": 0}, "n_starts must"),
        ({"n_starts": "many"}, "'auto' or a whole number"),
        ({"n_starts": 10**9}, "at most 100,000"),
        ({"max_iter": -1}, "max_iter must"),
        ({"abs_tol": 0}, "abs_tol must be a positive"),
        ({"abs_tol": np.nan}, "abs_tol must be a positive"),
        ({"rng": "seed"}, "rng must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"verbose": "yes"}, "True or False"),
        ({"init_prob": [0.5, 0.6]}, "add to 1"),
        ({"init_prob": [1.0]}, "2 shares"),
        ({"optim_start": "sample5"}, "only with use_optim"),
        ({"use_optim": True, "optim_start": "sample"}, "Did you mean 'sample5'"),
        ({"strategy": "fast"}, "must be a mixreg.Strategy"),
        ({"strategy": Strategy(), "max_iter": 9}, "already sets max_iter"),
        ({"start": "label", "n_starts": 5}, "only start"),
        ({"start": "label", "init_method": "hc"}, "only start"),
        ({"start": "label", "strategy": Strategy(init_method="hc")}, "only start"),
        ({"cluster_by": "lable"}, "Did you mean 'label'"),
        ({"latent": 1, "init_method": "hcc"}, "Did you mean 'hc'"),
    ],
)
def test_a_wrong_argument_of_em(arguments, message):
    with pytest.raises(InputError, match=message):
        em(lines_model(), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stop": "aitkin"}, "Did you mean 'aitken'"),
        ({"algo": ("sem", "em"), "max_iter": (1, 2, 3)}, "3 values for 2 stages"),
        ({"init_tol": 0.1}, "makes none"),
        ({"init_tries": 0}, "init_tries must"),
        ({"tol": np.nan}, "tol must"),
    ],
)
def test_a_wrong_argument_of_strategy(arguments, message):
    with pytest.raises(InputError, match=message):
        Strategy(**arguments)


def test_a_wrong_argument_of_the_result():
    fit = em(lines_model(), start="label")
    calls = {
        "Did you mean 'posterior'": lambda: fit.predict(prob="posterier"),
        "'mean', 'components', 'weights'": lambda: fit.predict(which="link"),
        "Did you mean 'latent'": lambda: fit.update(latnet=3),
        "between 0 and 1": lambda: fit.conf_int(95),
        "mixture already": lambda: em(fit),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()


def test_an_id_used_as_a_factor_is_refused():
    frame = two_lines(1800).assign(id=np.arange(1800) // 2)
    with pytest.raises(InputError, match=r"'C\(id\)' has 899 columns.*cluster_by"):
        em(smf.glm("y ~ C(id)", frame), latent=6)
    model = smf.ols("y ~ x", frame.assign(name=frame.id.astype(str)))
    for term in ("C(id)", "C(Q('id'), contr.sum)", "z:name"):
        with pytest.raises(InputError, match="900 levels"):
            em(model, concomitant=f"~ {term}")


@pytest.mark.parametrize("terms", ["C(z > 0)", "z + C(zone)", "C(name.str.endswith('1'))"])
def test_a_factor_made_from_a_column_with_many_values_is_allowed(terms):
    frame = two_lines(600).assign(zone=np.arange(600) % 2, name=np.arange(600).astype(str))
    fit = em(smf.ols("y ~ x", frame), concomitant=f"~ {terms}", known_labels="label")
    theirs = smf.logit(f"I(label - 1) ~ {terms}", frame).fit(disp=0)
    assert sorted(fit.params.filter(like="member")) == pytest.approx(sorted(theirs.params))


def test_a_huge_stratum_with_many_positives_is_refused():
    rows = np.arange(10_000)
    model = ConditionalLogit(rows % 2, pd.DataFrame({"x": np.sin(rows)}), groups=0 * rows)
    with pytest.raises(InputError, match="10,000 rows and 5,000 positives"):
        em(model, latent=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: em(lines_model(), n_start=3), r"em\(\) has no.*mean 'n_starts'.*'latent'"),
        (lambda fit: fit.predict(probs="prior"), r"predict\(\) has no.*mean 'prob'"),
        (lambda fit: fit.update(laten=3), r"update\(\) has no.*mean 'latent'"),
        (lambda fit: Strategy(maxiter=3), r"Strategy\(\) has no.*mean 'max_iter'"),
        (lambda fit: MultivariateNormal([], covariance_type="full"), "mean 'covariance'"),
    ],
)
def test_a_misspelt_keyword_gets_the_nearest_one(call, message):
    with pytest.raises(TypeError, match=message) as caught:
        call(em(lines_model(), n_starts=1))
    assert isinstance(caught.value, InputError)


ANSWERS = pd.DataFrame(np.random.default_rng(0).integers(1, 3, (200, 5)), columns=list("abcdn"))


@pytest.mark.parametrize("model", [LatentClass(ANSWERS), smf.poisson("n ~ a", ANSWERS)])
@pytest.mark.parametrize(
    "arguments",
    [
        {"concomitant": "~ C(n)"},
        {"freq_weights": "n"},
        {"sample_weights": ANSWERS.n},
        {"known_labels": "n"},
        {"cluster_by": ["n", "a"]},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_a_response_cannot_have_a_second_role(model, arguments):
    with pytest.raises(InputError, match=r"uses .*'n', which the model explains"):
        em(model, **arguments)
