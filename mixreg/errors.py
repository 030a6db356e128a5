"""Errors and warnings. Each message names the cause and a remedy."""

import sys


class MixregError(Exception):
    """Base of every error that mixreg raises."""


class InputError(MixregError, ValueError):
    """An argument or the data cannot be used as given."""


class MissingFileError(InputError, FileNotFoundError):
    """The given file or folder does not exist."""


class MissingRowsError(InputError, AttributeError):
    """An attribute needs the fitted rows, which the fit does not hold."""


class NotInModelError(InputError, AttributeError):
    """An attribute belongs to another kind of model than the fitted one."""


class UnknownArgumentError(InputError, TypeError):
    """A function has no argument of the given name."""


class UnsupportedModelError(MixregError, TypeError):
    """The model has no likelihood that mixreg can mix correctly."""


class FitError(MixregError):
    """No start led to a finite likelihood."""


class MissingPackageError(MixregError, ImportError):
    """A feature needs an optional package that is not installed."""


class MixregWarning(UserWarning):
    """Base of every warning that mixreg emits."""


class ConvergenceWarning(MixregWarning):
    """The returned parameters are not a stationary point of the likelihood."""


class LocalOptimumWarning(MixregWarning):
    """The search ran out of effort before a second start confirmed its best value."""


class DegenerateClassWarning(MixregWarning):
    """A class has collapsed, emptied, run to a boundary or duplicated another."""


class IdentificationWarning(MixregWarning):
    """The data do not determine some of the parameters."""


class StandardErrorWarning(MixregWarning):
    """The standard errors are probably too small."""


class DataWarning(MixregWarning):
    """Something about the data or the one-class fit could not be carried over."""


def callers_level() -> int:
    """Return the `stacklevel` that points a warning at the nearest code outside this package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "mixreg":
        frame, level = frame.f_back, level + 1
    return level
