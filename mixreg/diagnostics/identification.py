"""Parameters that the data do not determine, or barely do."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from mixreg.arrays import Indices, Mask
from mixreg.diagnostics.finding import Diagnostic
from mixreg.diagnostics.parts import parts_of
from mixreg.diagnostics.remedies import can_share
from mixreg.diagnostics.subject import Examined
from mixreg.families.multivariate.item_tables import ItemTables
from mixreg.families.multivariate.items import Items
from mixreg.families.multivariate.normal import Normal
from mixreg.families.regression.nonlinear import Nonlinear
from mixreg.inference.limits import at_limits, on_boundary
from mixreg.inference.variance.deferral import DeferredCovariance

# A class needs about this many rows with a level to estimate its effect.
LEAST_ROWS = 2.0
#: The models that have a remedy of their own.
MODELS: dict[type, str] = {
    Items: "items",
    ItemTables: "items",
    Normal: "normal",
    Nonlinear: "curve",
}


def table_of_answers(fit: Examined) -> Iterator[Diagnostic]:
    """Catch a latent class model that no data could identify, whose ridge a boundary may hide."""
    mixture, one_row_each = fit.mixture, fit.estimate.data.unit_bounds is None
    families = [factor.mixture.family for factor in mixture.factors]
    items = [family for family in families if isinstance(family, Items)]
    if len(items) < len(families) or mixture.surface is not None:
        return
    if mixture.is_joint:
        if any(isinstance(one, ItemTables) for one in items):  # `flat_directions` is left to tell
            return
        one_row_each = all(rows.n_rows == rows.n_units for rows in fit.estimate.data.factors)
    if mixture.exchangeable and mixture.constant_shares and one_row_each:
        most = _n_determined(_together(items), mixture.latent, mixture.common)
        if most is not None and most < mixture.n_params:
            facts = {"latent": mixture.latent, "n_params": mixture.n_params, "most": most}
            yield Diagnostic("too_many_parameters", facts=facts)


def _together(sets: list[Items]) -> Items:
    return sets[0] if len(sets) == 1 else Items(tuple(size for one in sets for size in one.sizes))


def _n_determined(items: Items, latent: int, common: tuple[int, ...]) -> int | None:
    """Return the rank of the map from parameters to the table of answers, if it may be short."""
    rng, q = np.random.default_rng(0), len(items.free)
    own = ~np.isin(np.arange(q), common)
    if items.meets_kruskal(latent, common):
        return None
    n = 10 * latent * (q + 1) + 200
    block = items.any_rows(n, rng)
    thetas = rng.normal(size=(latent, q))
    thetas[:, ~own] = thetas[0, ~own]
    posterior = special.softmax(items.log_density(thetas, block), axis=0)
    scores = items.scores(thetas, block) * posterior[:, None]
    rows = [scores[:, own].reshape(-1, n), scores[:, ~own].sum(axis=0)]
    return int(np.linalg.matrix_rank(np.vstack([*rows, posterior[1:] - 1 / latent])))


def flat_directions(fit: Examined) -> Iterator[Diagnostic]:
    """Explain the missing standard errors that no other finding explains."""
    estimate, covariance, mixture = fit.estimate, fit.covariance, fit.mixture
    if isinstance(covariance, DeferredCovariance):  # it has none but those at a boundary
        return
    if not covariance.flat.size or fit.stage.max_iter == 0:
        return
    if estimate.empty.any() or fit.duplicates:
        return
    jacobian, names = estimate.coordinates.jacobian(estimate.params), np.array(fit.names)
    classes, places = estimate.coordinates.entries
    is_member, is_common = places >= mixture.n_theta, np.isin(places, mixture.common)
    collapsed = mixture.collapsed(estimate.params)[classes, places.clip(max=mixture.n_theta - 1)]
    explained = (fit.starved[classes] | collapsed) & ~is_member
    explained |= on_boundary(estimate) | (is_common & fit.collapsed.any())
    explained[list(at_limits(estimate))] = True
    flat = covariance.touches(covariance.flat, jacobian) & ~explained
    empty = flat & covariance.touches(covariance.empty, jacobian)
    empty &= ~covariance.touches(covariance.structural, jacobian)

    def finding(kind: str, chosen: Mask, **facts: Any) -> Diagnostic:
        concerned = tuple(sorted({int(k) + 1 for k in classes[chosen & ~is_common]}))
        return Diagnostic(kind, concerned, tuple(names[chosen].tolist()), facts=facts)

    for k in np.unique(classes[empty & ~is_member]).tolist():
        kind = (
            "separation"
            if _is_separated(fit, k, places[empty & (classes == k)])
            else "not_estimable"
        )
        found = finding(kind, empty & ~is_member & (classes == k))
        yield replace(found, facts={"can_share": can_share(fit, found.classes)})
    if (empty & is_member).any():
        if (model := mixture.nesting) is None:
            yield finding("membership_separation", empty & is_member)
        else:
            facts = {"noun": model.noun, "is_single": not model.pools_scores}
            yield finding("rare_classes", empty & is_member, **facts)
    if (flat & ~empty).any():
        kind = MODELS.get(type(mixture.family), "regression")
        if mixture.nesting is not None and is_member[flat & ~empty].all():
            kind = mixture.nesting.noun
        at_maximum = fit.at_a_maximum or not covariance.rising.size
        yield finding(
            "not_identified",
            flat & ~empty,
            model=kind,
            at_maximum=at_maximum,
            latent=mixture.latent,
        )


def _is_separated(fit: Examined, k: int, places: Indices) -> bool:
    """Say whether the class does hold rows that bear on its undetermined coefficients."""
    if fit.mixture.is_joint:
        return any(
            _is_separated(part, k, places)
            for (_, slots, _), (_, part) in zip(fit.mixture.factors, parts_of(fit), strict=True)
            if ((slots.start <= places) & (places < slots.stop)).any()
        )
    if fit.mixture.family.has_scale or fit.estimate.data.response.ndim > 1:
        return False
    products = fit.census.design_products(k)
    return bool(np.linalg.eigvalsh(products)[0] > 1e-3 / len(products))


def rare_levels(fit: Examined, reported: set[str]) -> Iterator[Diagnostic]:
    """Find dummies whose rows a class has all but lost, or holds only by fitting them exactly."""
    mixture, sizes = fit.mixture, fit.estimate.statistics.size[0]
    if mixture.latent == 1 or fit.sample.layout.stratified:
        return
    for k, held in fit.census.rare_levels():
        own = [name for name in reported if name.startswith(f"c{k + 1}.")]
        thin = tuple(
            column
            for column, n_rows in held.items()
            if n_rows < LEAST_ROWS - 0.05 and not any(name.endswith(column) for name in own)
        )
        if thin and sizes[k] >= mixture.n_own[k] + 1:
            yield Diagnostic("rare_level", (k + 1,), facts={"columns": thin})
