"""The No-U-Turn sampler of nutpie, on the gradient of the sweep."""

from typing import Any, NamedTuple

import numpy as np

from mixreg.arrays import Floats, Mask
from mixreg.engine.executor import LocalExecutor
from mixreg.errors import MissingPackageError
from mixreg.inference.estimate import Estimate
from mixreg.mixture.statistics import Statistics

LEAST_TUNING = 150
TARGET_ACCEPTANCE = 0.9
LONGEST_TREE = 8


class Chains(NamedTuple):
    params: Floats  # (chains, draws, classes, width)
    objective: Floats  # (chains, draws)
    diverging: Mask


def require_nutpie() -> Any:
    try:
        import nutpie.compiled_pyfunc
    except ImportError as error:
        raise MissingPackageError(
            'MCMC needs nutpie. Install it with: pip install "mixreg[bayes]"'
        ) from error
    return nutpie


def sample(
    mode: Estimate, root: Floats, starts: Floats, draws: int, seed: int, shows_bar: bool
) -> Chains:
    """Run a chain from near each of `starts`, on the density exp(objective).

    The free parameters are the mode plus `root` times the sampler's coordinates, which should be
    about standard normal. That also keeps them within any linear constraints.
    """
    nutpie, mixture = require_nutpie(), mode.mixture
    executor, n = LocalExecutor(mixture, mode.data), root.shape[1]
    centre, moves = mode.params.ravel(), mixture.expansion @ root
    shape, place = (1, *mode.params.shape), mode.statistics.layout["gradient"][0]
    sweep = executor.sweepers[0].sweep if len(executor.sweepers) == 1 else executor.sums

    def log_density(x: Floats) -> tuple[float, Floats]:
        params = (centre + moves @ x).reshape(shape)
        values = Statistics(mixture, sweep(params)).penalised(params).values[0]
        return values[1], values[place] @ moves

    def in_any_thread(x: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            try:
                return log_density(x)
            except np.linalg.LinAlgError:  # a wild step, which then counts as divergent
                return -np.inf, np.zeros(n)

    origins = np.linalg.lstsq(root, (mixture.free(starts) - mixture.free(mode.params)).T)[0].T
    chains = []
    # One at a time, since the chains would only compete for the interpreter.
    for number, origin in enumerate(origins):
        model = nutpie.compiled_pyfunc.from_pyfunc(
            n,
            lambda: in_any_thread,
            lambda *seeds: lambda x: {"x": x.copy()},
            [np.dtype(float)],
            [(n,)],
            ["x"],
            make_initial_point_fn=lambda own, origin=origin: (
                origin + np.random.default_rng(own).normal(size=n)
            ),
        )
        trace = nutpie.sample(
            model,
            draws=draws,
            tune=max(LEAST_TUNING, draws // 2),
            chains=1,
            cores=1,
            seed=seed + number,
            progress_bar=shows_bar,
            save_warmup=False,
            target_accept=TARGET_ACCEPTANCE,
            maxdepth=LONGEST_TREE,
        )
        stats = trace.sample_stats
        chains.append(
            [one.to_numpy()[0] for one in (trace.posterior["x"], stats["logp"], stats["diverging"])]
        )
    x, objective, diverging = map(np.array, zip(*chains, strict=True))
    return Chains((centre + x @ moves.T).reshape(*x.shape[:2], *shape[1:]), objective, diverging)
