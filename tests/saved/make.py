"""Write a file for each fit that has none in this version of the format.

Run `python -m saved.make` in tests/ after adding a model or raising the version.
"""

import json
import pickle

from mixreg.storage.migrations import VERSION
from saved import FOLDER, figures
from saved.fits import MAKERS, made

ALSO_WITHOUT_ROWS = (
    "terms-patsy",
    "terms-formulaic",
    "weighted",
    "generic",
    "MixedLM",
    "survey",
    "Joint",
    "constrained",
    "markov",
    "two-level",
)
ALSO_PICKLED = ("terms-patsy",)


def main():
    folder = FOLDER / f"version{VERSION}"
    folder.mkdir(exist_ok=True)
    for name in MAKERS:
        if (record := folder / f"{name}.json").exists():
            continue
        fit, rows, given = made(name)
        fit.save(folder / f"{name}.mixreg")
        if name in ALSO_WITHOUT_ROWS:
            fit.save(folder / f"{name}.bare.mixreg", data=False)
        if name in ALSO_PICKLED:
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit))
        found = {"rows": rows.to_dict("list"), "given": given, "figures": figures(fit, rows, given)}
        record.write_text(json.dumps(found) + "\n")
        print(name)


if __name__ == "__main__":
    main()
