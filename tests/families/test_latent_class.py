"""LatentClass: codings, gaps, the boundary, identification and the recovery of prototypes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, logit

from mixreg import (
    DegenerateClassWarning,
    IdentificationWarning,
    InputError,
    LatentClass,
    MixregWarning,
    datasets,
    em,
)
from mixreg.families.multivariate.items import Items
from mixreg.search.hints import random_items

TRUTH = np.array([[0.85, 0.8, 0.75, 0.9, 0.7], [0.2, 0.3, 0.15, 0.35, 0.25]])


def answers(prototypes=TRUTH, n=600, shares=(0.65, 0.35), seed=0):
    rng = np.random.default_rng(seed)
    chances = prototypes[rng.choice(len(prototypes), n, p=shares)]
    frame = pd.DataFrame(1 * (rng.random(chances.shape) < chances))
    return frame.rename(columns=lambda j: f"q{j + 1}")


def class_likelihoods(frame, chances):
    """Each row's probability in each class, from binary items that may be missing."""
    values = frame.to_numpy(float)[:, None]
    return np.nanprod(values * chances + (1 - values) * (1 - chances), axis=2)


def positive(fit):
    return fit.coef.xs(1, level="level").to_numpy().T


def kinds(fit):
    return [finding.kind for finding in fit.diagnostics]


@pytest.fixture(scope="module")
def frame():
    return answers()


@pytest.fixture(scope="module")
def fit(frame):
    return em(LatentClass(frame))


def as_text(codes):
    return codes.map("level {}".format)


CODINGS = {
    "from 0": lambda codes: codes,
    "from 1": lambda codes: codes + 1,
    "spaced floats": lambda codes: 10.0 * codes - 20,
    "nullable": lambda codes: codes.astype("Int8"),
    "booleans": lambda codes: codes.assign(a=codes.a == 1),
    "text": as_text,
    "mixed": lambda codes: codes.assign(a=codes.a == 1, b=as_text(codes).b),
    "unused categories": lambda codes: codes.astype(pd.CategoricalDtype([9, 4, 3, 2, 1, 0])),
    "array": lambda codes: codes.to_numpy() + 1,
    "array of text": lambda codes: as_text(codes).to_numpy(str),
    "polars": lambda codes: pl.DataFrame(codes.to_dict("list")),
    "polars enum": lambda codes: pl.DataFrame(as_text(codes).to_dict("list")).cast(
        pl.Enum([f"level {j}" for j in range(7)])
    ),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_every_coding_gives_the_same_model(coding):
    rng = np.random.default_rng(0)
    codes = pd.DataFrame(rng.integers([2, 3, 5], size=(300, 3)), columns=list("abc"))
    labels = pd.Series(rng.integers(1, 4, 300))
    items = CODINGS[coding](codes)
    fit = em(LatentClass(items), 3, start=labels.to_numpy(), max_iter=0)
    assert fit.n_params == 23
    assert fit.coef.shape == (10, 3)
    tables = [pd.crosstab(codes[i], labels, normalize="columns").loc[codes[i]] for i in codes]
    joint = np.prod(tables, axis=0) * labels.value_counts(normalize=True).sort_index().to_numpy()
    assert fit.llf == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert_allclose(fit.predict(items[:9], "posterior", which="weights"), fit.posterior[:9])


def test_names_and_levels():
    items = pd.DataFrame(
        {
            "scale": pd.Categorical(["low", "high", "mid", "low"], ["low", "mid", "high"]),
            "n": [10, 2, np.nan, 2],
            "yes": [True, None, False, True],
        }
    )
    fit = LatentClass(items).fit()
    assert list(fit.params.index) == ["c1.scale.mid", "c1.scale.high", "c1.n.10", "c1.yes.1"]
    assert fit.coef.loc["scale", 1].to_dict() == pytest.approx(
        {"low": 0.5, "mid": 0.25, "high": 0.25}
    )
    assert fit.scale is None
    assert fit.nobs == 4
    assert fit.bse["c1.n.10"] == pytest.approx(np.sqrt(1 / 3 * 2 / 3 / 3))
    limits = expit(logit(1 / 3) + np.array([-1, 1]) * 1.959964 * np.sqrt(1 + 1 / 2))
    assert_allclose(fit.conf_int().loc["c1.n.10"], limits, 1e-6)
    drawn = fit.simulate()
    assert set(drawn["scale"]) <= {"low", "mid", "high"}
    assert drawn["n"].isna().tolist() == [False, False, True, False]


def test_missing_answers_are_left_out_and_rows_kept(frame):
    gappy = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.2)
    gappy.iloc[0] = np.nan
    fit = em(LatentClass(gappy))
    expected = np.log(class_likelihoods(gappy, positive(fit)) @ fit.priors).sum()
    assert fit.llf == pytest.approx(expected)
    assert fit.nobs == len(frame)
    assert_allclose(fit.posterior.iloc[0], fit.priors)


