"""Finite mixtures of regressions for statsmodels."""

from importlib import import_module as _import_module

from mixreg import datasets
from mixreg.adapters.lists import PointMass
from mixreg.adapters.models.registered import register_model
from mixreg.api import former_names  # noqa: F401
from mixreg.api.comparing import compare
from mixreg.api.em import em
from mixreg.api.likelihood_ratio import lr_test
from mixreg.api.models.distribution import Distribution
from mixreg.api.models.fixed_effects import FixedEffects
from mixreg.api.models.gnm import GNM
from mixreg.api.models.joint import Joint
from mixreg.api.models.latent_class import LatentClass
from mixreg.api.models.lognormal import LogNormal
from mixreg.api.models.multivariate_normal import MultivariateNormal
from mixreg.api.models.random_intercept import RandomIntercept
from mixreg.api.models.survival import Survival
from mixreg.api.models.tobit import Tobit
from mixreg.api.pooling import pool
from mixreg.api.results import MixtureResults
from mixreg.api.saving import load
from mixreg.api.selection import select
from mixreg.errors import (
    ConvergenceWarning,
    DataWarning,
    DegenerateClassWarning,
    FitError,
    IdentificationWarning,
    InputError,
    LocalOptimumWarning,
    MixregError,
    MixregWarning,
    StandardErrorWarning,
    UnsupportedModelError,
)
from mixreg.membership.specifications import Markov, TwoLevel
from mixreg.penalties.weights import Penalty
from mixreg.search.strategy import Strategy
from mixreg.version import __version__ as __version__

__all__ = [
    "GNM",
    "ConvergenceWarning",
    "DataWarning",
    "DegenerateClassWarning",
    "Distribution",
    "FitError",
    "FixedEffects",
    "IdentificationWarning",
    "InputError",
    "Joint",
    "LatentClass",
    "LocalOptimumWarning",
    "LogNormal",
    "Markov",
    "MixregError",
    "MixregWarning",
    "MixtureResults",
    "MultivariateNormal",
    "Penalty",
    "PointMass",
    "RandomIntercept",
    "StandardErrorWarning",
    "Strategy",
    "Survival",
    "Tobit",
    "TwoLevel",
    "UnsupportedModelError",
    "compare",
    "datasets",
    "em",
    "load",
    "lr_test",
    "pool",
    "register_model",
    "select",
]


def __getattr__(name: str) -> object:
    if name == "sklearn":  # scikit-learn is optional, and slow to import
        return _import_module("mixreg.sklearn")
    raise AttributeError(f"module 'mixreg' has no attribute {name!r}")
