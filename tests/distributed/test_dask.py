"""Fits on a real cluster of two worker processes, held against the same fits in memory."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dask_cases import assert_same_fit, both, cut, panel, sample_fit, with_gaps
from distributed import Client, LocalCluster, futures_of
from distributed.utils import get_mp_context
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from mixreg import InputError, MixregWarning, em, lr_test, select
from mixreg.distributed import subsample
from mixreg.distributed.store import Store

SETTINGS = {
    # The workers, and the successor of the one that is killed, share one round of imports.
    "distributed.worker.multiprocessing-method": "forkserver",
    # A cluster's watch over itself would take as long as the tests.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
}


@pytest.fixture(scope="module", autouse=True)
def client(tmp_path_factory):
    with dask.config.set(SETTINGS):
        get_mp_context().set_forkserver_preload(["distributed", "dask.dataframe", "mixreg"])
    with (
        dask.config.set(SETTINGS),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health pages need a port
            local_directory=str(tmp_path_factory.mktemp("workers")),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def rows():
    return with_gaps(panel())


@pytest.fixture(scope="module")
def clustered(client, rows):
    """One fit on Dask and in memory."""
    return both("ols_clusters", cut(rows), rows)


def test_a_linear_fit_equals_that_of_pandas(clustered):
    assert_same_fit(*clustered)


@pytest.mark.parametrize("name", ["poisson", "negative_binomial", "mnlogit", "conditional_logit"])
def test_other_models_equal_those_of_pandas(name, rows):
    assert_same_fit(*both(name, cut(rows), rows))


@pytest.mark.filterwarnings("ignore::mixreg.MixregWarning")  # the fits' findings are compared
@pytest.mark.parametrize("name", ["markov", "two_level"])
def test_series_and_groups_stay_whole(name, rows, monkeypatch):
    found, expected = both(name, cut(rows), rows)
    assert_same_fit(found, expected)
    assert_frame_equal(found.posterior.compute(), expected.posterior)
    prob = "filtered" if name == "markov" else "posterior"
    assert_allclose(found.predict(cut(rows), prob).compute(), expected.predict(rows, prob), 1e-6)
    monkeypatch.setattr(subsample, "SUBSAMPLE_ROWS", 1_000)
    monkeypatch.setattr(subsample, "UNITS_PER_CLASS", 20)
    searched = sample_fit(name).update(cut(rows), n_starts=3)
    # The penalty takes its constants from the subsample, so finish under that of all rows.
    assert_allclose(searched.update(rows, start=searched).llf, expected.llf)


def test_the_search_holds_only_a_subsample_of_whole_units(rows, clustered, monkeypatch):
    held, joined = [], subsample._joined
    monkeypatch.setattr(subsample, "SUBSAMPLE_ROWS", 1_000)
    monkeypatch.setattr(subsample, "UNITS_PER_CLASS", 20)
    monkeypatch.setattr(subsample, "_joined", lambda parts: held.append(joined(parts)) or held[0])
    found = sample_fit("ols_clusters").update(cut(rows), n_starts="auto")
    assert_allclose(found.params, clustered[1].params, rtol=1e-6)
    assert found.n_best > 1
    assert 800 < held[0].n_rows < 1_700
    assert held[0].n_rows / held[0].n_units > 10  # of twelve, less those with gaps


def test_a_sample_that_is_not_decisive_draws_a_warning(rows, monkeypatch):
    monkeypatch.setattr(subsample, "SUBSAMPLE_ROWS", 1_000)
    monkeypatch.setattr(subsample, "UNITS_PER_CLASS", 20)
    noise = rows.assign(y=np.random.default_rng(0).normal(size=len(rows)))
    with pytest.warns(MixregWarning) as caught:
        sample_fit("ols").update(cut(noise), effort=0.1)
    assert any("The search ran on a sample of" in str(one.message) for one in caught)


def test_output_for_rows_is_lazy_and_in_the_users_order(clustered):
    found, expected = clustered
    assert isinstance(found.posterior, dd.DataFrame)
    assert isinstance(found.labels, dd.Series)
    assert_series_equal(found.labels.compute(), expected.labels)
    request = {"which": "cdf", "values": [0, 1.5]}
    assert_frame_equal(found.predict(**request).compute(), expected.predict(**request))


def test_predictions_line_up_with_parquet_files_whose_index_repeats(rows, clustered, tmp_path):
    cut(rows, (0.25, 0.5, 0.75)).to_parquet(tmp_path, write_index=False)
    frame, (found, expected) = dd.read_parquet(tmp_path), clustered
    joined = frame[["w"]].assign(mean=found.predict(frame)).compute()
    assert_allclose(joined, rows[["w"]].assign(mean=expected.predict(rows)), rtol=1e-7)
    shuffled = found.predict(frame, prob="posterior").compute()
    assert_allclose(shuffled, expected.predict(rows, prob="posterior"), rtol=1e-7)


def assert_the_workers_let_go(client):
    deadline = time.monotonic() + 10
    while any(client.has_what().values()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(client.has_what().values())


def test_a_result_keeps_nothing_on_the_workers(client, clustered):
    assert_the_workers_let_go(client)


def test_a_level_that_the_sample_lacked_is_named(client, rows):
    with pytest.raises(InputError, match="'g' holds 'rare'") as caught:
        sample_fit("ols").update(cut(rows.assign(g=rows.g.mask(rows.id == 250, "rare"))))
    assert_the_workers_let_go(client)
    assert caught.tb is not None  # which a notebook keeps too


def test_a_saved_fit_loads_and_refits_without_importing_dask(clustered, rows, tmp_path):
    found, expected = clustered
    found.save(tmp_path / "fit.mixreg")
    rows.head(500).to_csv(tmp_path / "rows.csv")
    script = """if True:
        import sys
        import mixreg, pandas as pd
        fit, rows = mixreg.load("fit.mixreg"), pd.read_csv("rows.csv", index_col=0)
        fit.predict(rows).to_csv("mean.csv")
        fit.update(rows, start=None, n_starts=2)
        assert "dask" not in sys.modules and "distributed" not in sys.modules
        print(fit.summary())
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.decode().strip() == str(expected.summary()).strip(), done.stderr.decode()
    mean = pd.read_csv(tmp_path / "mean.csv", index_col=0).y
    assert_allclose(mean, expected.predict(rows.head(500)), rtol=1e-8)


