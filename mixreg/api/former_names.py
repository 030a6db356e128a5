"""Where public classes used to live. Pickles and users' imports still name those places."""

import importlib
import sys
from types import ModuleType
from typing import Any

#: For each former module, its names and where each one is now. Entries are never removed.
MOVED = {
    "mixreg.storage.files": {"unpickle": "api.results.unpickle"},
    "mixreg.fitting.selection": {"Selection": "api.selection.Selection"},
    "mixreg.fitting.likelihood_ratio": {
        "LikelihoodRatioTest": "api.likelihood_ratio.LikelihoodRatioTest"
    },
    "mixreg.inference.diagnostics": {"Diagnostic": "diagnostics.finding.Diagnostic"},
    "mixreg.results.results": {"MixtureResults": "api.results.MixtureResults"},
    "mixreg.results.resampling": {"Bootstrap": "results.bootstrap.Bootstrap"},
    "mixreg.results.prediction_results": {"Prediction": "results.prediction.errors.Prediction"},
    "mixreg.results.profiles": {"Profile": "results.interpretation.profiles.Profile"},
    "mixreg.results.report": {
        "Summary": "results.text.report.Summary",
        "Table": "results.text.report.Table",
    },
}


class _FormerModule(ModuleType):
    """It imports nothing until a name is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name not in MOVED[self.__name__]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, current = MOVED[self.__name__][name].rpartition(".")
        return getattr(importlib.import_module(f"mixreg.{module}"), current)


sys.modules.update({name: _FormerModule(name) for name in MOVED})
