"""Each use of another library's internals, against what the library's public side shows."""

import copy
import pickle

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from mixreg import upstream

TABLE = pd.DataFrame({"x": [1.0, 2, 4, 9, 3, 5], "y": [0, 1, 0, 1, 1, 0], "k": list("bacabc")})


def ols():
    return sm.OLS(TABLE.y, TABLE[["x"]])


def test_unwrapped():
    wrapper, model = ols().fit(), ols()
    assert isinstance(wrapper.params, pd.Series)
    assert isinstance(upstream.unwrapped(wrapper).params, np.ndarray)
    assert upstream.unwrapped(model) is model


def test_lists_attribute_names():
    lists = [name for name, value in vars(ols()).items() if isinstance(value, list)]
    assert lists
    assert all(map(upstream.lists_attribute_names, lists))
    assert not upstream.lists_attribute_names("endog")


def test_add_constructor_argument():
    class Marked(sm.Logit):
        def __init__(self, endog, exog, mark=None, **keywords):
            super().__init__(endog, exog, **keywords)
            self.mark = mark
            upstream.add_constructor_argument(self, "mark")
            marks.append(mark)

    marks = []
    assert Marked(TABLE.y, TABLE[["x"]], "kept").fit(disp=0).llnull < 0
    assert marks == ["kept", "kept"]


def test_copy_cached_names():
    data = ols().data
    assert data.xnames == ["x"]
    twin = copy.copy(data)
    upstream.copy_cached_names(twin, copy.deepcopy)
    twin.xnames.append("alpha")
    assert data.xnames == ["x"]


def test_category_names():
    model = sm.MNLogit(TABLE.k, TABLE[["x"]])
    assert upstream.category_names(model) == ["a", "b", "c"]
    upstream.set_category_names(model, ["bus", "car", "train"])
    assert "k=train" in model.fit(disp=0).summary().as_text()


def test_make_strata_picklable():
    model = ConditionalLogit(TABLE.y, TABLE[["x"]], groups=np.arange(6) // 2)
    llf = model.loglike(np.array([0.3]))
    upstream.make_strata_picklable(model)
    assert pickle.loads(pickle.dumps(model)).loglike(np.array([0.3])) == llf


def test_preset_llf():
    results = upstream.unwrapped(ols().fit())
    upstream.preset_llf(results, -7.0)
    assert (results.llf, results.aic) == (-7.0, 16.0)


def test_declared_shapes():
    assert upstream.declared_shapes(stats.binom) == {"n": (True, 0, np.inf), "p": (False, 0, 1)}
    assert upstream.declared_shapes(stats.rv_continuous()) == {}


def test_censored_values():
    data = stats.CensoredData([1.0], left=[2.0], right=[3.0], interval=[[4.0, 5.0]])
    assert [part.tolist() for part in upstream.censored_values(data)] == [[1], [2], [3], [[4, 5]]]


def test_patsy_factor_state():
    unit = 2.0
    info = patsy.dmatrix("0 + center(x / unit)", TABLE).design_info
    ((factor, details),) = info.factor_infos.items()
    state = upstream.read_factor_state(details)
    assert state.variables["unit"] == unit
    (transform,) = state.transforms.values()
    assert isinstance(transform, upstream.transform_class(patsy.center))
    values = factor.eval(upstream.patsy_factor_state(state), {"x": np.array([10.0])})
    assert_allclose(values, (10 - TABLE.x.mean()) / unit)


def test_formulaic_structure():
    matrix = formulaic.model_matrix("x + k", TABLE)

    def factor(one):
        reads = [(str(name), name.roles, name.source) for name in one.factor.variables or ()]
        return upstream.formulaic_factor(one.factor.factor, reads, one.reduced)

    structure = [
        upstream.formulaic_term(
            term, [(p.scale, list(map(factor, p.factors))) for p in parts], names
        )
        for term, parts, names in matrix.model_spec.structure
    ]
    assert_array_equal(
        matrix.model_spec.update(structure=structure).get_model_matrix(TABLE), matrix
    )


def test_without_rows():
    dd = pytest.importorskip("dask.dataframe")
    empty = upstream.without_rows(dd.from_pandas(TABLE[["x", "y"]], npartitions=2))
    pd.testing.assert_frame_equal(empty, TABLE[["x", "y"]].iloc[:0], check_index_type=False)


def test_dask_expressions():
    dd = pytest.importorskip("dask.dataframe")
    nodes, frame = upstream.dask_expressions(), dd.from_pandas(TABLE[["x", "y"]], npartitions=2)
    assert isinstance(frame.x.expr, nodes.Projection)
    assert isinstance(frame.partitions[0].expr, nodes.Partitions)
    assert isinstance(frame.x.cumsum().expr, nodes.Cumulative)
    assert isinstance(frame.assign(z=frame.x.cumsum()).expr, nodes.Assign)
    assert isinstance(frame.assign(z=frame.x.shuffle(on_index=True)).expr, nodes.AssignByIndex)
    assert isinstance(nodes.collection(frame.expr), dd.DataFrame)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
def test_new_style():
    made = stats.make_distribution(stats.beta)
    about = upstream.new_style(made)
    assert about.made_from == "beta"
    assert not about.is_discrete
    assert_allclose(made(**dict(zip(about.keywords, (2, 3), strict=True))).mean(), 0.4)
    assert upstream.new_style(stats.Normal()).made_from is None
    assert upstream.new_style(stats.norm) is None