@contextmanager
def through_joblib(client):
    """Use joblib's Dask backend, and check that the workers got the work."""

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with joblib.parallel_config(backend="dask"):
        yield
    assert executed() - before >= 2


@pytest.fixture(scope="module")
def model():
    return smf.ols("y ~ x", panel().head(150))


def test_starts_spread_over_the_cluster(client, model):
    with through_joblib(client):
        found = em(model, init_method="random", n_starts=8)
    expected = em(model, init_method="random", n_starts=8)
    assert_frame_equal(found.starts, expected.starts, check_exact=True)
    assert_series_equal(found.params, expected.params, check_exact=True)


@pytest.mark.parametrize(
    "work", [{}, {"algo": "cem"}, {"n_starts": 4}, {"latent": [1, 2], "cv": 3}]
)
def test_select_spreads_over_the_cluster(client, model, work):
    work = {"latent": [1, 2, 3]} | work
    with through_joblib(client):
        found = select(model, **work)
    assert_frame_equal(found.table, select(model, **work).table, check_exact=True)


def test_the_bootstrap_spreads_over_the_cluster(client, model):
    fit = em(model, n_starts=1)
    with through_joblib(client):
        found = fit.bootstrap(n_boot=600)
    assert_frame_equal(found.draws, fit.bootstrap(n_boot=600).draws, check_exact=True)


def test_lr_test_spreads_over_the_cluster(client, model):
    fits = em(model, latent=1), em(model, n_starts=2)
    with through_joblib(client):
        found = lr_test(*fits, n_boot=6)
    np.testing.assert_array_equal(found.draws, lr_test(*fits, n_boot=6).draws)


# Last, so that no other test waits for the worker's successor.
def test_the_fit_survives_the_death_of_a_worker(client, rows, clustered, monkeypatch):
    total, pids, killed = Store.total, client.run(os.getpid), []

    def total_after_a_death(store, *arguments):
        if store.passes == 4:  # the iterations have begun
            holders = [
                one
                for some in client.who_has(futures_of(store.partitions)).values()
                for one in some
            ]
            killed.append(max(holders, key=holders.count))
            os.kill(pids[killed[0]], signal.SIGKILL)
        return total(store, *arguments)

    monkeypatch.setattr(Store, "total", total_after_a_death)
    fit = sample_fit("ols_clusters")
    found = fit.update(cut(rows), start=fit)
    assert killed[0] not in client.nthreads()
    assert_same_fit(found, clustered[1])
    assert_series_equal(found.params, clustered[0].params, check_exact=True)
