"""Small fits that between them hold everything that a file can. Each gives (fit, rows, given)."""

import datetime
import decimal
import uuid
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from cases import all_cases
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel
from user_models import families, links, people, quietly

from mixreg import (
    Distribution,
    Joint,
    LatentClass,
    Markov,
    Penalty,
    PointMass,
    Strategy,
    Survival,
    TwoLevel,
    em,
)
from saved.own_code import Root, StudentErrors, by_halves, damped  # noqa: F401

TERMS = "y ~ center(x) + bs(e, 4) + np.log(w) + C(g, Sum)"
ROWS = people(60)
DAYS = pd.date_range("2020-03-01", periods=20, freq="D")
IDS = {
    "text": [f"é {number}" for number in range(20)],
    "strings": pd.array(list("abcdefghijklmnopqrst"), "string"),
    "nullable": pd.array(range(2**60, 2**60 + 20), "Int64"),
    "float32": np.arange(20, dtype=np.float32) / 10,
    "categories": pd.Categorical(range(20), range(25, -1, -1), ordered=True),
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "dates": DAYS.date,
    "periods": DAYS.to_period(),
    "durations": DAYS - DAYS[0],
    "intervals": pd.interval_range(0, 20),
    "mixed": [
        *(1, "1", 2.5, (1, "a"), b"1", decimal.Decimal("0.1"), uuid.UUID(int=1), np.int8(3)),
        *(datetime.datetime(2020, 1, 1), datetime.time(1), datetime.timedelta(1), float("inf")),
        *range(4, 12),
    ],
}


def of_case(case):
    frame = replace(case, n_units=16 if case.rows_per_unit > 1 else 64).simulate()
    options = {"cluster_by": "id", "concomitant": "~ z", "start": "true_class"} | case.options
    return em(case.model(frame), data=frame, **options), frame.iloc[:8], case.new_rows


def of_people(model, given=None, **options):
    """`model` takes the rows."""
    options = {"start": "truth", "data": ROWS, "max_iter": 5} | options
    return em(model(ROWS), **options), ROWS.iloc[:4], given or {}


def under(engine, formula=TERMS, rows=ROWS, model=smf.ols):
    options = getattr(statsmodels.formula, "options", None)  # statsmodels 0.14 has patsy alone
    if options is None:
        return model(formula, rows)
    usual, options.formula_engine = options.formula_engine, engine
    try:
        return model(formula, rows)
    finally:
        options.formula_engine = usual


def listed(response, kinds):
    def models(rows):
        return [smf.glm(f"{response} ~ x", rows, family=family) for family in kinds]

    start = np.arange(len(ROWS)) % len(kinds) + 1
    return of_people(models, start=start, max_iter=1)


def shares():
    kinds = links.Cauchy(), links.LogLog(), links.LogC(), links.CDFLink(stats.t(4))
    return listed("wins + losses", [*map(families.Binomial, kinds)])


def counts():
    kinds = (
        families.NegativeBinomial(links.NegativeBinomial(0.1), 0.1),
        families.NegativeBinomial(Root(3), 0.1),
    )
    return listed("count", kinds)


def arrays():
    model = sm.OLS(ROWS.y.to_numpy(), sm.add_constant(ROWS.x.to_numpy()))
    fit = em(model, start=ROWS.truth.to_numpy(), sample_weights=ROWS.w.to_numpy())
    return fit, ROWS.iloc[:4].assign(const=1.0, x1=ROWS.x), {}


def censored():
    data = stats.CensoredData.right_censored(ROWS.positive.clip(upper=7), ROWS.positive > 7)
    fit = em(Distribution(data, stats.lognorm), n_starts=1, max_iter=5)
    return fit, ROWS.iloc[:4].assign(lower=ROWS.positive, upper=ROWS.positive), {}


def phreg(engine):
    rows = ROWS.assign(status=1 * (ROWS.positive < 7))
    model = under(engine, "positive ~ x", rows, partial(smf.phreg, status="status"))
    return em(model, 1), rows[:8], {}


def phreg_arrays():
    rows = ROWS.assign(status=1 * (ROWS.positive < 7))
    return em(sm.PHReg(rows.positive, rows[["x"]], rows.status), 1), rows[:8], {}


def with_atoms(rows):
    model = StudentErrors.from_formula("y ~ x", rows, df=4)
    model.atoms = []
    return model


def late_entry():
    rows = ROWS.assign(event=1 * (ROWS.positive < 7), entry=ROWS.positive * (ROWS.id % 2) / 2)
    model = Survival("positive ~ x", rows, "event", entry="entry")
    return em(model, start="truth", max_iter=5), rows[:8], {}


