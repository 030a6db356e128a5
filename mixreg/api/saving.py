"""Reading a saved fit."""

import os
from collections.abc import Mapping
from typing import Any

from mixreg import arguments
from mixreg.api.results import MixtureResults


def load(
    path: str | os.PathLike[str],
    context: Mapping[str, Any] | None = None,
    *,
    max_size: int | None = None,
) -> MixtureResults:
    """Read a fit that `MixtureResults.save` wrote, in this or any earlier release.

    Load only files that you trust: a formula is code, and it runs when the fit is used.

    Parameters
    ----------
    path : str or path
        The file.
    context : dict, optional
        Your own functions and classes that the fit uses, by name. They must be those that were
        fitted. An error names any that are missing.
    max_size : int, optional
        The most bytes that the file may unpack to, which is checked before anything is unpacked.
        By default 256 MiB, or 250 times the file's size if that is more.

    Returns
    -------
    MixtureResults

    Raises
    ------
    InputError
        If the file is missing, damaged, too large, or in the format of a newer release.
    """
    from mixreg.storage import container, packing

    if max_size is not None:
        max_size = arguments.whole_number("max_size", max_size, 1)
    return MixtureResults(packing.unpack(container.read(path, max_size), context))
