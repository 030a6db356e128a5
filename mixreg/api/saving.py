"""Reading a saved fit."""

import os
from collections.abc import Mapping
from typing import Any

from mixreg.api.results import MixtureResults


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> MixtureResults:
    """Read a fit that `MixtureResults.save` wrote, in this or any earlier release.

    Load only files that you trust: a formula is code, and it runs when the fit is used.

    Parameters
    ----------
    path : str or path
        The file.
    context : dict, optional
        Your own functions and classes that the fit uses, by name. They must be those that were
        fitted. An error names any that are missing.

    Returns
    -------
    MixtureResults

    Raises
    ------
    InputError
        If the file is missing, damaged, or in the format of a newer release.
    """
    from mixreg.storage import container, packing

    return MixtureResults(packing.unpack(container.read(path), context))
