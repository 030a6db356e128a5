"""Series and groups of known parameters, and their likelihoods by sums over all paths."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit, logsumexp, softmax


def line(frame):
    return smf.ols("y ~ x", frame)


def respond(frame, classes, rng):
    noise = rng.normal(0, 0.6 + 0.1 * classes)
    return frame.assign(y=2.5 * classes + (1 - classes) * frame.x + noise, truth=classes + 1)


@cache
def series(count=120, longest=5, latent=2, seed=0):
    """Series of unequal length, in shuffled rows. `w` makes a change of class more likely."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, longest + 1, count) if count > 1 else np.array([longest])
    ids = np.repeat(np.arange(count), lengths)
    frame = pd.DataFrame({"id": ids, "t": np.concatenate([np.arange(n) for n in lengths])})
    frame["z"], frame["w"] = rng.normal(size=count)[ids], 3.0 + rng.integers(3, size=len(ids))
    frame["x"], frame["copies"] = rng.uniform(0, 1, len(ids)), rng.integers(1, 4, count)[ids]
    classes = np.zeros(len(ids), dtype=int)
    for i, (t, z, w) in enumerate(frame[["t", "z", "w"]].to_numpy()):
        if t == 0:
            classes[i] = rng.choice(latent, p=softmax((0.6 * z - 0.4) * np.arange(latent)))
        else:
            moves = rng.random() < expit(0.5 * w - 3)
            classes[i] = (classes[i - 1] + moves * rng.integers(1, latent)) % latent
    return respond(frame, classes, rng).sample(frac=1, random_state=0).set_axis(7 * frame.index)


@cache
def groups(count=60, largest=24, latent=2, seed=0):
    """Groups `id` of two classes, which depend on `z`. `w` belongs to the rows."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(count), rng.integers(largest // 3, largest + 1, count))
    frame = pd.DataFrame({"id": ids, "z": rng.normal(size=count)[ids]})
    frame["x"], frame["w"] = rng.uniform(0, 1, len(ids)), rng.normal(3, size=len(ids))
    frame["copies"] = rng.integers(1, 4, count)[ids]
    frame["kind"] = 1 + (rng.random(count)[ids] < expit(frame.z - 0.6))
    steps = np.outer(np.where(frame.kind == 1, -1.4, 1) + 0.5 * (frame.w - 3), range(latent))
    classes = (steps + rng.gumbel(size=steps.shape)).argmax(axis=1)
    return respond(frame, classes, rng).sample(frac=1, random_state=0).set_axis(7 * frame.index)


def _count(params, prefix):
    return max([1, *(k for k in range(1, 9) if any(n.startswith(f"{prefix}{k}.") for n in params))])


def _predictor(params, owner, rows):
    """Return the sum of the terms whose names begin with `owner`."""
    total = np.zeros(len(rows["y"]))
    for name, value in params.items():
        start, _, term = name.rpartition(".")
        if start == owner and term != "scale":
            total = total + value * (1 if term == "Intercept" else rows[term])
    return total


def _logit(params, owners, rows):
    """Return (rows, outcomes). `owners` lists each outcome's prefixes, whose terms add up."""
    odds = [sum(_predictor(params, one, rows) for one in own) for own in owners]
    return softmax(np.transpose(odds), axis=1)


def _log_densities(params, rows):
    classes = range(1, _count(params, "c") + 1)
    return np.transpose(
        [
            stats.norm.logpdf(
                rows["y"], _predictor(params, f"c{k}", rows), params[f"c{k}.scale"] ** 0.5
            )
            for k in classes
        ]
    )


class Paths:
    """A Markov mixture of lines, by enumeration. Rows are sorted by `id` and `t`."""

    def __init__(self, frame, stationary=False):
        self.frame, self.stationary = frame.sort_values(["id", "t"]), stationary
        self.rows = {name: column.to_numpy() for name, column in self.frame.items()}
        spans = self.frame.reset_index().groupby("id").indices.values()
        lengths = {len(span) for span in spans}
        self.spans = [np.array([span for span in spans if len(span) == n]) for n in lengths]

    def chain(self, params):
        classes = range(1, _count(params, "c") + 1)
        moves = [
            _logit(params, [(f"from{j}.to{k}", f"to{k}") for k in classes], self.rows)
            for j in classes
        ]
        moves = np.stack(moves, axis=1)
        if self.stationary:
            ones = np.ones(moves.shape[1])
            return np.linalg.solve((np.diag(ones) - moves + 1).mT, ones), moves
        return _logit(params, [(f"member{k}",) for k in classes], self.rows), moves

    def each(self, params, observed=None):
        """Yield the rows of the series of each length, all paths, and their log joint densities."""
        params = dict(params)
        (first, moves), densities = self.chain(params), _log_densities(params, self.rows)
        densities = densities if observed is None else densities * observed[:, None]
        for rows in self.spans:
            paths, at = _all_paths(densities.shape[1], rows.shape[1]), rows[:, None]
            steps = np.log(moves[at[..., 1:], paths[:, :-1], paths[:, 1:]]).sum(axis=2)
            joint = np.log(first[at[..., 0], paths[:, 0]]) + densities[at, paths].sum(axis=2)
            yield rows, paths, joint + steps

    def loglike(self, params):
        values = np.zeros(len(self.frame))
        for rows, _, joint in self.each(params):
            values[rows[:, 0]] = np.logaddexp.reduce(joint, axis=1)
        return values[values != 0]

    def posterior(self, params, observed=None):
        values = np.zeros((len(self.frame), _count(dict(params), "c")))
        for rows, paths, joint in self.each(params, observed):
            values[rows] = np.tensordot(softmax(joint, axis=1), np.eye(values.shape[1])[paths], 1)
        return pd.DataFrame(values, self.frame.index)

    def best(self, params):
        values = np.zeros(len(self.frame), dtype=int)
        for rows, paths, joint in self.each(params):
            values[rows] = paths[joint.argmax(axis=1)] + 1
        return pd.Series(values, self.frame.index)


@cache
def _all_paths(latent, length):
    return np.array(list(product(range(latent), repeat=length)))


class Groups:
    """A two-level mixture of lines, from its definition."""

    def __init__(self, frame):
        self.frame = frame.sort_values("id", kind="stable")
        self.rows = {name: column.to_numpy() for name, column in self.frame.items()}
        _, self.firsts, self.codes = np.unique(
            self.rows["id"], return_index=True, return_inverse=True
        )

    def _joint(self, params, observed=None):
        params = dict(params)
        classes, kinds = (range(1, _count(params, one) + 1) for one in ("c", "group"))
        owners = [[(f"group{g}.member{k}", f"member{k}") for k in classes] for g in kinds]
        within = np.log([_logit(params, own, self.rows) for own in owners])
        within += _log_densities(params, self.rows) * (1 if observed is None else observed[:, None])
        priors = _logit(params, [(f"group{g}",) for g in kinds], self.rows)[self.firsts].T
        return np.log(priors) + np.add.reduceat(logsumexp(within, axis=2), self.firsts, 1), within

    def loglike(self, params):
        return logsumexp(self._joint(params)[0], axis=0)

    def group_posterior(self, params):
        return softmax(self._joint(params)[0], axis=0).T

    def posterior(self, params, observed=None):
        joint, within = self._joint(params, observed)
        values = softmax(joint, axis=0)[:, self.codes, None] * softmax(within, axis=2)
        return pd.DataFrame(values.sum(axis=0), self.frame.index)
