"""The long form of `em`'s arguments about starts, algorithms and stopping."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixreg import arguments
from mixreg.arguments import methods_check_keywords
from mixreg.engine.stages import ALGORITHMS, Stage
from mixreg.engine.stopping import STOPPING_RULES
from mixreg.errors import InputError
from mixreg.search.named import RECIPES, Recipe, users_recipe

MOST_STARTS = 100_000


@methods_check_keywords
@dataclass(frozen=True)
class Strategy:
    """How `em` starts, iterates and stops.

    Parameters
    ----------
    algo : str or sequence of str
        "em", "cem" or "sem", or a chain of them that is run in turn.
    init_method : str or callable
        The name of a start, or ``function(features, latent, rng)`` that returns each unit's
        label from 1 or a posterior matrix. ``features`` has one line for each unit.
    n_starts : "auto" or int
        "auto" adds the search to the named start. A number gives that many starts and no search.
    max_iter, tol, stop : one value, or one for each algorithm of the chain
        A stage ends after `max_iter` iterations, or when the measure named by `stop` is below
        `tol`: "gain" (estimated log-likelihood still to come), "absolute" or "relative" (last
        change of the log-likelihood), "parameters" (largest change), "aitken", "gradient", or
        "count" (never). CEM also ends when its labels repeat. SEM always runs `max_iter`
        iterations, and its `tol` may be NaN.
    init_tries, init_iter, init_tol : optional
        Each start is the best of `init_tries` draws, after at most `init_iter` iterations of
        each, which end early when the log-likelihood changes by less than `init_tol`. That change
        is relative, unless `stop` is "absolute". Each method has its defaults.
    accelerate : bool
        Extrapolate a final EM stage and finish it with Newton steps. False gives textbook EM.
    effort : float
        Multiplies the patience and the cap of the search.

    Examples
    --------
    >>> Strategy(algo=("sem", "em"), max_iter=(50, 500), n_starts=10).n_starts
    10
    """

    algo: str | Sequence[str] = "em"
    init_method: str | Callable[..., Any] = "kmeans"
    n_starts: int | str = "auto"
    max_iter: int | Sequence[int] = 500
    tol: float | Sequence[float] = 1e-4
    stop: str | Sequence[str] = "gain"
    init_tries: int | None = None
    init_iter: int | None = None
    init_tol: float | None = None
    accelerate: bool = True
    effort: float = 1

    def __post_init__(self) -> None:
        for name in ("algo", "max_iter", "tol", "stop"):
            if isinstance(value := getattr(self, name), list | np.ndarray):
                object.__setattr__(self, name, tuple(np.atleast_1d(np.array(value, dtype=object))))
        stages_of(self)
        recipe_of(self)
        count_of(self)

    @classmethod
    def rmixmod(cls, **changes: Any) -> "Strategy":
        """Return the defaults of Rmixmod's ``mixmodStrategy``, with any changes.

        That is one try of textbook EM, for 200 iterations or until the log-likelihood changes by
        less than 0.001, from the best of 10 short runs of 5 iterations. This is what Rmixmod 2.1.10
        does; its help page speaks of a relative change and of 50 short runs.
        """
        defaults: dict[str, Any] = {
            "init_method": "small_em",
            "n_starts": 1,
            "max_iter": 200,
            "tol": 1e-3,
            "stop": "absolute",
            "accelerate": False,
        }
        method = changes.get("init_method", "small_em")
        if isinstance(method, str) and _method_name(method) == "small_em":
            defaults |= {"init_tries": 10, "init_iter": 5, "init_tol": 1e-3}
        return cls(**defaults | changes)


def stages_of(strategy: Strategy) -> list[Stage]:
    """Check and return the chain of algorithms."""
    chain = strategy.algo if isinstance(strategy.algo, tuple) and strategy.algo else [strategy.algo]
    algorithms = [arguments.choice("algo", name, ALGORITHMS) for name in chain]
    accelerate = arguments.flag("accelerate", strategy.accelerate)

    def per_stage(name: str) -> Sequence[Any]:
        value = getattr(strategy, name)
        if not isinstance(value, tuple):
            return [value] * len(algorithms)
        if len(value) != len(algorithms):
            raise InputError(
                f"{name} has {len(value)} values for {arguments.counted(len(algorithms), 'stage')}"
                " in algo. Give one value, or one for each."
            )
        return value

    stages = []
    for number, (algo, max_iter, tol, stop) in enumerate(
        zip(algorithms, per_stage("max_iter"), per_stage("tol"), per_stage("stop"), strict=True)
    ):
        stop = arguments.choice("stop", stop, STOPPING_RULES)
        if tol is None or (isinstance(tol, float) and math.isnan(tol)):
            tol = Stage.tol if algo == "sem" or stop == "count" else tol
        stages.append(
            Stage(
                algo,
                arguments.whole_number("max_iter", max_iter, 0),
                arguments.positive_number("tol", tol),
                stop,
                accelerate and algo == "em" and number == len(algorithms) - 1,
            )
        )
    return stages


def _method_name(method: Any) -> str:
    return arguments.choice("init_method", method, RECIPES)


def recipe_of(strategy: Strategy) -> tuple[str, Recipe]:
    """Check and return the start's name and recipe."""
    method = strategy.init_method
    if callable(method):
        name, recipe = getattr(method, "__name__", "callable"), users_recipe(method)
    else:
        recipe = RECIPES[name := _method_name(method)]
    if strategy.init_tries is not None:
        recipe = replace(recipe, tries=_limited("init_tries", strategy.init_tries))
    if strategy.init_iter is not None:
        iterations = arguments.whole_number("init_iter", strategy.init_iter, 0)
        recipe = replace(recipe, iterations=iterations)
    if strategy.init_tol is not None:
        if recipe.iterations == 0 or recipe.algo == "sem":
            raise InputError(
                f"init_tol ends short runs of EM or CEM, and init_method={name!r} makes none. "
                "Leave init_tol out, or use init_method='small_em'."
            )
        recipe = replace(recipe, tol=arguments.positive_number("init_tol", strategy.init_tol))
        if stages_of(strategy)[-1].stop == "absolute":
            recipe = replace(recipe, stop="absolute")
    return name, recipe


def count_of(strategy: Strategy) -> int | None:
    """Check and return the number of starts, or None for the search."""
    effort = arguments.positive_number("effort", strategy.effort)
    if not isinstance(strategy.n_starts, str):
        if effort != 1:
            raise InputError(
                "effort applies to the search, which a number of starts replaces. Pass "
                "n_starts='auto', or leave effort out."
            )
        return _limited("n_starts", strategy.n_starts)
    if strategy.n_starts.lower() != "auto":
        raise InputError(f"n_starts must be 'auto' or a whole number, not {strategy.n_starts!r}.")
    return None


def _limited(argument: str, value: object) -> int:
    count = arguments.whole_number(argument, value, 1)
    if count > MOST_STARTS:
        raise InputError(f"{argument} may be at most {MOST_STARTS:,}, not {count:,}. Lower it.")
    return count
