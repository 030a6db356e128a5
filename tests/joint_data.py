"""People with two trajectories in one long table, and further responses in a table of their own."""

import numpy as np
import pandas as pd


def people(n=160, seed=0):
    """Return a table with one row for each person, and one with a row for each visit."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    second = rng.random(n) < 1 / (1 + np.exp(0.6 - z))
    persons = pd.DataFrame({"id": 100 + rng.permutation(n), "z": z, "truth": 1 + second})
    persons["x"] = rng.normal(size=n)
    persons["score"] = rng.normal(4 * second + persons.x)
    persons["count"] = rng.poisson(np.exp(0.2 + 1.6 * second))
    for item in "abcd":
        persons[item] = 1.0 * (rng.random(n) < np.where(second, 0.8, 0.25))
    visits = persons[["id", "z", "truth"]].loc[persons.index.repeat(4)].reset_index(drop=True)
    visits["time"] = np.tile(np.arange(4.0), n)
    rising, level = visits.truth == 2, np.repeat(rng.normal(size=n), 4)
    visits["mood"] = rng.normal(level + np.where(rising, 1.5, -0.5) * visits.time, 0.7)
    visits["pain"] = rng.normal(np.where(rising, 3, 1) + 0.2 * visits.time)
    return persons, visits
