"""How often the default call finds the best known optimum on real data.

The best known values are the highest that a long search (--update) met among fits with no small
or collapsed class. They are not proved to be global maxima.
"""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
from outcomes import LLF_TOLERANCE, observe
from real_cases import problems

BEST_FILE = Path(__file__).with_name("real_data_best.json")
# The long search uses other seeds than the calls that are scored against it.
FIRST_SEARCH_SEED = 1000
STARTS_PER_CALL = 20


def read_best() -> dict[str, float]:
    return json.loads(BEST_FILE.read_text())


def long_search(model: Any, arguments: dict[str, Any], seeds: range, n_starts: int) -> float:
    """Return the highest solid optimum of many default calls and many random starts."""
    calls: list[dict[str, Any]] = [{"rng": seed} for seed in seeds]
    for number, first in enumerate(range(0, n_starts, STARTS_PER_CALL)):
        method = ("random", "random_centres")[number % 2]
        count = min(STARTS_PER_CALL, n_starts - first)
        calls.append({"rng": seeds.start + number, "init_method": method, "n_starts": count})
    outcomes = [observe(model, **arguments, **call) for call in calls]
    return max((outcome.llf for outcome in outcomes if not outcome.spurious), default=-math.inf)


def update(names: list[str], seeds: range, n_starts: int) -> None:
    for name, model, arguments in problems(names):
        found = long_search(model, arguments, seeds, n_starts)
        best = read_best()
        known = best.get(name, -math.inf)
        print(f"{name:22} known {known:14.3f}  found {found:14.3f}", flush=True)
        if round(found, 4) > known:
            best[name] = round(found, 4)
            BEST_FILE.write_text(json.dumps(best, indent=2, sort_keys=True) + "\n")


def score(names: list[str], seeds: range) -> None:
    best, tables = read_best(), []
    print(f"{'problem':22} {'rows':>6}  reach  silent miss  median sweeps  worst gap")
    for name, model, arguments in problems(names):
        outcomes = [observe(model, rng=seed, **arguments) for seed in seeds]
        table, label = pd.DataFrame(outcomes), f"{name:22} {len(model.endog):6}"
        if name not in best:
            print(f"{label} {'':19} {table.sweeps.median():14,.0f}  no best value; run --update")
            continue
        table["reached"] = [outcome.reaches(best[name]) for outcome in outcomes]
        gaps = table.llf - best[name]
        line = f"{label} {shares(table)} {gaps.min():10.3f}"
        if (solid := gaps[~table.spurious].max()) > LLF_TOLERANCE:
            line += f"  {solid:.3f} above the best known; run --update"
        if table.spurious.any():
            line += f"  {table.spurious.sum()} spurious"
        print(line, flush=True)
        tables.append(table)
    if tables:
        print(f"{f'all {len(tables)} problems':29} {shares(pd.concat(tables))}")


def shares(table: pd.DataFrame) -> str:
    silent = ~table.reached & ~table.warned_of_optimum
    return f"{table.reached.mean():6.1%} {silent.mean():12.1%} {table.sweeps.median():14,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="problems, cases, kinds of model, ordinary or hard (default: all)"
    )
    parser.add_argument("--update", action="store_true", help="raise the best known values")
    parser.add_argument("--seeds", type=int, help="default calls (10, or 30 with --update)")
    parser.add_argument("--first-seed", type=int, help=f"0, or {FIRST_SEARCH_SEED} with --update")
    parser.add_argument("--starts", type=int, default=400, help="random starts of --update")
    given = parser.parse_args()
    first, count = (FIRST_SEARCH_SEED, 30) if given.update else (0, 10)
    first = first if given.first_seed is None else given.first_seed
    seeds = range(first, first + (given.seeds or count))
    if given.update:
        update(given.names, seeds, given.starts)
    else:
        score(given.names, seeds)


if __name__ == "__main__":
    main()