def test_a_table_of_counts_equals_its_rows(frame, fit):
    counts = frame.value_counts().rename("n").reset_index()
    counts.loc[len(counts)] = [7, 0, 0, 0, 0, 0]  # a level that nobody chose
    items = counts.drop(columns="n")
    for other in (
        em(LatentClass(counts, "n")),
        em(LatentClass(counts, counts.n)),
        em(LatentClass(items, counts.n)),
        em(LatentClass(items), freq_weights="n", data=counts),
    ):
        assert other.bic == pytest.approx(fit.bic)
        assert_allclose(other.params, fit.params, atol=1e-5)
        assert_allclose(other.bse, fit.bse, 1e-4)


def test_class_models_are_weighted_frequencies(frame, fit):
    expected = np.average(frame, axis=0, weights=fit.posterior[2])
    assert_allclose(positive(fit.models[2])[0], expected)


def test_update_and_prediction_on_new_rows(frame, fit):
    new = answers(seed=1)[frame.columns[::-1]]
    assert fit.update(new).llf == pytest.approx(em(LatentClass(new)).llf)
    means = fit.predict(new[:2]).xs(1, level="level", axis=1)
    assert_allclose(means.iloc[0], frame.mean(), 1e-6)
    with pytest.raises(InputError, match="'q1' holds 2, which the fitted rows lack"):
        fit.predict(new.assign(q1=2), "posterior")


def test_later_edits_do_not_reach_the_model(frame):
    array = frame.to_numpy(copy=True)
    model = LatentClass(array)
    array[:] = 0
    assert_allclose(model.fit().params, frame.mean())


def test_shuffled_data_are_refused_but_recoded_ones_are_not(frame):
    data = frame.assign(z=np.arange(len(frame)) % 3)
    shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(InputError, match="another order"):
        em(LatentClass(frame), concomitant="~ z", data=shuffled)
    assert em(LatentClass(1 - frame), concomitant="~ z", data=data, n_starts=1).n_params == 12


@pytest.mark.parametrize("method", ["kmeans", "hc", "sum_score", "random"])
def test_named_starts_reach_the_optimum(frame, fit, method):
    found = em(LatentClass(frame), init_method=method, n_starts=1)
    assert found.llf == pytest.approx(fit.llf, abs=1e-4)


def test_random_starts_lie_between_a_quarter_and_three_quarters():
    family = Items((2, 4, 2))
    thetas = random_items(family, (200, 3), np.random.default_rng(0))
    assert thetas.shape == (200, 3, 5)
    chances = expit(thetas[..., [0, 4]])
    assert_allclose(np.quantile(chances, [0, 0.25, 0.5, 1]), [0.25, 0.375, 0.5, 0.75], atol=0.02)


def test_a_start_with_equal_classes_does_not_stop_there(frame, fit):
    halves = pd.Series(0.5, fit.params.index)
    for start in (halves, halves + 1e-3 * np.eye(11)[0], np.full((len(frame), 2), 0.5)):
        assert em(LatentClass(frame), start=start).llf == pytest.approx(fit.llf, abs=1e-4)


def test_a_class_may_have_fewer_rows_than_items():
    rng = np.random.default_rng(0)
    prototypes = np.where(rng.random((2, 40)) < 0.5, 0.25, 0.75)
    items = 1 * (rng.random((230, 40)) < np.repeat(prototypes, [200, 30], axis=0))
    fit = em(LatentClass(items), n_starts=3)
    assert fit.priors[2] * 230 < 40
    assert ((positive(fit) > 0.5) == (prototypes > 0.5)).all()


