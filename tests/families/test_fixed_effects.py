"""FixedEffects and ConditionalPoisson, against regressions with a dummy for each group."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.genmod import families

from mixreg import (
    DataWarning,
    FixedEffects,
    IdentificationWarning,
    InputError,
    Joint,
    PointMass,
    UnsupportedModelError,
    em,
    load,
    lr_test,
)


def panel(n_firms=40, sizes=(2, 7), seed=0):
    """An unbalanced panel in a random order, whose intercepts depend on x."""
    rng = np.random.default_rng(seed)
    firm = np.repeat(np.arange(n_firms), rng.integers(*sizes, n_firms))
    level, second = rng.normal(size=n_firms)[firm], (np.arange(n_firms) % 5 < 2)[firm]
    frame = pd.DataFrame({"firm": [f"f{one}" for one in firm], "old": 1.0 * (firm % 3 == 0)})
    frame["x"], frame["w"] = rng.normal(level), rng.uniform(1, 2, len(firm))
    frame["year"], frame["second"] = 2000 + frame.groupby("firm").cumcount(), second
    frame["y"] = 10 * level + np.where(second, -2, 2) * frame.x + rng.normal(0, 0.5, len(firm))
    frame["k"] = rng.poisson(
        frame.w * np.exp(2 + 0.3 * level + np.where(second, -0.4, 0.6) * frame.x)
    )
    return frame.sample(frac=1, random_state=0)


def poisson(formula, frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ConditionalPoisson.from_formula(
            formula, frame, groups="firm", offset=np.log(frame.w)
        )


D = panel()
NEW = D.head(6).drop(columns=["y", "k"]).assign(x=np.linspace(-2, 2, 6))
GIVEN = {"offset": "shift", "groups": "firm"}
LINEAR, COUNTS = FixedEffects("y ~ x + w", D, "firm"), poisson("k ~ 0 + x + year", D)


@pytest.fixture(scope="module")
def two():
    return em(LINEAR)


def test_one_linear_class_is_least_squares_with_dummies():
    theirs = smf.ols("y ~ x + C(year) + C(firm)", D).fit()
    ours = em(FixedEffects("y ~ x + C(year)", D, "firm"), 1, cov_type="small_sample")
    names = list(ours.coef.index)
    assert len(names) == D.year.nunique()
    assert_allclose(ours.coef[1], theirs.params[names])
    assert_allclose(ours.bse.drop("c1.scale"), theirs.bse[names], 1e-6)
    assert_allclose(ours.scale, theirs.ssr / (len(D) - 40))
    assert_allclose(ours.resid, theirs.resid, atol=1e-9)
    assert_allclose(ours.predict(NEW), theirs.predict(NEW))
    options = {"groups": pd.factorize(D.firm)[0], "use_correction": False}
    clustered = theirs.model.fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(ours.update(cov_type="robust").bse.drop("c1.scale"), clustered.bse[names], 1e-6)


def test_one_class_of_counts_is_poisson_with_dummies():
    frame = D.assign(k=D.k.mask(D.firm == "f1", 3), year=D.year - 2000)  # statsmodels drops f1
    theirs = smf.poisson("k ~ x + year + C(firm)", frame, offset=np.log(D.w)).fit(disp=0)
    ours = em(poisson("k ~ 0 + x + year", frame), 1)
    assert_allclose(ours.params, theirs.params[["x", "year"]], 1e-6)
    assert_allclose(ours.bse, theirs.bse[["x", "year"]], 1e-6)
    totals = frame.groupby("firm").k.sum()
    assert ours.llf == pytest.approx(theirs.llf - stats.poisson.logpmf(totals, totals).sum())
    new = NEW.assign(year=7, shift=0.3)
    assert_allclose(ours.predict(new, **GIVEN), theirs.predict(new, offset=new["shift"]), 1e-6)
    mean = theirs.predict(frame, offset=np.log(D.w))
    assert_allclose(ours.fittedvalues, mean, 1e-6)
    effects = ours.margins("x").estimate
    assert_allclose(effects, theirs.params.x * mean.mean(), 1e-6)
    typical = mean * np.exp(theirs.params.x * (D.x.mean() - D.x) + np.log(D.w).mean() - np.log(D.w))
    typical *= np.exp(theirs.params.year * (D.year.mean() - D.year))
    assert_allclose(ours.margins("x", at="mean").estimate, theirs.params.x * typical.mean(), 1e-6)


@pytest.mark.parametrize("counts", [False, True])
def test_errors_of_means_include_those_of_the_intercepts(counts):
    given = {"groups": "firm"}
    if counts:
        ours = em(ConditionalPoisson.from_formula("k ~ 0 + x", D, groups="firm"), 1)
        theirs = smf.glm("k ~ x + C(firm)", D, family=families.Poisson()).fit(tol=1e-12)
    else:
        ours = FixedEffects("y ~ x", D, "firm").fit()
        theirs = smf.glm("y ~ x + C(firm)", D).fit(scale=ours.scale[1])
    found = ours.get_prediction(NEW, **given)
    assert_allclose(found.se_mean, theirs.get_prediction(NEW).se_mean, 1e-5)
    design, covariance = theirs.model.exog, theirs.cov_params().to_numpy()
    weights = theirs.mu if counts else np.ones(len(D))
    of_mean = weights @ design / len(D)
    average = ours.get_prediction().average().mean_se
    assert_allclose(average, np.sqrt(of_mean @ covariance @ of_mean), 1e-5)
    of_slope = weights.mean() * (theirs.params.index == "x") + counts * theirs.params.x * of_mean
    assert_allclose(ours.margins().std_err, np.sqrt(of_slope @ covariance @ of_slope), 1e-5)
    twice = ours.update(freq_weights=np.full(len(D), 2)).margins(kind="mean").std_err
    assert_allclose(twice, average.item() / np.sqrt(2), 1e-5)


def test_the_conditional_poisson_likelihood_is_statsmodels_with_its_constant():
    frame = D[D.groupby("firm").k.transform("std") > 0]
    model = poisson("k ~ 0 + x", frame)
    ours = em(model, 1)
    constant = special.gammaln(frame.groupby("firm").k.sum() + 1).sum()
    constant -= special.gammaln(frame.k + 1).sum()
    assert ours.llf == pytest.approx(model.loglike(ours.params.to_numpy()) + constant)


def test_two_classes_in_groups_of_two_rows():
    """Dummies would halve the variance."""
    frame = panel(1500, (2, 3))
    fit = em(FixedEffects("y ~ x", frame, "firm"))
    truth = [2, 0.25, -2, 0.25, np.log(0.4 / 0.6)]
    assert (abs(fit.params - truth) < 4 * fit.bse).all()
    assert fit.unit_posterior.shape == (1500, 2)


def test_two_classes_of_counts():
    fit = em(COUNTS)
    assert (abs(fit.params - [0.6, 0, -0.4, 0, np.log(0.4 / 0.6)]) < 4 * fit.bse).all()
    totals = fit.simulate(rng=0).k.groupby(D.firm).sum()
    assert totals.equals(1.0 * D.groupby("firm").k.sum())


def test_a_few_long_groups_can_be_a_class():
    frame = panel(5, (60, 61))
    fit = em(FixedEffects("y ~ x + w + year", frame, "firm"))
    assert (fit.labels == 1 + frame.second).all()
    assert not fit.diagnostics


def test_the_intercepts_do_not_matter(two):
    shifts = 1e6 * pd.factorize(D.firm)[0]
    moved = em(FixedEffects("y ~ x + w", D.assign(y=D.y + shifts, x=D.x - shifts / 1e3), "firm"))
    assert_allclose(moved.params, two.params, 1e-5, 1e-6)
    assert moved.llf == pytest.approx(two.llf)


def test_further_rows_of_a_group(two):
    row, own = NEW.head(1), D[D.firm == NEW.firm.iloc[0]]
    means = (row[["x", "w"]] - own[["x", "w"]].mean()).to_numpy()[0] @ two.coef + own.y.mean()
    law = stats.norm(means, np.sqrt(two.scale * (1 + 1 / len(own))))
    for prob, weights in (("prior", two.priors), ("history", two.posterior.loc[own.index[0]])):
        assert_allclose(two.predict(row, prob), weights @ means)
        level = two.predict(row, prob, which="cdf", values=means[1])
        assert_allclose(level, weights @ law.cdf(means[1]))
    assert_allclose(two.predict(row.assign(y=1e3)), two.predict(row))
    assert_allclose(two.margins("x").estimate, [*two.coef.loc["x"], two.coef.loc["x"] @ two.priors])


def test_a_further_count_is_negative_binomial():
    fit, new = em(COUNTS, 1), NEW.assign(shift=0.0)
    mean, totals = fit.predict(new, **GIVEN), D.groupby("firm").k.sum()[NEW.firm].to_numpy()
    law = stats.nbinom(totals, totals / (totals + mean))
    for which, expected in (("prob", law.pmf(5)), ("cdf", law.cdf(5))):
        assert_allclose(fit.predict(new, which=which, values=5, **GIVEN)[5], expected, 1e-8)
    assert_allclose(fit.predict(new, which="var", **GIVEN), law.var())


def test_a_new_group_needs_its_responses(two, tmp_path):
    new = D[D.firm.isin(["f0", "f1"])].replace({"firm": {"f0": "other"}})
    with pytest.warns(DataWarning, match=r"no intercept for 1 group.*'other'"):
        assert (two.predict(new).isna() == (new.firm == "other")).all()
    expected = two.predict(prob="posterior")[new.index]
    two.save(tmp_path / "fit", data=False)
    bare = load(tmp_path / "fit")
    assert_allclose(bare.predict(new, "posterior"), expected)
    with pytest.raises(InputError, match="intercepts follow from the fitted rows"):
        bare.predict(new)


def test_a_part_of_a_joint_keeps_its_intercepts():
    fit = em(Joint(a=LINEAR, b=smf.ols("k ~ 1", D)), 1, cluster_by="firm")
    assert_allclose(fit.predict(NEW)["a"], LINEAR.fit().predict(NEW))


def test_what_is_constant_within_groups_is_left_out(two):
    with pytest.warns(IdentificationWarning, match=r"'old'.*constant within groups"):
        fit = em(FixedEffects("y ~ x + old + w", D, "firm"))
    assert_allclose(fit.params, two.params, 1e-5, 1e-6)
    assert_allclose(fit.predict(NEW), two.predict(NEW), 1e-5)
    assert set(fit.margins().index.unique("variable")) == {"x", "w"}
    for refused in (
        lambda: fit.predict(NEW.assign(old=1 - NEW.old)),
        lambda: fit.margins("x", at={"old": 1}),
    ):
        with pytest.raises(InputError, match="could not separate 'old'"):
            refused()
    with pytest.raises(InputError, match="varies within groups"):
        em(FixedEffects("y ~ old", D, "firm"))


def test_groups_without_information_are_left_out(two):
    more = pd.DataFrame({"firm": ["a", "b", "b", None], "x": [1, 2, 3, 4], "k": [5, 0, 0, 1]})
    frame = pd.concat([D, more.assign(w=1.0, year=2000, y=[1, np.nan, 2, 3])], ignore_index=True)
    fit = em(FixedEffects("y ~ x + w", frame, "firm"))
    assert (fit.n_units, fit.bic) == (40, pytest.approx(two.bic))
    assert "Left out: 2 groups (2 rows)" in fit.summary().as_text()
    counts = em(poisson("k ~ 0 + x + year", frame[:-1]), 1)
    assert "Left out: 2 groups (3 rows)" in counts.summary().as_text()
    assert counts.bic == pytest.approx(em(COUNTS, 1).bic)


def test_a_list_with_a_class_that_has_no_slopes():
    frame = D.assign(y=D.y.mask(D.second, D.y + 2 * D.x))
    fit = em([FixedEffects(formula, frame, "firm") for formula in ("y ~ x", "y ~ 1")])
    assert (abs(fit.params - [2, 0.25, 0.25, np.log(0.4 / 0.6)]) < 4 * fit.bse).all()
    assert fit.predict(NEW, which="components")[2].tolist() == pytest.approx(
        frame.groupby("firm").y.mean()[NEW.firm].tolist()
    )


def test_a_class_as_a_fit_of_its_own(two):
    assert_allclose(two.models[2].coef[1], two.coef[2], 1e-5)
    assert_allclose(two.models[2].predict(NEW), two.predict(NEW, which="components")[2], 1e-5)


def test_refusals(two):
    with pytest.raises(InputError, match="conditional on the groups' totals"):
        lr_test(em(smf.mixedlm("y ~ x", D, groups="firm"), 1), two)
    with pytest.raises(UnsupportedModelError, match="fixed effects, or none"):
        em([LINEAR, smf.mixedlm("y ~ x", D, groups="firm")])
    with pytest.raises(UnsupportedModelError, match="intercepts already"):
        em([PointMass(0), COUNTS])
    with pytest.raises(InputError, match="split between clusters"):
        em(LINEAR, cluster_by="year")
    with pytest.raises(InputError, match="No rows are left"):
        em(FixedEffects("y ~ x", D, np.arange(len(D))))
    with pytest.raises(InputError, match="whole number"):
        em(poisson("w ~ 0 + x", D))


def test_dummies_for_many_units_are_pointed_to_fixed_effects():
    frame = panel(120, (2, 3))
    for model, remedy in ((smf.ols, "FixedEffects"), (smf.poisson, "ConditionalPoisson")):
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # it comes before the search, which is then never run
            with pytest.raises(IdentificationWarning, match=f"119 dummies.*{remedy}"):
                em(model("k ~ x + C(firm)", frame))
    with pytest.raises(InputError, match=r"at most 5,000.*FixedEffects"):
        em(smf.ols("y ~ x + C(firm)", frame), 50)
