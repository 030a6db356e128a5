"""Files as users have them. Every release must read them, so they are never made anew.

`make.py` wrote each, with a record of what the fit gave before it was saved.
"""

import hashlib
import io
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent


def figures(fit, rows, given, has_rows=True):
    """Return what a user reads off a fit, and what it says of new rows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A lasso fit")
        errors = fit.bse
    found = {
        "params": fit.params,
        "bse": errors,
        "priors": fit.priors,
        "criteria": [fit.llf, fit.bic, fit.icl],
        "predictions": fit.predict(rows, "posterior", **given),
    }
    if has_rows:
        found["posterior"] = fit.unit_posterior.iloc[:3]
    return {key: np.asarray(values, dtype=float).tolist() for key, values in found.items()}


def document_of(raw):
    return json.loads(zipfile.ZipFile(io.BytesIO(raw)).read("fit.json"))


def members_of(raw):
    archive = zipfile.ZipFile(io.BytesIO(raw))
    return {name: archive.read(name) for name in archive.namelist()}


def sealed(members):
    """Return a file with a valid checksum, made as docs/file-format.md describes it."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
        archive.comment = b"mixreg sha256 " + b"0" * 64
    body = file.getvalue()[:-64]
    return body + hashlib.sha256(body).hexdigest().encode()
