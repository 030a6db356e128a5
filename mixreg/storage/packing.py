"""From a fit to the contents of a file, and back."""

import importlib
from typing import Any

import numpy as np

from mixreg.engine.workers import numerics
from mixreg.errors import InputError, MixregError
from mixreg.fitting.record import Record
from mixreg.results.estimates import standard_errors
from mixreg.results.text.summary import summarise
from mixreg.storage import foreign, migrations, state
from mixreg.storage.codec import DocumentReader, DocumentWriter
from mixreg.storage.container import Contents
from mixreg.tables.foreign_warnings import foreign_warnings
from mixreg.version import __version__

# Without rows, a larger constant of the user's may well be data, so it goes by name.
MOST_VALUES = 100


def pack(record: Record, data: bool) -> tuple[Contents, dict[str, Any]]:
    """Return the contents, and the user's code that they name."""
    with numerics():
        has_rows = data and record.holds_rows
        writer = DocumentWriter(np.inf if has_rows else min(MOST_VALUES, record.totals.n_units - 1))
        fit = writer.encode(state.state_of(record, has_rows))
        estimates = _estimates(record)
    document = {
        "format": migrations.FORMAT,
        "version": migrations.VERSION,
        "written_by": __version__,
        "libraries": _versions(),
        "estimates": estimates,
        "needs": writer.needs,
        "objects": writer.objects,
        "fit": fit,
    }
    code = {
        k: one for k, one in writer.context.items() if not isinstance(one, foreign.MissingStart)
    }
    return Contents(document, writer.arrays), code


def unpack(contents: Contents, context: Any) -> Record:
    document, arrays = contents
    try:
        with foreign_warnings(), numerics():
            migrations.migrate(document, arrays)
            supplied = foreign.supplied(document["needs"], context)
            parts = DocumentReader(document["objects"], arrays, supplied).decode(document["fit"])
            record = state.record_of(parts)
            _check_estimates(record, document["estimates"])
            summarise(record, 0.05)  # reads every part, so that a wrong one shows now
    except MixregError:
        raise
    except Exception as error:  # a wrong part can fail anywhere
        advice = " Check that context= holds the code that the fit used." if context else ""
        raise InputError(
            f"The saved fit cannot be put together ({type(error).__name__}: {error}).{advice} If "
            "no program rewrote the file, a library has changed: upgrade mixreg, or go back to "
            f"the versions that saved it, {document.get('libraries', 'which are not recorded')}."
        ) from error
    return record


def _versions() -> dict[str, str]:
    """Return the releases of the libraries that a saved formula depends on."""
    names = ("formulaic", "numpy", "pandas", "patsy")
    return {name: importlib.import_module(name).__version__ for name in names}


def _estimates(record: Record) -> dict[str, Any]:
    """Return the main figures as any program can read them."""

    def numbers(values: Any) -> list[float | None]:
        return [float(value) if np.isfinite(value) else None for value in values]

    params = record.params
    return {
        "names": params.index.tolist(),
        "params": numbers(params),
        "bse": numbers(standard_errors(record)),
        "llf": numbers([record.estimate.llf])[0],
    }


def _check_estimates(record: Record, saved: dict[str, Any]) -> None:
    """Parameters are stored in internal coordinates, which must still mean what they did."""
    params, bse = (np.array(saved[key], dtype=float) for key in ("params", "bse"))
    found, unit = record.params, np.nan_to_num(bse, nan=np.nanmax(abs(params), initial=0))
    if found.index.tolist() != saved["names"] or not np.all(
        np.isnan(params) | (abs(found.to_numpy() - params) <= 1e-6 * (abs(params) + unit))
    ):
        raise ValueError("its parts do not give the estimates that were saved")
