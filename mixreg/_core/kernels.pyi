from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]
_Indices = NDArray[np.intp]

INSTRUCTION_SETS: tuple[str, ...]
LAWS: tuple[str, ...]

def responsibilities(joint: _Floats, log_sum: _Floats, instruction_set: str = ...) -> None: ...

class FusedBlock:
    def __init__(
        self,
        models: Sequence[Any],
        instruction_set: str,
        layout: dict[str, int],
        *,
        latent: int,
        n_theta: int,
        n_summary: int,
        n_units: int,
        unit_weights: _Floats | None = None,
        unit_sizes: _Floats | None = None,
        concomitants: _Floats | None = None,
        log_weights: _Floats | None = None,
    ) -> None: ...
    def sweep(
        self,
        params: _Floats,
        weights: _Floats | None = None,
        information: bool = False,
        copies: _Floats | None = None,
        exchanged: _Floats | None = None,
    ) -> _Floats: ...
    def posterior(self, params: _Floats) -> _Floats: ...

class PenaltyTerms:
    def __init__(
        self,
        *,
        shares: float,
        scale: float,
        barrier: float,
        mean_concomitants: _Floats,
        member_precision: _Floats,
        centres: _Floats,
        precisions: _Floats,
        repulsion: _Floats,
        repulsion_units: _Floats,
        spread_weights: _Floats,
        spread_offsets: _Floats,
        finest: _Floats,
    ) -> None: ...
    def add(self, params: _Floats, values: _Floats, parts: dict[str, int]) -> None: ...

def solve_semidefinite(matrices: _Floats, vectors: _Floats) -> _Floats: ...
def solve_damped(
    information: _Floats, metric: _Floats, gradient: _Floats, damping: _Floats
) -> _Floats: ...
def add_to_free(out: _Floats, blocks: _Floats, positions: _Indices) -> None: ...
def class_distances(
    params: _Floats, centres: _Floats, curvatures: _Floats, limit: float
) -> _Floats: ...
def subset_log_sums(eta: _Floats, bounds: _Indices, counts: _Indices) -> _Floats: ...
def subset_moments(
    eta: _Floats, bounds: _Indices, counts: _Indices, design: _Floats, weights: _Floats
) -> tuple[_Floats, _Floats]: ...
def subset_inclusion(eta: _Floats, bounds: _Indices, counts: _Indices) -> _Floats: ...

class Ascent:
    def __init__(
        self,
        rows: FusedBlock,
        penalty: PenaltyTerms | None,
        limits: dict[str, float],
        *,
        has_scale: bool,
        quadratic: bool,
        unitless: bool,
        constant_shares: bool,
        scale_floors: _Floats,
        scale_moves: _Floats,
    ) -> None: ...
    def squarem(self, *state: _Floats, n_iter: int) -> _Floats: ...

class Chains:
    def __init__(
        self,
        bounds: _Indices,
        first: _Floats,
        first_patterns: _Indices,
        moves: _Floats,
        patterns: _Indices,
    ) -> None: ...
    def forward(self, values: _Floats) -> _Floats: ...
    def backward(self, values: _Floats, weights: _Floats) -> _Floats: ...
    def most_probable(self, evidence: _Floats) -> _Indices: ...
    def draw(self, uniform: _Floats) -> _Indices: ...

class ChainScores:
    def __init__(
        self,
        chains: Chains,
        filtered: _Floats,
        posterior: _Floats,
        scores: _Floats,
        first_scores: _Floats,
        design: _Floats,
        places: _Indices,
    ) -> None: ...
    def increments(self) -> _Floats: ...
    def variance(self, weights: _Floats) -> _Floats: ...
