"""What `membership=` refuses, and warns of."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from nested_data import groups, line, series
from numpy.testing import assert_allclose

import mixreg
from mixreg import DataWarning, InputError, Joint, Markov, Penalty, Strategy, TwoLevel, em

pytestmark = pytest.mark.filterwarnings("ignore::mixreg.StandardErrorWarning")


def chain(frame=None, **options):
    frame = series() if frame is None else frame
    usual = {"membership": Markov("t"), "cluster_by": "id", "start": "truth"}
    return em(line(frame), **usual | options)


def nested(frame=None, **options):
    frame = groups() if frame is None else frame
    return em(line(frame), **{"membership": TwoLevel("id"), "start": "truth"} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chain(membership="t"), "must be a mixreg.Markov"),
        (lambda: chain(cluster_by=None), "time is repeated.*name their id with cluster_by"),
        (lambda: chain(series().assign(t=series().t // 2)), "time is repeated"),
        (lambda: chain(series().assign(t=series().t.astype(str))), "no sure order"),
        (lambda: chain(series().assign(t=series().t.mask(series().x < 0.1))), "time is missing"),
        (lambda: chain(series().query("t == 0")), "no transitions"),
        (lambda: chain(membership=Markov(["t", "w"])), "time must be one column"),
        (lambda: chain(membership=Markov("t", "~ v")), "transition.*'v'"),
        (lambda: chain(membership=Markov("t", "~ y")), "transition uses 'y'"),
        (lambda: chain(membership=Markov("t", "y ~ w")), "transition='y ~ w' must have"),
        (lambda: chain(membership=Markov("t", "~ w", common="z")), "no term of transition"),
        (lambda: chain(membership=Markov("t", common="z")), "no term of transition"),
        (lambda: Markov("t", initial="uniform"), "initial must be"),
        (lambda: chain(membership=Markov("t", initial="stationary"), concomitant="~ z"), "Leave"),
        (lambda: chain(freq_weights="w"), "freq_weights varies within .* series"),
        (lambda: chain(cov_groups="w"), "must keep a series whole"),
        (lambda: chain(algo="cem"), "algo='cem' is not available with membership"),
        (lambda: chain(strategy=Strategy(accelerate=False)), "accelerate=False is not"),
        (lambda: chain(use_optim=True), "use_optim=True is not"),
        (lambda: chain(penalty=Penalty(l1=0.1)), r"Penalty\(l1=\) is not"),
        (lambda: chain(constraints="share1 = 0.5"), "share1 is a mean over the data"),
        (lambda: chain(constraints="from1.to2 = 0.1"), "Constrain the log odds"),
        (lambda: chain(constraints="from1.to1 = 0"), "Staying in a class is the reference"),
        (lambda: nested(membership=TwoLevel("id", concomitant="~ w")), "varies within 60 groups"),
        (lambda: nested(membership=TwoLevel("id", [1, 2])), "select"),
        (lambda: nested(membership=TwoLevel("x")), "No group of TwoLevel has two units"),
        (lambda: nested(membership=TwoLevel("kind", 3)), "3 classes were asked of 2 groups"),
        (lambda: nested(cluster_by="truth"), "keep it in one group"),
        (lambda: nested(concomitant="~ 0 + w"), "needs its intercept"),
        (lambda: TwoLevel("id", 0), "latent must be"),
        (lambda: nested().predict(prob="filtered"), "membership=Markov"),
        (lambda: nested().simulate(groups()[["x"]]), "group of each new row"),
        (lambda: chain().predict(series().drop(columns="id")), "need their series too"),
        (lambda: chain().predict(series(), "history"), "Pass only later rows"),
        (lambda: chain(membership=Markov(series().t)).predict(series()), "name of a column"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.three_step("~ z"),
        lambda fit: fit.profile("z"),
        lambda fit: fit.goodness_of_fit(),
        lambda fit: fit.bivariate_residuals(),
        lambda fit: fit.margins(which="shares"),
        lambda fit: fit.margins("x"),
        lambda fit: fit.margins(),
        lambda fit: fit.margins([], kind="mean", at={"x": 1}),
        lambda fit: fit.plot("membership"),
    ],
)
def test_methods_for_independent_units_are_refused(call):
    with pytest.raises(mixreg.UnsupportedModelError, match="membership="):
        call(chain(membership=Markov("t", "~ x")))


def test_attributes_of_another_class_model_are_absent():
    assert not hasattr(nested(), "path")
    assert not hasattr(chain(), "group_labels")


def test_one_series_cannot_be_resampled():
    fit = chain(series(1, 300), membership=Markov("t", initial="stationary"))
    with pytest.raises(InputError, match="method='parametric'"):
        fit.bootstrap()


def test_resampling_few_series_draws_a_warning():
    fit = chain(series(3, 300))
    with pytest.warns(mixreg.MixregWarning) as caught:
        fit.bootstrap(3)
    assert any("resamples only 3 series" in str(one.message) for one in caught)


def test_uneven_gaps_draw_a_warning():
    frame = series()
    with pytest.warns(DataWarning, match="from 1 to 2 apart"):
        fit = chain(frame.assign(y=frame.y.mask(frame.t == 1)))
    assert fit.nobs == (frame.t != 1).sum()
    with pytest.warns(DataWarning, match="from 1 to 2 apart"):
        fit.predict(frame[frame.t != 1])
    with pytest.warns(DataWarning, match="from 1 to 2 apart"):
        chain(frame[frame.t < 3]).predict(frame[frame.t == 4], "history")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-01-01", periods=5, freq="MS"),
        pd.date_range("2021-03-26", periods=5, tz="Europe/Paris"),
        pd.date_range("2021-01-01", periods=5).date,
        pd.period_range("2021Q1", periods=5, freq="Q"),
        pd.to_timedelta(range(5), "h"),
        pd.Categorical(list("edcba"), list("edcba"), ordered=True),
        pd.array(2**60 + np.arange(5), "Int64"),
    ],
    ids=lambda times: str(times.dtype),
)
def test_times_of_any_ordered_type_give_the_same_fit(times):
    frame = series()
    assert_allclose(chain(frame.assign(t=times.take(frame.t))).params, chain().params)


def test_parts_whose_rows_are_of_other_steps_are_not_matched():
    frame = series().reset_index(drop=True)
    other = frame.sort_values("x", ignore_index=True)
    model = Joint(line(frame), smf.ols("w ~ 1", other))
    with pytest.raises(InputError, match=r"'id'|'t'"):
        em(model, membership=Markov("t"), cluster_by="id")
