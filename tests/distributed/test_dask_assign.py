"""Output for rows lands on its own rows, though the index of Parquet files repeats."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from mixreg import InputError, em

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module", params=["id", None], ids=["clusters", "rows"])
def fits(request, tmp_path_factory):
    """The frame, its fit, and the same rows and fit in pandas."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("parquet")
    df = pd.DataFrame({"row": np.arange(600), "id": rng.integers(60, size=600)})
    df["x"] = rng.uniform(0, 2, 600)
    df["y"] = np.where(df.id % 3 == 0, 5 - df.x, df.x) + rng.normal(size=600)
    df.loc[::17, "y"] = np.nan
    # Dask joins files of which few columns are read.
    df = df.assign(**{f"unused{j}": 0.0 for j in range(8)})
    for i in range(6):
        df[100 * i : 100 * (i + 1)].to_parquet(folder / f"{i}.parquet", index=False)
    local = em(smf.ols("y ~ x", df), cluster_by=request.param, n_starts=2)
    with dask.config.set(scheduler="sync"):
        frame = dd.read_parquet(folder)
        yield frame, local.update(frame, start=local), df, local


@pytest.mark.parametrize("columns", [slice(None), ["row", "label", "second", "mean"]])
def test_assigned_output_is_on_its_own_rows(fits, columns):
    frame, full, df, local = fits
    found, expected = (
        rows.assign(
            label=fit.labels, second=fit.posterior[2], mean=fit.predict(rows, prob="posterior")
        ).loc[:, columns]
        for rows, fit in [(frame, full), (df, local)]
    )
    assert_allclose(found.compute(), expected, atol=1e-5)


def test_one_partition_of_the_output_has_seen_all_rows(fits):
    frame, full, _, local = fits
    assert_allclose(full.posterior.head(), local.posterior.head(), atol=1e-5)
    assert_allclose(full.posterior.tail(), local.posterior.tail(), atol=1e-5)
    assert 0 not in full.posterior.map_partitions(len).compute().tolist()
    scored = frame.assign(second=full.posterior[2]).partitions[1].compute()
    assert_allclose(scored.second, local.posterior[2].reindex(range(100, 200)), atol=1e-5)


def test_other_partitions_are_refused_unless_the_index_is_unique(fits):
    frame, full, df, local = fits
    with pytest.raises(InputError, match="before you repartition"):
        frame.repartition(npartitions=4).assign(label=full.labels).compute()
    unique = dd.from_pandas(df, npartitions=3).clear_divisions()
    labels = local.update(unique, start=local).labels
    found = unique.repartition(npartitions=2).assign(label=labels).compute().sort_index()
    assert_allclose(found.label, local.labels.reindex(df.index))
