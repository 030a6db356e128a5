"""The arguments of `em`, checked."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixreg import arguments
from mixreg.adapters.base import Adapter, Source
from mixreg.arguments import listing, suggestion
from mixreg.arrays import Floats
from mixreg.engine.workers import count_workers
from mixreg.errors import InputError
from mixreg.inference.variance.covariance import COV_TYPES
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.penalties.weights import penalty_of
from mixreg.search.strategy import Strategy, count_of, stages_of
from mixreg.tables.frames import as_floats, detached

MOST_CLASSES = 100
MOST_THREADS = 1024
#: The short form of a `Strategy`.
SHORT_FORM = ("algo", "init_method", "n_starts", "max_iter", "abs_tol", "effort")
#: The arguments that a given `start` leaves no room for.
ABOUT_STARTS = ("init_method", "n_starts", "effort", "init_prob")
#: The arguments that, like `latent`, change which parameters there are.
OTHER_PARAMETERS = frozenset({"concomitant", "common", "constraints", "membership"})
INITIALISATION = ("init_method", "init_tries", "init_iter", "init_tol")
PARAMETER = re.compile(r"(common|(c|member|from|to|group)\d+)\.")


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments as they were given. One left at its default counts as not given."""

    latent: Any = 2
    algo: Any = "em"
    init_method: Any = "kmeans"
    concomitant: Any = None
    cluster_by: Any = None
    common: Any = ()
    constraints: Any = None
    penalty: Any = None
    membership: Any = None
    known_labels: Any = None
    freq_weights: Any = None
    sample_weights: Any = None
    data: Any = None
    missing: Any = "raise"
    n_starts: Any = "auto"
    effort: Any = 1
    init_prob: Any = None
    start: Any = None
    strategy: Any = None
    use_optim: Any = False
    optim_start: Any = "random"
    max_iter: Any = 500
    abs_tol: Any = 1e-4
    cov_type: Any = None
    cov_groups: Any = None
    cov_strata: Any = None
    cov_fpc: Any = None
    rng: Any = 0
    n_jobs: Any = None
    verbose: Any = None

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def given(self, names: Iterable[str]) -> list[str]:
        def is_default(value: Any, default: Any) -> bool:
            comparable = np.isscalar(value) or (isinstance(value, tuple) and not value)
            return value is default or (comparable and value == default)

        return [
            name for name in names if not is_default(getattr(self, name), getattr(Options, name))
        ]

    def check(self) -> None:
        """Refuse what is wrong whatever the data are."""
        if arguments.whole_number("latent", self.latent, 1) > MOST_CLASSES:
            raise InputError(
                f"latent may be at most {MOST_CLASSES}, not {self.latent:,}. It is the number of "
                "classes, usually 2 to 6."
            )
        if self.verbose is not None:
            arguments.flag("verbose", self.verbose)
        if not arguments.flag("use_optim", self.use_optim) and self.optimiser_start != "random":
            raise InputError("optim_start applies only with use_optim=True. Pass both, or neither.")
        _ = self.optimiser_start, self.missing_rule, self.threads, self.shares, self.long_form
        if self.l1:
            self._check_lasso()
        if self.membership is not None:
            self._check_membership()
        if self.start is not None:
            self._check_start_is_alone()

    def _check_lasso(self) -> None:
        if self.algorithms[-1] != "em":
            raise InputError(
                f"Penalty(l1=) is not available with algo={self.algorithms[-1]!r}, which would "
                "leave no exact zeros. End with 'em', or leave algo out."
            )

    def _check_membership(self) -> None:
        given = self.membership
        if not isinstance(given, Markov | TwoLevel):
            raise InputError(
                f"membership must be a mixreg.Markov or a mixreg.TwoLevel, not a "
                f"{type(given).__name__}. A formula for the classes goes into concomitant."
            )
        if isinstance(given, TwoLevel) and isinstance(given.latent, tuple):
            raise InputError(
                "em() fits one number of group classes. Compare several with select()."
            )
        if (
            isinstance(given, Markov)
            and given.initial == "stationary"
            and self.given(["concomitant"])
        ):
            raise InputError(
                "concomitant models the first class, which initial='stationary' leaves to the "
                "transitions. Leave one of them out, or put the terms into Markov's transition."
            )
        # These make an M-step from each unit's weights, which do not say how classes go together.
        refused = {
            f"algo={self.long_form.algo!r}": set(self.algorithms) != {"em"},
            "accelerate=False": not self.long_form.accelerate,
            "use_optim=True": self.use_optim,
            "stop='gradient'": "gradient" in self.stopping_rules,
            "Penalty(l1=)": self.l1,
        }
        for what, is_given in refused.items():
            if is_given:
                raise InputError(f"{what} is not available with membership=. Leave it out.")

    def _check_start_is_alone(self) -> None:
        plan, default = self.long_form, Strategy()
        # Rmixmod's "parameter" and "label" starts replace its default one.
        is_rmixmods = any(
            all(getattr(plan, name) == getattr(theirs, name) for name in INITIALISATION)
            for theirs in (Strategy.rmixmod(), Strategy.rmixmod(init_tries=50))  # in saved fits
        )
        others = [
            name
            for name in INITIALISATION
            if getattr(plan, name) != getattr(default, name) and not is_rmixmods
        ]
        if count_of(plan) not in (None, 1):
            others.append("n_starts")
        if plan.effort != 1:
            others.append("effort")
        others += self.given(["init_prob", "optim_start"])
        if others:
            raise InputError(f"start is the only start, so leave out {' and '.join(others)}.")

    @cached_property
    def long_form(self) -> Strategy:
        if self.strategy is None:
            arguments.positive_number("abs_tol", self.abs_tol)
            given = self.algo, self.init_method, self.n_starts, self.max_iter, self.abs_tol
            return Strategy(*given, effort=self.effort)
        if not isinstance(self.strategy, Strategy):
            raise InputError(
                f"strategy must be a mixreg.Strategy, not a {type(self.strategy).__name__}."
            )
        if both := self.given(SHORT_FORM):
            raise InputError(
                f"strategy already sets {' and '.join(both)}. Put the value into the Strategy, "
                "or leave strategy out."
            )
        return self.strategy

    @property
    def l1(self) -> float:
        """The weight of the lasso, or 0."""
        penalty = penalty_of(self.penalty)
        return 0.0 if penalty is None else float(penalty.l1 or 0)

    @property
    def algorithms(self) -> tuple[str, ...]:
        return tuple(stage.algo for stage in stages_of(self.long_form))

    @property
    def stopping_rules(self) -> set[str]:
        return {stage.stop for stage in stages_of(self.long_form)}

    @property
    def optimiser_start(self) -> str:
        return arguments.choice("optim_start", self.optim_start, ("random", "sample5"))

    @property
    def missing_rule(self) -> str:
        return arguments.choice("missing", self.missing, ("raise", "drop"))

    @property
    def threads(self) -> int | None:
        return None if self.n_jobs is None else min(count_workers(self.n_jobs), MOST_THREADS)

    @property
    def shares(self) -> Floats | None:
        if self.init_prob is None:
            return None
        shares = as_floats(self.init_prob, "init_prob")
        if shares.shape != (self.latent,) or not (shares > 0).all() or abs(shares.sum() - 1) > 0.02:
            raise InputError(
                f"init_prob must be {self.latent} shares above zero that add to 1, one for each "
                f"class, not {self.init_prob!r}."
            )
        return shares / shares.sum()

    @property
    def is_survey(self) -> bool:
        design = self.given(["cov_strata", "cov_fpc"])
        if self.cov_type is None:
            return bool(design)
        kind = arguments.choice("cov_type", self.cov_type, COV_TYPES)
        if design and kind != "survey":
            raise InputError(f"{design[0]} needs cov_type='survey', not {kind!r}.")
        return kind == "survey"

    def covariance(self, source: Source) -> tuple[str, Any, list[str]]:
        """Return the kind of covariance, its groups, and a caution if one was lost."""
        if self.is_survey:
            return "survey", source.cov_groups if self.cov_groups is None else self.cov_groups, []
        sandwiched = self.given(["cov_groups", "sample_weights"])
        if self.cov_type is not None or sandwiched:
            kind = "robust" if self.cov_type is None else self.cov_type
            kind = arguments.choice("cov_type", kind, COV_TYPES)
            if kind != "robust" and sandwiched:
                raise InputError(f"{sandwiched[0]} needs cov_type='robust', not {kind!r}.")
            inherits = kind == "robust" and self.cov_groups is None
            return kind, source.cov_groups if inherits else self.cov_groups, []
        if source.cov_type in COV_TYPES:
            return source.cov_type, source.cov_groups, []
        caution = (
            f"The one-class fit has {source.cov_type} standard errors, which mixreg lacks, so the "
            "mixture's are from its Hessian. Choose with cov_type=, or cluster with cov_groups=."
        )
        return "hessian", None, [caution]

    def common_names(self, source: Source) -> list[str]:
        """Return the names in `common`, spelt as the model spells them."""
        names = self.common
        names = [names] if isinstance(names, str) else () if names is None else names
        valid = _shareable_in_list(source) if source.parts else _shareable(source.adapter)
        offer = f"Choose from {listing(valid)}." if valid else "Leave common out."
        if source.parts:
            offer = f"A list shares what two models have, and the scale of one family. {offer}"
        if not isinstance(names, Iterable):
            raise InputError(f"common must be a list of names. {offer}")
        by_spelling = {name.replace(" ", ""): name for name in valid}
        chosen = []
        for name in names:
            if not isinstance(name, str) or name.replace(" ", "") not in by_spelling:
                raise InputError(
                    f"common names {name!r}, which this model cannot hold equal."
                    f"{suggestion(name, valid)} {offer}"
                )
            chosen.append(by_spelling[name.replace(" ", "")])
        return chosen

    def shared(self, source: Source) -> tuple[list[int], set[str]]:
        """Return the columns and groups of parameters that have one place in all classes' theta.

        In a list only the scale does, and equations tie the rest.
        """
        chosen, adapter = self.common_names(source), source.adapter
        if source.parts:
            scaled = [model.adapter for model in source.parts if model.adapter.family.has_scale]
            groups = {one.shareable.get(name) for one in scaled for name in chosen}
            return [], {"scale"} if "scale" in groups else set()
        short = adapter.short_names
        chosen = [full for name in chosen for full in short.get(name, [name])]
        tied = sorted({j for name in chosen for j in adapter.common_columns.get(name, [])})
        return tied, {adapter.shareable[name] for name in chosen if name in adapter.shareable}

    @property
    def has_constraints(self) -> bool:
        given = self.constraints
        return given is not None and not (isinstance(given, list | tuple | Mapping) and not given)

    @property
    def starts_from_names(self) -> bool:
        """Whether `start` holds named parameters, as opposed to values for rows."""
        names = self.start.keys() if isinstance(self.start, Mapping | pd.Series) else ()
        return len(names) > 0 and all(PARAMETER.match(str(name)) for name in names)

    def iterating(self) -> "Options":
        """Return the options without a `max_iter=0` that served to evaluate `start`."""
        if self.start is None or any(stage.max_iter for stage in stages_of(self.long_form)):
            return self
        if self.strategy is None:
            return replace(self, max_iter=Options.max_iter)
        return replace(self, strategy=replace(self.strategy, max_iter=Options.max_iter))

    def changed(self, changes: dict[str, Any]) -> "Options":
        """Apply the changes, and forget the earlier arguments that they supersede."""
        old = self
        stale: set[str] = set()
        changes = dict(changes)
        given = {name for name, value in changes.items() if value is not None}
        if changes.get("effort") == 1:  # which asks for nothing, and so supersedes nothing
            given.remove("effort")
        if "strategy" not in given and "start" not in given:
            if "effort" in given:
                changes.setdefault("n_starts", "auto")
            elif not isinstance(changes.get("n_starts", "auto"), str):
                changes.setdefault("effort", 1)
        if changes.get("latent", old.latent) != old.latent:
            stale |= {"start", "init_prob"}
        if "start" in given:
            stale |= {*ABOUT_STARTS, "optim_start"}
        if given & {*ABOUT_STARTS, "optim_start"}:
            stale.add("start")
        if "strategy" in given:
            stale |= set(SHORT_FORM)
        if changes.get("use_optim") is False:
            stale.add("optim_start")
        if changes.get("cov_type") not in (None, "robust", "survey"):
            stale.add("cov_groups")
        if changes.get("cov_type") not in (None, "survey"):
            stale |= {"cov_strata", "cov_fpc"}
        if given & {"cov_strata", "cov_fpc"}:
            stale.add("cov_type")
        # Without the old start's parameters, max_iter=0 would pass a rough start off as a fit.
        if "start" not in given and {*stale, *changes} & {"start", *OTHER_PARAMETERS}:
            old = old.iterating()
        if old.strategy is not None and "strategy" not in changes:
            short = {name: changes.pop(name) for name in SHORT_FORM if name in changes}
            if "start" in given:
                short = (
                    {name: getattr(Strategy, name) for name in INITIALISATION}
                    | {"n_starts": 1, "effort": 1}
                    | short
                )
            long = {"tol" if name == "abs_tol" else name: value for name, value in short.items()}
            changes["strategy"] = replace(old.strategy, **long)
        return replace(old, **{name: getattr(Options, name) for name in stale} | changes)

    def detached(self) -> "Options":
        """Return options that later edits of the user's tables and arrays cannot reach."""
        values = {name: detached(getattr(self, name)) for name in self.names()}
        if (given := self.membership) is not None:
            values["membership"] = replace(
                given, **{k: detached(v) for k, v in vars(given).items()}
            )
        return Options(**values)

    def with_source(self, source: Source) -> tuple["Options", Source]:
        """A list of models sets the number of classes, unless `latent` asks for more."""
        if not source.parts:
            return self, source
        latent = len(source.parts)
        if self.given(["latent"]) or source.repeats:
            self.check()
            latent = int(self.latent)
        return replace(self, latent=latent), source.repeating(latent)


def _shareable(adapter: Adapter) -> list[str]:
    return [*adapter.common_columns, *adapter.shareable, *adapter.short_names]


def _shareable_in_list(source: Source) -> list[str]:
    adapters = [model.adapter for model in source.parts]
    counts = Counter(name for adapter in adapters for name in dict.fromkeys(_shareable(adapter)))
    # A variance and a Gamma's dispersion are both called scale, but are not the same thing.
    scaled = {type(adapter.family) for adapter in adapters if "scale" in adapter.shareable}
    return [
        name for name, count in counts.items() if count > 1 and (name != "scale" or len(scaled) < 2)
    ]
