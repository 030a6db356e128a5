"""From a model that has been read, and options, to a problem that the search can solve."""

from dataclasses import replace

import numpy as np

from mixreg.adapters.base import Source
from mixreg.arrays import Floats
from mixreg.engine.ascent import maximise
from mixreg.engine.executor import LocalExecutor
from mixreg.engine.progress import Progress
from mixreg.engine.stages import Engine
from mixreg.engine.textbook import MStep
from mixreg.engine.workers import Workers
from mixreg.fitting import unit_dummies
from mixreg.fitting.constraints import Typical, constrained, has_equations
from mixreg.fitting.lasso import make_lasso
from mixreg.fitting.options import Options
from mixreg.fitting.penalty import make_prior
from mixreg.fitting.refusals import check_covariance, check_noise, check_sample, check_width
from mixreg.membership.specifications import Markov
from mixreg.mixture.coordinates import Coordinates
from mixreg.mixture.degeneracy import SCALE_FLOOR, Referee
from mixreg.mixture.model import Mixture
from mixreg.penalties.prior import Prior
from mixreg.penalties.weights import penalty_of
from mixreg.sample.assembly.assemble import Extras, assemble
from mixreg.sample.assembly.joint import assemble_joint
from mixreg.sample.assembly.late_entry import refuse_late_entry, require_one_life
from mixreg.sample.sample import Sample
from mixreg.search.one_class import fit_one_class
from mixreg.search.problem import Problem
from mixreg.tables.scope import Scope


def make_sample(source: Source, options: Options, scope: Scope) -> Sample:
    check_width(source, options.latent)
    unit_dummies.warn_of_dummies(source, options.latent)
    is_markov = isinstance(options.membership, Markov)
    extras = Extras(
        options.concomitant,
        None if is_markov else options.cluster_by,
        options.covariance(source)[1],
        options.known_labels,
        options.freq_weights,
        options.sample_weights,
        options.data,
        options.missing_rule,
        cov_strata=options.cov_strata,
        cov_fpc=options.cov_fpc,
        is_survey=options.is_survey,
        membership=options.membership,
        series=options.cluster_by if is_markov else None,
        keeps_aliased=options.l1 > 0,
    )
    build = assemble_joint if source.factors else assemble
    if options.membership is not None:
        refuse_late_entry(source, "membership=", "Leave one of the two out.")
    sample = build(source, extras, int(options.latent), options.shared(source)[0], scope)
    require_one_life(sample)
    return sample


def make_mixture(sample: Sample, options: Options) -> Mixture:
    encoding, block = sample.encoding, sample.block
    family, n_columns = encoding.family, len(block.design)
    columns, groups = options.shared(sample.source)
    common = set(family.always_common(n_columns))
    for component, part in zip(encoding.components, family.parts(block), strict=True):
        for parameter, slot in zip(
            component.parameter_map.parameters, part.slots.tolist(), strict=True
        ):
            if parameter.column in columns or parameter.group in groups:
                common.add(slot)
    latent, repeats = int(options.latent), sample.source.repeats
    kinds = tuple(min(k, latent - 1 - repeats) for k in range(latent))
    logits = sample.membership.nests
    nesting = None if logits is None else logits.class_model(latent, block)
    return Mixture(
        family,
        latent,
        n_columns,
        sample.membership.basis.rank if nesting is None else nesting.width,
        constant_shares=block.concomitants is None,
        common=tuple(sorted(common)),
        alike=not encoding.listed,
        exchangeable=not encoding.listed and sample.known_labels is None,
        kinds=kinds if repeats and sample.known_labels is None else (),
        nesting=nesting,
    )


def make_problem(
    sample: Sample, options: Options, workers: Workers, progress: Progress, seed: int
) -> Problem:
    mixture, block, encoding = make_mixture(sample, options), sample.block, sample.encoding
    if options.l1:
        shape = mixture.latent, mixture.n_theta, mixture.n_concomitants
        lasso = make_lasso(options.l1, mixture, sample)
        mixture = replace(mixture, prior=Prior.flat(*shape, (lasso,)))
    check_sample(sample, mixture)
    pooled, one_class_llf = fit_one_class(LocalExecutor(mixture, block, workers, progress))
    for factor, own in zip(mixture.factors, sample.factors or [sample], strict=True):
        parts = factor.mixture.family.parts(own.block)
        for part, theta in zip(parts, pooled[:, factor.slots], strict=False):
            if part.family.has_scale:
                check_noise(own, part, theta[-1])
    mixture = _with_floor(mixture, pooled[None])
    check_covariance(options.covariance(sample.source)[0], mixture, pooled)
    if (weights := penalty_of(options.penalty)) is not None:
        mixture = replace(mixture, prior=make_prior(weights, mixture, block, pooled))

    parameter_maps = tuple(encoding.of_class(k).parameter_map for k in range(mixture.latent))
    coordinates = Coordinates(mixture, parameter_maps, sample.membership.basis)
    if has_equations(sample, options):
        params = np.pad(pooled, [(0, 0), (0, mixture.n_concomitants)])[None]
        mixture.ties.equalise(params)
        typical = Typical(params, LocalExecutor(mixture, block, workers).sweep(params))
        mixture = constrained(coordinates, sample, options, typical)
        if mixture.surface is not None:  # a variance may be fixed far below that of one class
            anchor = mixture.expand(mixture.surface.anchor)[:, : mixture.n_theta]
            mixture = _with_floor(mixture, np.stack([pooled, anchor]))
        coordinates = replace(coordinates, mixture=mixture)
    executor = LocalExecutor(mixture, block, workers, progress)
    referee = Referee.of(mixture.family, block)
    engine = Engine(executor, referee, coordinates.natural, seed, _m_step(options))
    return Problem(engine, coordinates, pooled, one_class_llf, encoding.to_columns)


def _with_floor(mixture: Mixture, thetas: Floats) -> Mixture:
    """Bound the classes' spreads, far below those of each of some typical mixtures."""
    for factor in mixture.factors:
        family = factor.mixture.family
        if (spreads := family.log_spreads(thetas[..., factor.slots])) is None:
            continue
        floor = spreads.min(axis=0) + np.log(SCALE_FLOOR)
        if mixture.alike or not mixture.own_scale:
            floor = np.where(np.isnan(floor), floor, np.nanmin(floor))
        floor = np.nan_to_num(floor, nan=-np.inf, neginf=-np.inf)
        mixture = mixture.with_floor(factor, family.with_floor(floor), floor)
    return mixture


def _m_step(options: Options) -> MStep:
    if not options.use_optim:
        return maximise
    from mixreg.engine.optimiser import optimise

    return optimise
