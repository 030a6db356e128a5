"""What users can reach in the installed mixreg: names, members, arguments and exceptions.

`python -m public_surface` in tests/ prints it. Store that in `saved/surface/` at each release.
"""

import inspect
import json
import warnings

import dask.dataframe as dd
import pandas as pd
import statsmodels.api as sm
from samples import two_lines
from scipy import stats

import mixreg

#: Members that begin with an underscore, and that Python or a notebook calls for the user.
PROTOCOLS = ("__getitem__", "__iter__", "__len__", "_repr_html_", "_repr_latex_")


def instances():
    """Return an object of each public class, since some attributes exist only on objects."""
    frame = two_lines(60).assign(const=1.0)
    model = sm.OLS(frame.y, frame[["const", "x"]])
    with warnings.catch_warnings(action="ignore", category=mixreg.MixregWarning):
        selection = mixreg.select(model, [1, 2], n_starts=1)
        one, fit = selection.fits.values()
        return {
            "MixtureResults": fit,
            "MixtureResults on Dask": one.update(dd.from_pandas(frame, npartitions=1), start=one),
            "MixtureResults.model": fit.model,
            "MixtureResults.models": fit.models,
            "MixtureResults.t_test()": fit.t_test("c1.x = 0"),
            "Prediction": fit.get_prediction(),
            "Bootstrap": one.bootstrap(3),
            "Profile": fit.profile(frame.z),
            "Summary": fit.summary(),
            "Diagnostic": fit.update(max_iter=1).diagnostics[0],
            "Selection": selection,
            "LikelihoodRatioTest": mixreg.lr_test(one, fit, 2),
            "Strategy": mixreg.Strategy(),
            "GNM": mixreg.GNM("y ~ a + b * x", frame, start={"a": 0, "b": 1}),
            "LatentClass": mixreg.LatentClass(pd.DataFrame({"a": frame.z > 0, "b": frame.x > 1})),
            "MultivariateNormal": mixreg.MultivariateNormal(frame[["x", "y"]]),
            "Distribution": mixreg.Distribution(frame.y, stats.norm),
            "PointMass": mixreg.PointMass(0),
        }


def arguments_of(function):
    """Return a signature as a list, such as ["model", "latent=2", "*", "rng=0", "**others"]."""
    found = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(text.startswith("*") for text in found):
            found.append("*")
        found.append(str(one.replace(annotation=one.empty)))
        if one.kind is one.POSITIONAL_ONLY:
            found[-1] = f"/{found[-1]}"
    return found


def members_of(value):
    """Yield the names of members, with the arguments of those that are methods."""
    for name in dir(value):
        if not name.startswith("_") or name in PROTOCOLS:
            member = inspect.getattr_static(value, name)
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                yield name, arguments_of(getattr(value, name))
            else:
                yield name, None


def surface():
    """Return each name with its arguments, or None, and each exception with its base classes."""
    names, bases = {"mixreg.__version__": None}, {}
    for module in (mixreg, mixreg.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            is_exception = inspect.isclass(value) and issubclass(value, Exception)
            is_called = callable(value) and not is_exception and name != "MixtureResults"
            names[f"{module.__name__}.{name}"] = arguments_of(value) if is_called else None
    for name, value in vars(mixreg.errors).items():
        if inspect.isclass(value) and issubclass(value, Exception):
            bases[name] = [base.__name__ for base in value.__mro__[1:]]
    for owner, value in instances().items():
        names |= {f"{owner}: {name}": arguments for name, arguments in members_of(value)}
    return {"names": names, "bases": bases}


if __name__ == "__main__":
    parts = (
        f'"{key}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(one)}" for name, one in part.items())
        + "\n}"
        for key, part in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
