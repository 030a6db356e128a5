"""Keeping other libraries' warnings from the user."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_FILTERS = threading.RLock()


@contextmanager
def foreign_warnings(action: Any = "ignore") -> Iterator[None]:
    """Silence or raise other libraries' warnings. The filters are global, hence the lock."""
    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.simplefilter(action, _mismatch_warning())
        yield


def _mismatch_warning() -> type[Warning]:
    errors = sys.modules.get("formulaic.errors")
    return getattr(errors, "DataMismatchWarning", SyntaxWarning)
