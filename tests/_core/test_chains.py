"""The passes of a Markov chain stay within their arrays. The sanitizers run these tests too."""

import numpy as np
import pytest
from nested_data import Groups, Paths, groups, line, series

from mixreg import Markov, TwoLevel, em
from mixreg._core import kernels

# One start and two classes, on series of two and three steps.
CHAINS = {
    "bounds": np.array([0, 2, 5]),
    "first": np.full((1, 2, 2), 0.5),
    "first_patterns": np.array([0, 1]),
    "moves": np.full((1, 2, 2, 3), 0.5),
    "patterns": np.array([0, 1, 2, 0, 1]),
}
SCORES = {
    "filtered": np.full((2, 5), 0.5),
    "posterior": np.full((2, 5), 0.5),
    "scores": np.ones((2, 1, 5)),
    "first_scores": np.ones((2, 2, 6)),
    "design": np.ones((1, 3)),
    "places": np.full((2, 2, 1), 5),
}


def chains(**changes):
    return kernels.Chains(**CHAINS | changes)


def scores(**changes):
    return kernels.ChainScores(chains(), **SCORES | changes)


def misshapen(sound):
    """Yield the array without its last entry along each axis in turn."""
    for axis in range(sound.ndim):
        yield np.delete(sound, -1, axis).copy()


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds": np.array([0, 2, 6])},
        {"bounds": np.array([0, 5, 5])},
        {"bounds": np.array([0, 7, 5])},
        {"bounds": np.array([-1, 2, 5])},
        {"first_patterns": np.array([0, -1])},
        {"patterns": np.array([0, 1, 2, 0, -1])},
        {"first": np.ones((0, 2, 2)), "moves": np.ones((0, 2, 2, 3))},
        {"first": np.ones((1, 0, 2)), "moves": np.ones((1, 0, 0, 3))},
        {"first": np.ones((1, 129, 2)), "moves": np.ones((1, 129, 129, 3))},
        *({name: wrong} for name, sound in CHAINS.items() for wrong in misshapen(sound)),
    ],
)
def test_chains_must_match_their_series(changes):
    with pytest.raises(ValueError, match=r"must|match"):
        chains(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"scores": np.ones((1, 1, 5))},
        {"scores": np.ones((2, 3, 5))},
        {"scores": np.ones((2, 1, 4))},
        {"places": np.full((2, 2, 1), -1)},
        *({k: wrong} for k, sound in SCORES.items() if k != "scores" for wrong in misshapen(sound)),
    ],
)
def test_scores_must_match_their_chains(changes):
    with pytest.raises(ValueError, match="match"):
        scores(**changes)


@pytest.mark.parametrize(
    ("call", "shape"),
    [
        (lambda values: chains().forward(values), (1, 2, 5)),
        (lambda values: chains().backward(values, np.ones((1, 2))), (1, 2, 5)),
        (lambda weights: chains().backward(np.ones((1, 2, 5)), weights), (1, 2)),
        (lambda evidence: chains().most_probable(evidence), (1, 2, 5)),
        (lambda uniform: chains().draw(uniform), (5,)),
        (lambda weights: scores().variance(weights), (2,)),
    ],
)
def test_a_pass_takes_only_arrays_of_its_shape(call, shape):
    assert np.isfinite(call(np.ones(shape))).all()
    for wrong in misshapen(np.ones(shape)):
        with pytest.raises(ValueError, match=r"must|needs"):
            call(wrong)


@pytest.mark.parametrize("value", [0.0, -1.0, np.inf, np.nan])
def test_paths_stay_among_the_classes_whatever_the_probabilities(value):
    passes = chains(first=np.full((1, 2, 2), value), moves=np.full((1, 2, 2, 3), value))
    paths = passes.most_probable(np.full((1, 2, 5), value)), passes.draw(np.full(5, value))
    assert np.isin(paths, (0, 1)).all()


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # the sample is tiny
@pytest.mark.parametrize("latent", [2, 3, 4])
def test_a_small_markov_fit_runs_every_pass(latent):
    """Two and three classes have loops of their own."""
    frame = series(60, 3, latent)
    options = {"cluster_by": "id", "membership": Markov("t", "~ w"), "penalty": "weak"}
    fit = em(line(frame), latent, start="truth", **options)
    assert fit.llf == pytest.approx(Paths(frame, False).loglike(fit.params).sum())
    assert np.isfinite(fit.bse).all()
    assert np.isfinite(fit.score_obs()).all(axis=None)
    assert {*fit.path, *fit.simulate(rng=0)["class"]} <= set(range(1, latent + 1))


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # the sample is tiny
def test_a_small_two_level_fit():
    frame = groups(30, 12)
    fit = em(line(frame), membership=TwoLevel("id"), start="truth", penalty="weak")
    assert fit.llf == pytest.approx(Groups(frame).loglike(fit.params).sum())
    assert np.isfinite(fit.bse).all()
