"""select and lr_test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.miscmodels.ordinal_model import OrderedModel
from two_lines import two_lines

from mixreg import (
    Distribution,
    InputError,
    LatentClass,
    LocalOptimumWarning,
    MixregWarning,
    PointMass,
    em,
    lr_test,
    select,
)
from mixreg.api.likelihood_ratio import LikelihoodRatioTest
from mixreg.data.blocks import Block
from mixreg.inference.resampling.cross_validation import Folds


@pytest.fixture(scope="module")
def frame():
    return two_lines(100, 3)


@pytest.fixture(scope="module")
def model(frame):
    return smf.ols("y ~ x", frame).fit()


@pytest.fixture(scope="module")
def chosen(model):
    return select(model, range(1, 4), cv=3, cluster_by="id", concomitant="~ z", n_starts=3)


def test_the_table(model, chosen):
    table = chosen.table
    assert chosen.best is chosen.fits[2]
    assert table.n_params.to_dict() == {1: 3, 2: 8, 3: 13}
    assert_allclose(table.llf[1], model.llf)
    for name, price in {"aic": 2, "bic": np.log(100), "sabic": np.log(102 / 24)}.items():
        assert_allclose(table[name], -2 * table.llf + price * table.n_params)
    entropy = stats.entropy(chosen.best.unit_posterior, axis=1).sum()
    assert_allclose(table.icl[2], table.bic[2] + 2 * entropy)
    assert table.min_share[2] == chosen.best.priors[2]
    assert (table.cv_llf < table.llf).all()
    assert table.cv_llf[2] > table.cv_llf[1] + 100
    assert "Best by BIC: 2 classes" in repr(chosen)
    assert chosen.best.update(latent=1).llf == pytest.approx(model.llf)


def test_the_likelihood_never_falls_and_warnings_go_into_the_table():
    counts = np.random.default_rng(0).poisson(3, 200)
    model = sm.Poisson(counts, np.ones((200, 1)))
    found = select(model, [4, 1, 2], n_starts=1, init_method="random")
    assert (np.diff(found.table.llf) > -1e-3).all()  # runs stop within 1e-4 of their optimum
    assert found.best.latent == 1
    assert found.table.warnings[1] == ""
    assert found.fits[4].diagnostics[0].message in found.table.warnings[4]


def test_too_many_classes_and_collapsed_classes_are_never_best(frame):
    few = select(smf.ols("y ~ x", frame.head(9)), cluster_by="id", n_starts=1)
    assert list(few.fits) == [1, 2]
    assert few.table.warnings[5].startswith("Not fitted")
    heaped = select(smf.ols("y ~ 1", frame.assign(y=frame.y.clip(lower=2))), [1, 2])
    assert heaped.table.bic[2] < heaped.table.bic[1]
    assert heaped.best.latent == 1


def test_too_few_classes_for_the_known_labels_are_passed_over(frame, model):
    labels = (1 + (frame.y - frame.x > 2)).where(frame.x < 0.2)
    found = select(model, [1, 2], known_labels=labels, n_starts=1)
    assert list(found.fits) == [2]
    assert list(found.table.index) == [1, 2]
    assert (found.table.columns[0], found.table.columns[-1]) == ("llf", "warnings")
    assert found.table.warnings[1].startswith("Not fitted")
    with pytest.raises(InputError, match="known_labels"):
        select(model, [1, 2], known_labels=labels + 1)


@pytest.mark.parametrize("argument", ["cluster_by", "cov_groups"])
def test_cross_validation_leaves_out_whole_units(frame, argument):
    some, expected = frame.head(45), 0.0
    for unit in range(15):
        rest, held = smf.ols("y ~ x", some[some.id != unit]).fit(), some[some.id == unit]
        expected += stats.norm.logpdf(held.y, rest.predict(held), np.sqrt(rest.ssr / 42)).sum()
    found = select(smf.ols("y ~ x", some), [1], "cv", cv=15, **{argument: "id"})
    assert_allclose(found.table.cv_llf[1], expected, 1e-6)


def test_folds_deal_out_the_copies_of_a_unit():
    copies = np.array([600.0, 300, 100])
    block = Block(np.ones((1, 3)), np.arange(3.0), unit_weights=copies)
    folds = list(Folds(block, None, None, 4, np.random.default_rng(0)))
    held = np.array([part.unit_weights for _, part in folds])
    assert_allclose(held.sum(axis=0), copies)
    assert_allclose(held.sum(axis=1), 250)
    assert_allclose([part.unit_weights for part, _ in folds], copies - held)
    assert held.std(axis=0).all()


def test_the_plot(chosen):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    lines = chosen.plot(["bic", "cv"], ax=figure.subplots()).lines
    assert_allclose(lines[0].get_xydata(), chosen.table.bic.reset_index())
    assert_allclose(lines[1].get_ydata(), -2 * chosen.table.cv_llf)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"latent": 3}, "range"),
        ({"latent": [0, 1]}, "at least 1"),
        ({"criterion": "hqic"}, "criterion"),
        ({"cv": 1}, "cv"),
        ({"cv": 301, "latent": [1]}, "300 units"),
        ({"clusterby": "id"}, "Did you mean 'cluster_by'"),
        ({"cluster_by": "nobody"}, "nobody"),
        ({"init_prob": [0.5, 0.5]}, "one number of classes"),
    ],
)
def test_bad_arguments_of_select(model, wrong, message):
    with pytest.raises(InputError, match=message):
        select(model, **wrong)


def test_select_refuses_what_it_cannot_compare(frame, model):
    with pytest.raises(InputError, match="latent must reach at least 2"):
        select([model, model], [1])
    with pytest.raises(InputError, match="one fold"):
        select(smf.ols("y ~ x + I(id == 0)", frame), [1], "cv", cluster_by="id")


def test_lr_test_rejects_one_class_and_draws_from_the_smaller_fit(chosen):
    fits = chosen.fits
    found = lr_test(fits[1], fits[2], n_boot=19)
    assert_allclose(found.statistic, 2 * (fits[2].llf - fits[1].llf))
    assert (found.pvalue, found.n_failed, len(found.draws)) == (0.05, 0, 19)
    # Five more parameters gain a few units by chance, and a third true class would gain hundreds.
    assert 2 < np.median(lr_test(fits[2], fits[3], n_boot=7).draws) < 20


def test_the_p_value_counts_ties_and_only_the_draws_that_worked():
    found = LikelihoodRatioTest(2.0, np.array([0, 1, 2 - 1e-5, 3]), {5: "Bad luck"})
    assert found.pvalue == 3 / 5
    assert "1 of 5 draws failed" in repr(found)


def test_draws_are_chi_squared_where_the_usual_theory_holds(frame):
    fits = [em(smf.ols(formula, frame), 1) for formula in ("y ~ x", "y ~ x + w + I(w**2)")]
    assert stats.kstest(lr_test(*fits, n_boot=80).draws, stats.chi2(2).cdf).pvalue > 0.01


def test_zero_inflation_is_tested_on_the_boundary():
    data = pd.DataFrame({"y": np.random.default_rng(2).poisson(1.5, 400)})
    data.loc[:60, "y"] = 0
    model = smf.poisson("y ~ 1", data)
    found = lr_test(em(model, 1), em([PointMass(0), model], n_starts=1), n_boot=39)
    assert found.pvalue == 1 / 40
    assert 0.3 < np.mean(found.draws < 1e-2) < 0.75  # half of the null distribution is at zero


def test_a_given_start_gets_the_same_search_as_the_draws(frame, model):
    one = em(model, 1)
    with pytest.warns(MixregWarning):
        stuck = em(model, start=np.full((300, 2), 0.5), max_iter=0)
    with pytest.warns(LocalOptimumWarning, match="the test uses that"):
        found = lr_test(one, stuck, n_boot=2)
    assert_allclose(found.statistic, 2 * (em(model).llf - model.llf), atol=0.01)


def test_lr_test_refuses_fits_that_cannot_be_compared(frame, model, chosen):
    one, two = chosen.fits[1], chosen.fits[2]
    for pair, message in [
        ((two, one), "fewer classes first"),
        ((model, two), "latent=1"),
        ((em(model, 1), two), "units"),
        ((one.update(frame.assign(y=-frame.y)), two), "responses"),
        ((one.update(freq_weights=frame.id % 2 + 1), two), "weights"),
        ((one, two.update(algo="cem")), "CEM"),
        ((two, em(smf.ols("y ~ bs(w, 9)", frame), 1, cluster_by="id")), "lower log-likelihood"),
    ]:
        with pytest.raises(InputError, match=message):
            lr_test(*pair)


class CensoredAtZero(GenericLikelihoodModel):
    def censored(self):
        return self.endog <= 0

    def loglikeobs(self, params):
        law = stats.norm(self.exog @ params[:-1], np.exp(params[-1]))
        return np.where(self.censored(), law.logcdf(self.endog), law.logpdf(self.endog))


class CensoredByFlag(CensoredAtZero):
    def censored(self):
        return self.flag > 0


class NotCensored(CensoredAtZero):
    def censored(self):
        return False


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")
def test_lr_test_never_compares_a_density_with_a_probability():
    rng = np.random.default_rng(0)
    y = np.clip(rng.normal(np.repeat([1, 6], 60)), 0, 7)
    data, ones = pd.DataFrame({"y": y, "n": np.rint(y)}), np.ones((120, 1))
    line, zero, top = smf.ols("y ~ 1", data), PointMass(0), PointMass(7)

    def fit(model, latent=2):
        return em(model, latent, n_starts=1)

    def own(kind, **arrays):
        model = kind(y, ones, extra_params_names=["log_sd"], **arrays)
        model.start_params = np.array([3.0, 1.0])
        return fit(model)

    plain, heaped = fit(line, 1), fit([zero, line])
    for pair in [
        (plain, heaped),
        (heaped, fit([zero, top, line])),
        (heaped, fit([top, line, line])),
        (heaped, fit(line)),
        (fit(smf.poisson("n ~ 1", data), 1), fit(smf.ols("n ~ 1", data))),
        (plain, own(CensoredAtZero)),
        (plain, own(CensoredByFlag, flag=1.0 * (np.arange(120) % 7 == 0))),
    ]:
        with pytest.raises(InputError, match=r"has a probability and .* a density"):
            lr_test(*pair, n_boot=2)
    bounds = np.column_stack([y, np.where(y == 7, np.inf, y)])
    with pytest.raises(InputError, match="cannot be compared"):
        lr_test(plain, fit(Distribution(bounds, stats.norm)), n_boot=2)
    assert lr_test(heaped, fit([line, zero, line]), n_boot=2).statistic > 50
    assert lr_test(plain, own(NotCensored), n_boot=2).statistic > 50


@pytest.mark.parametrize("kind", ["items", "ordinal", "multinomial", "binary", "rare failure"])
def test_cross_validation_refuses_an_answer_that_one_fold_holds_alone(kind):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (60, 3)), columns=["a", "b", "c"])
    x = pd.DataFrame({"x": rng.normal(size=60)})

    def scores(rows):
        stray = data.assign(b=data.b.mask(data.index.isin(rows), 9))
        model = {
            "items": lambda: LatentClass(stray),
            "ordinal": lambda: OrderedModel(stray.b, x),
            "multinomial": lambda: sm.MNLogit(stray.b, np.ones((60, 1))),
            "binary": lambda: sm.Logit(1 * (stray.b == 9), np.ones((60, 1))),
            "rare failure": lambda: sm.Logit(1 * (stray.b != 9), np.ones((60, 1))),
        }[kind]()
        return select(model, [1], cv=3).table.cv_llf

    named = {"items": "'b' = 9", "binary": "other than 0", "rare failure": "a failure"}
    with pytest.raises(InputError, match=f"{named.get(kind, 'response .?9')}.* one fold"):
        scores([3])
    assert np.isfinite(scores(range(25))).all()