def test_a_start_on_the_boundary_leaves_it(frame, fit):
    assert em(LatentClass(frame), start=frame.q1 + 1).llf == pytest.approx(fit.llf, abs=1e-4)
    start = fit.params.mask(fit.params.index == "c2.q1.1", 0.0)
    assert em(LatentClass(frame), start=start).llf == pytest.approx(fit.llf, abs=1e-4)
    with pytest.raises(InputError, match="outside the model's range"):
        em(LatentClass(frame), start=fit.params + 0.5)


@pytest.mark.parametrize("never", [0, 1])
def test_errors_hold_a_boundary_estimate_fixed(never):
    frame = answers(np.where(TRUTH == 0.25, 0.0, TRUTH), seed=2)
    frame["q5"] = frame.q5 if never else 1 - frame.q5
    with pytest.warns(DegenerateClassWarning, match=f"probability of 0 .class 2: 'q5 = {never}'"):
        fit = em(LatentClass(frame))
    assert kinds(fit) == ["boundary"]
    assert list(fit.bse.index[fit.bse.isna()]) == list(fit.diagnostics[0].params) == ["c2.q5.1"]

    def llf(values):
        shares = expit(values[-1] * np.array([-1, 1]))
        return np.log(class_likelihoods(frame, values[:-1].reshape(2, 5)) @ shares).sum()

    at, steps = fit.params.to_numpy(), 1e-4 * np.eye(11)[fit.bse.notna()]
    hessian = [
        [llf(at + a + b) - llf(at + a - b) - llf(at - a + b) + llf(at - a - b) for a in steps]
        for b in steps
    ]
    assert_allclose(fit.bse.dropna() ** 2, np.diag(np.linalg.inv(hessian)) * -4e-8, 1e-3)


@pytest.mark.parametrize(
    ("n_items", "latent", "n_params", "most"),
    # Four items are one short for three classes, although they have 15 degrees of freedom.
    [(1, 2, 3, 1), (2, 2, 5, 3), (2, 5, 14, 3), (3, 3, 11, 7), (4, 3, 14, 13)],
)
def test_unidentified_models_warn(frame, n_items, latent, n_params, most):
    with pytest.warns(MixregWarning) as caught:
        em(LatentClass(frame.iloc[:, :n_items]), latent, n_starts=2)
    messages = " ".join(str(w.message) for w in caught if w.category is IdentificationWarning)
    assert f"{n_params} parameters, but such data can determine at most {most}." in messages
    assert "predictors" not in messages


def test_three_items_identify_two_classes(frame):
    fit = em(LatentClass(frame.iloc[:, :3]))
    cells = frame.iloc[:, :3].value_counts()
    assert fit.llf == pytest.approx(cells @ np.log(cells / len(frame)))


def test_eight_prototypes_are_recovered():
    """One run of benchmarks/prototypes.py, with the bound of Carreira-Perpiñán and Renals."""
    fit = em(LatentClass(datasets.binary_images().drop(columns="true_class")), 8, n_jobs=1)
    distances = ((positive(fit)[:, None] - datasets.prototypes().to_numpy().T) ** 2).mean(axis=2)
    assert distances[linear_sum_assignment(distances)].max() < 0.0013


@pytest.mark.parametrize(
    ("items", "weights", "message"),
    [
        ({"a": [0.5, 1.0], "b": [0, 1]}, None, "must be whole"),
        ({"a": [np.inf, 1.0], "b": [0, 1]}, None, "must be whole"),
        ({"a": [None, None], "b": [0, 1]}, None, "No row answers 'a'"),
        ({"a": [1, 1], "b": ["x", None]}, None, "No item has more than one level"),
        ({"a": [1, "1"]}, None, "mixes numbers with text"),
        ({"a": [[1], [2]]}, None, "one answer in each row"),
        ({"a": []}, None, "no rows"),
        (pd.DataFrame([[0, 1]], columns=["a", "a"]), None, "Several columns"),
        ({"a": [0, 1]}, [1, -1], "negative"),
        ({"a": [0, 1]}, [1, 2, 3], "3 rows"),
        ({"a": [0, 1]}, "n", "not in the data"),
        ("a", None, "must be a pandas"),
    ],
)
def test_bad_input_is_refused(items, weights, message):
    with pytest.raises(InputError, match=message):
        LatentClass(items, weights)
