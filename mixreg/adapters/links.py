"""statsmodels' links and ours. Exact types decide, since Probit is a subclass of Logit."""

from typing import Any

from mixreg.families import links

_PLAIN: dict[str, type[links.Link]] = {
    "Identity": links.Identity,
    "Log": links.Log,
    "LogC": links.LogComplement,
    "Logit": links.Logit,
    "Probit": links.Probit,
    "Cauchy": links.Cauchy,
    "CLogLog": links.CLogLog,
    "LogLog": links.LogLog,
}
_POWERS = {-1.0: "InversePower", -2.0: "InverseSquared", 0.5: "Sqrt"}


def read_link(link: Any) -> links.Link:
    if type(link).__module__ != "statsmodels.genmod.families.links":
        return links.CustomLink(link)
    name = type(link).__name__.lower().replace("_", "")  # each has a lower-case alias
    if name == "probit" and not _is_normal(link.dbn):
        from statsmodels.genmod.families.links import CDFLink

        # Probit's own second derivative is the normal's, whatever its distribution.
        return links.CustomLink(CDFLink(link.dbn))
    for known, ours in _PLAIN.items():
        if name == known.lower():
            return ours()
    if name in ("power", "inversepower", "inversesquared", "sqrt"):
        return links.Identity() if link.power == 1 else links.Power(float(link.power))
    if name in ("negativebinomial", "nbinom"):
        return links.NegativeBinomialLink(float(link.alpha))
    return links.CustomLink(link)


def _is_normal(distribution: Any) -> bool:
    from scipy import stats

    return type(distribution) is type(stats.norm)  # a pickled model holds a copy


def statsmodels_link(link: links.Link) -> Any:
    from statsmodels.genmod.families import links as theirs

    if isinstance(link, links.CustomLink):
        return link.link
    if isinstance(link, links.NegativeBinomialLink):
        return theirs.NegativeBinomial(link.alpha)
    if isinstance(link, links.Power):
        known = link.power in _POWERS
        return getattr(theirs, _POWERS[link.power])() if known else theirs.Power(link.power)
    return getattr(theirs, next(name for name, ours in _PLAIN.items() if type(link) is ours))()
