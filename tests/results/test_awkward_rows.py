"""Results for data as people hold them: gaps, impossible answers, censoring and mixed labels."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mixreg import (
    DataWarning,
    Distribution,
    InputError,
    LatentClass,
    UnsupportedModelError,
    em,
    load,
)

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.DegenerateClassWarning")

RNG = np.random.default_rng(0)
SECOND = np.arange(80) < 30
PANEL = pd.DataFrame({"id": np.arange(320) // 4, "t": np.arange(320) % 4})
PANEL["y"] = 20.0 * SECOND[PANEL.id] + PANEL.t + RNG.normal(size=320)
PEOPLE = pd.DataFrame(
    {"score": RNG.normal(SECOND), "rare": np.isin(np.arange(80), [3, 40])},
    pd.RangeIndex(80, name="id"),
)
PEOPLE["town"] = np.where(PEOPLE.rare, "north", "south")


@pytest.fixture(scope="module")
def fit():
    """The classes are certain, so a profile is the plain mean of each."""
    return em(smf.ols("y ~ t", PANEL), cluster_by="id", n_jobs=1)


@pytest.mark.parametrize("name", PEOPLE.columns)
def test_a_profile_of_a_column_that_is_filled_in_one_row_of_each_unit(fit, name):
    column = PANEL.join(PEOPLE, on="id")[name].where((PANEL.id % 4 == PANEL.t) & (PANEL.id > 0))
    values = PEOPLE.score if name == "score" else PEOPLE.rare
    expected = values[1:].groupby(SECOND[1:]).mean()
    found = fit.profile(column)
    assert_allclose(found.means.iloc[0], expected, atol=1e-8)
    assert found.tests.n_units.tolist() == [79]


def test_two_values_in_a_unit_are_still_refused(fit):
    with pytest.raises(InputError, match="varies within 80 clusters"):
        fit.profile(PANEL.y.where(PANEL.t > 1).rename("late"))


def test_a_profile_looks_names_up_in_data(fit):
    expected = PEOPLE.score.groupby(SECOND).mean()
    for table in (PEOPLE, PANEL.join(PEOPLE, on="id")):
        assert_allclose(fit.profile("score", data=table).means.iloc[0], expected)


@pytest.mark.parametrize("name", ["rare", "town"])
def test_intervals_for_shares_are_made_on_the_logit_scale(fit, name):
    table = fit.profile(name, data=PEOPLE).table
    share = table.estimate.to_numpy()
    margin = stats.norm.ppf(0.975) * table.std_err.to_numpy() / (share * (1 - share))
    assert_allclose(table.lower, special.expit(special.logit(share) - margin))
    assert_allclose(table.upper, special.expit(special.logit(share) + margin))


def never_both(kind):
    """Return a fit whose classes each give only one of two answers, and units to classify."""
    if kind == "items":
        items = pd.DataFrame(RNG.random((80, 5)) < np.where(SECOND, 0.9, 0.1)[:, None]) * 1
        items = items.set_axis(list("abcde"), axis=1)
        items = items.assign(a=items.a * SECOND, b=(1 - items.b) * ~SECOND)
        return em(LatentClass(items), n_jobs=1), items.head(2).assign(a=1, b=[1, 0])
    rows = PANEL.assign(late=PANEL.t // 2)
    draws = RNG.integers(0, 2 if kind in ("logit", "probit") else 3, 320)
    rows["y"] = np.where(SECOND[rows.id] == rows.late, 0, np.maximum(draws, rows.t % 2))
    build = OrderedModel.from_formula if kind == "ordinal" else getattr(smf, kind)
    new = pd.DataFrame({"id": [0, 0, 1, 1], "late": [0, 1, 0, 1], "y": [1, 1, 1, 0]})
    return em(build("y ~ late", rows), cluster_by="id", start=1 + SECOND[rows.id]), new


@pytest.mark.filterwarnings("ignore::mixreg.IdentificationWarning")
@pytest.mark.parametrize("kind", ["items", "logit", "probit", "poisson", "mnlogit", "ordinal"])
def test_responses_that_no_class_can_give_have_no_posterior(kind):
    fit, new = never_both(kind)
    with pytest.warns(DataWarning, match="zero in every class"):
        weights = fit.predict(new, "posterior", which="weights")
    half = len(new) // 2
    assert weights[:half].isna().all(axis=None)
    assert_allclose(weights[half:], [[0, 1]] * half, atol=1e-4)


def test_a_merely_unlikely_response_keeps_its_posterior():
    rows = PANEL.assign(y=RNG.poisson(np.where(SECOND, 9, 1)[PANEL.id]))
    fit = em(smf.poisson("y ~ 1", rows), cluster_by="id", n_jobs=1)
    weights = fit.predict(rows.head(1).assign(y=100_000), "posterior", which="weights")
    assert_allclose(weights, [[0, 1]])


def test_censored_responses_have_no_histogram():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    life = RNG.exponential(size=80)
    bounds = pd.DataFrame({"lower": life.clip(max=2), "upper": np.where(life > 2, np.inf, life)})
    fit = em(Distribution(bounds, stats.expon), 1)
    with pytest.raises(UnsupportedModelError, match="by='residuals'"):
        fit.plot("fit", Figure().subplots())
    for kind in ("residuals", "posterior", "component", "coef"):
        assert fit.plot(kind, Figure().subplots()).has_data()


def test_tables_with_mixed_labels_can_be_written_to_parquet(fit):
    pytest.importorskip("pyarrow")
    margins = fit.margins("t")
    assert margins.index.get_level_values("class").tolist() == [1, 2, "overall"]
    for table in (margins, margins.reset_index()):
        read = pd.read_parquet(io.BytesIO(table.to_parquet())).reset_index()
        assert read["class"].tolist() == ["1", "2", "overall"]
        assert_allclose(read.estimate, margins.estimate)
    assert b"mixreg" not in pickle.dumps(margins)

    answers = pd.DataFrame({"town": PEOPLE.town, 7: 1 * SECOND, "high": PEOPLE.score > 0})
    items = em(LatentClass(answers), 1)
    predicted, profile = items.get_prediction(), items.profile(answers, "posterior")
    for table in [
        *(items.coef, items.unit_coef, items.predict(), items.simulate()),
        *(items.bivariate_residuals(), predicted.summary_frame(), predicted.average()),
        *(profile.table, profile.means, profile.tests),
    ]:
        assert pd.read_parquet(io.BytesIO(table.to_parquet())).shape == table.shape


def test_a_fit_without_rows_lacks_their_attributes(fit, tmp_path):
    fit.save(tmp_path / "fit.mixreg", data=False)
    light = load(tmp_path / "fit.mixreg")

    lacking = {name for name in dir(light) if not hasattr(light, name)}
    assert lacking >= {"posterior", "unit_posterior", "labels", "unit_coef"}
    with pytest.raises(InputError, match="saved without them"):
        _ = light.posterior