def cured():
    rows = ROWS.assign(positive=ROWS.positive.clip(upper=4), event=1 * (ROWS.positive < 4))
    return em([PointMass(np.inf), Survival("positive ~ x", rows, "event")]), rows[:8], {}


def weighted():
    """Rows are left out by statsmodels, for their weight, and for a missing concomitant."""
    rows = ROWS.assign(
        x=ROWS.x.mask(ROWS.index == 7),
        z=ROWS.z.mask(ROWS.id == 3),
        copies=ROWS.id % 4,
        known=ROWS.truth.where(ROWS.id < 6),
        town=ROWS.id // 2,
    ).set_axis([f"row {number}" for number in ROWS.index])
    model = smf.glm("count ~ x + g", rows, family=families.Poisson(), exposure=rows.e)
    options = {"freq_weights": "copies", "known_labels": rows.known, "cov_groups": "town"}
    options |= {"concomitant": "~ scale(z)", "common": ["g"], "missing": "drop", "n_starts": 1}
    return em(model, cluster_by="id", **options), rows.iloc[:4], {"exposure": "e"}


def survey():
    """Its primary units are numbered within strata, and some have no weight."""
    rows = ROWS.assign(region=ROWS.id % 2, town=ROWS.id // 4, w=ROWS.id // 4 * (1 + ROWS.id % 3))
    design = {"cov_strata": "region", "cov_groups": "town", "cov_fpc": 40, "sample_weights": "w"}
    return em(smf.ols("y ~ x", rows), n_starts=1, **design), rows.iloc[:4], {}


def relabelled():
    """It has a warning, an aliased column, and an earlier fit as its start."""
    fit, rows, given = of_people(partial(smf.ols, "y ~ x + I(2 * x)"), concomitant="~ z")
    return fit.update(start=fit).relabel([2, 1]), rows, given


def findings():
    """Its diagnostics name classes, parameters and rows, as data."""
    rows = ROWS.assign(y=ROWS.y.where(ROWS.truth == 1, 0.0))
    return em(smf.ols("y ~ x + I(2 * x)", rows), start=rows.truth), rows.iloc[:4], {}


def constrained():
    """Its list repeats a constrained fit and shares a term, and a share is fixed."""
    models = [
        smf.poisson("count ~ x", ROWS),
        smf.poisson("count ~ x + w", ROWS).fit_constrained("w = 0.1", disp=False),
    ]
    options = {"common": "x", "constraints": "share1 = 0.4", "concomitant": "~ z"}
    return em(models, 3, n_starts=1, max_iter=5, **options), ROWS.iloc[:4], {}


def penalised(name):
    case = next(case for case in all_cases() if case.name == name)
    fit, rows, given = of_case(case)
    return fit.update(penalty=Penalty(shares=2), start=fit.params), rows, given


def lasso():
    fit, rows, given = of_people(partial(smf.ols, "y ~ x + z"))
    return fit.update(penalty=Penalty(l1=0.1), start=fit.params), rows, given


def updated():
    """Its concomitant keeps the centre of other rows, and its start is named parameters."""
    fit, rows, given = of_people(partial(smf.ols, "y ~ x"), concomitant="~ center(z)")
    return fit.update(ROWS.iloc[10:], start=fit.params, max_iter=0), rows, given


def strategy():
    plan = Strategy(("cem", "em"), by_halves, 1, max_iter=(3, 20))
    model, rng = smf.ols("y ~ damped(x)", ROWS), np.random.default_rng(1)
    return em(model, strategy=plan, rng=rng), ROWS.iloc[:4], {}


def effort():
    return em(smf.ols("y ~ x", ROWS), strategy=Strategy(effort=0.5)), ROWS.iloc[:4], {}


def effort_argument():
    return em(smf.ols("y ~ x", ROWS), effort=0.5), ROWS.iloc[:4], {}


def values():
    """It holds ids of every type, and other values as a constant of its formula."""
    day = DAYS[0]
    odd = [{1}, {1: 2}, pd.NA, pd.NaT, day, day - day, pd.Interval(0, 1), day.to_period("M")]  # noqa: F841
    ids = pd.DataFrame(IDS).take(ROWS.id).reset_index(drop=True)
    model = smf.ols("y ~ I(x / len(odd))", ROWS)
    seeds = np.random.SeedSequence(1)
    fit = em(model, cluster_by=ids, start=ROWS.truth, rng=seeds)
    return fit, ROWS.iloc[:4], {"cluster_by": "id"}


def random_variable():
    """One class is known in full, and cannot have every row."""
    known = Distribution(ROWS.y, stats.Uniform, {"a": 0, "b": 3})
    return em([known, Distribution(ROWS.y, stats.Normal)], n_starts=1), ROWS.iloc[:4], {}


def typed(kind):
    """Its responses are categorical, and draws from it must be too."""
    rows = ROWS.assign(g=pd.Categorical(ROWS.g, list("cab"), ordered=True))
    model = kind(rows[["g", "k"]]) if kind is LatentClass else kind(rows.g, rows[["x"]])
    return em(model, start=rows.truth, max_iter=5), ROWS.iloc[:4], {}


def joint_tables():
    """Its parts have different rows, and a penalty each."""
    people = ROWS.groupby("id", as_index=False)[["count"]].first()
    model = Joint(smf.ols("y ~ x", ROWS), smf.poisson("count ~ 1", people))
    fit = em(model, cluster_by="id", penalty="weak", n_starts=1, max_iter=5)
    return fit, ROWS.iloc[:4], {}


def joint_overlap():
    """Neither of its parts has all the rows."""
    model = Joint(smf.ols("y ~ x", ROWS.iloc[5:]), smf.poisson("count ~ 1", ROWS.iloc[:-5]))
    return em(model, start="truth", max_iter=5), ROWS.iloc[:4], {}


def far_apart():
    """Its families follow classes that are narrower than they usually allow."""
    rows = ROWS.assign(y=0.25 * (1 + ROWS.id % 3) + 1e-8 * ROWS.y)
    models = [
        BetaModel.from_formula("y ~ 1", rows),
        Distribution(rows.y, stats.norm),
        StudentErrors.from_formula("y ~ 1", rows, df=4),
    ]
    return em(models, start=1 + rows.id % 3), rows.iloc[:4], {}


def narrow_student():
    """Its classes are narrower than the family usually allows."""
    rows = ROWS.assign(y=0.25 * (1 + ROWS.id % 3) + 1e-8 * ROWS.y)
    model = TLinearModel.from_formula("y ~ 1", rows, fix_df=4)
    return em(model, 3, start=1 + rows.id % 3), rows.iloc[:4], {}


def markov():
    """It has a penalty and a forbidden transition."""
    rows = ROWS.assign(wave=ROWS.groupby("id").cumcount())
    options = {"cluster_by": "id", "concomitant": "~ z", "constraints": "from2.to1 = 0"}
    chain = Markov("wave", "~ center(x) + w", common=["w"])
    fit = em(smf.ols("y ~ x", rows), membership=chain, penalty="weak", start="truth", **options)
    return fit, rows.iloc[:6], {}


def two_level():
    rows = ROWS.assign(town=ROWS.id // 4, large=ROWS.id // 4 % 2)
    options = {"cluster_by": "id", "concomitant": "~ z", "start": "truth", "max_iter": 5}
    fit = em(smf.ols("y ~ x", rows), membership=TwoLevel("town", 2, "~ large"), **options)
    return fit, rows.iloc[:6], {}


MAKERS = {case.name: partial(of_case, case) for case in all_cases()} | {
    "terms-patsy": partial(of_people, lambda rows: under("patsy")),
    "terms-formulaic": partial(of_people, lambda rows: under("formulaic")),
    "generalized-poisson": partial(
        of_people, partial(sm.GeneralizedPoisson.from_formula, "count ~ x")
    ),
    "beta-constant": partial(
        of_people, partial(BetaModel.from_formula, "I(share * 0.9 + 0.05) ~ x")
    ),
    "ordinal-scipy": partial(
        of_people,
        partial(OrderedModel.from_formula, "k ~ x", distr=stats.hypsecant),
        cluster_by="id",
    ),
    "generic": partial(of_people, partial(StudentErrors.from_formula, "y ~ x", df=4)),
    **{
        one.__name__: one
        for one in (shares, counts, arrays, censored, weighted, relabelled, strategy, values)
    },
    **{
        f"typed-{kind.__name__}": partial(typed, kind)
        for kind in (OrderedModel, sm.MNLogit, LatentClass)
    },
    **({"random-variable": random_variable} if hasattr(stats, "Uniform") else {}),
    "PHReg": partial(phreg, "patsy"),
    "PHReg-formulaic": partial(phreg, "formulaic"),
    "atoms": partial(of_people, with_atoms),
    "PHReg-arrays": phreg_arrays,
    "cured": cured,
    "late-entry": late_entry,
    "updated": updated,
    "effort": effort,
    "effort-argument": effort_argument,
    "findings": findings,
    "penalised-items": partial(penalised, "LatentClass"),
    "penalised-normal": partial(penalised, "MultivariateNormal-VEE"),
    "lasso": lasso,
    "markov": markov,
    "two-level": two_level,
    "survey": survey,
    "joint-overlap": joint_overlap,
    "joint-tables": joint_tables,
    "far-apart": far_apart,
    "narrow-student": narrow_student,
    "constrained": constrained,
}


@cache
def made(name):
    with quietly():  # so few rows and iterations draw warnings, which are saved too
        return MAKERS[name]()
