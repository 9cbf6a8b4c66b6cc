"""From a recipe and its coverage to the layout that the pipeline runs."""

import math
from collections import Counter

import numpy as np
from jaxtyping import Float, Int

from uf2jax._errors import InputError
from uf2jax._kinds.beats import beat_kernel
from uf2jax._kinds.orientations import Orientations, isotropic
from uf2jax._kinds.recipe import Axis, Recipe, Terms
from uf2jax._labels import in_order
from uf2jax._propagation.direct import RungeKutta
from uf2jax._propagation.interactions import PhaseMatching, conjugated, history, splits
from uf2jax._propagation.liouville import DiagramLattice, LiouvilleLattice
from uf2jax._propagation.split_operator import SplitOperator
from uf2jax._propagation.stepping import Stepper
from uf2jax._propagation.wavepackets import Lattice
from uf2jax._pulses.shapes import Interval
from uf2jax._signals import interpolation
from uf2jax._signals.apparatus import Average
from uf2jax._signals.coverage import Coverage, distance
from uf2jax._signals.detection import detector_of
from uf2jax._signals.layout import Branch, Layout, Patch, Route
from uf2jax._signals.orderings import Arrivals, Cluster, arrivals_of, orderings
from uf2jax._signals.patches import patches_of
from uf2jax._signals.routes import Router, echoes_of
from uf2jax._signals.scans import sampling_of
from uf2jax._units import TWO_PI_C

MAX_POINTS = 10**8
_MAX_PANELS = 2_000


def layout_of(recipe: Recipe, coverage: Coverage, *, movable_zero: bool = False) -> Layout:
    """The grids for `recipe`. With `movable_zero` they serve any time zero."""
    build = _movable_branch if movable_zero else _branch
    branches = tuple(build(Router(recipe, each, coverage)) for each in recipe.matchings)
    axes = dict(recipe.scans)
    return Layout(
        coverage.basis,
        np.array(coverage.frame, float),
        np.array(horizon_of(recipe, coverage)),
        _average(recipe),
        detector_of(recipe, coverage.frame),
        _stepper(coverage),
        branches,
        tuple(list(axes).index(name) for name in in_order(axes)),
        recipe.real,
        None if recipe.beats is None else beat_kernel(axes["delays"], recipe.beats.points),
    )


def horizon_of(recipe: Recipe, coverage: Coverage) -> float:
    """The longest time for which anything evolves."""
    waits = sum(np.abs(scan.points).max() for scan in recipe.scans if not scan.is_spectral)
    lives = max(coverage.decay_time, coverage.dephasing_time, 2 * coverage.echo_time, 1)
    return float(waits + lives)


def sorted_points(
    recipe: Recipe, matching: PhaseMatching, coverage: Coverage, arrivals: Arrivals
) -> dict[tuple[Cluster, ...], Int[np.ndarray, " point"]]:
    """The points of each order of the pulses. Where one comes too late to be seen, in none."""
    if recipe.detector == "sampler":
        return {tuple((name,) for name in arrivals): np.arange(len(arrivals[recipe.pulses[0]]))}
    spans = _spans(recipe, coverage)
    end = math.inf if recipe.detector == "fluorescence" else coverage.decay_time
    echoes = np.maximum(echoes_of(matching, arrivals), 0) * (recipe.detector == "spectrometer")
    starts = np.max([times + spans[name][0] for name, times in arrivals.items()], axis=0)
    seen = starts <= end + echoes
    return {
        clusters: points[seen[points]]
        for clusters, points in orderings(arrivals, spans).items()
        if seen[points].any()
        and (recipe.detector != "integrator" or recipe.pulses[-1] in clusters[-1])
    }


def _spans(recipe: Recipe, coverage: Coverage) -> dict[str, Interval]:
    """When each pulse counts as on. The probe does during a decay too short to compile for."""
    spans = {name: coverage.slots[name].span for name in recipe.pulses}
    (first, last), (start, stop) = spans[recipe.pulses[0]], spans[recipe.pulses[-1]]
    if recipe.detector == "spectrometer" and coverage.decay_time - stop < (last - first) / 2:
        spans[recipe.pulses[-1]] = (start, max(stop, coverage.decay_time))
    return spans


def _branch(router: Router) -> Branch:
    recipe, matching, coverage = router
    samplings = [
        sampling_of(recipe, matching, index, coverage) for index in range(len(recipe.gaps))
    ]
    gaps = [each.times for each in samplings]
    shape = tuple(map(len, gaps))
    if (
        count := math.prod(shape) * (len(recipe.columns.points) if recipe.columns else 1)
    ) > MAX_POINTS:
        raise InputError(
            f"signal: takes {count:.3g} points in time, and the limit is {MAX_POINTS:.0e}. Ask "
            "for fewer delays or a narrower range of frequencies, or broaden the lineshape."
        )
    routes, patches, rows = _routes(router, gaps)
    phases = dwells = None
    if any(orders := matching.coherences[:-1]):
        echoes = echoes_of(matching, arrivals_of(recipe.pulses, gaps)).reshape(shape)
        phases = np.exp(1j * TWO_PI_C * coverage.frame * echoes)
        lengths = np.ix_(*(np.abs(order * gap) for order, gap in zip(orders, gaps, strict=True)))
        dwells = np.asarray(sum(lengths))
    transforms = tuple(each.transform for each in samplings)
    terms, delays = _terms(router), recipe.gaps[-1].points if recipe.gaps else None
    return Branch(
        matching, terms, routes, patches, delays, rows.reshape(shape), phases, dwells, transforms
    )


def _movable_branch(router: Router) -> Branch:
    recipe, matching, coverage = router
    panels, delays = _panels(recipe, coverage), recipe.gaps[0].points
    routes, patches, rows = _routes(router, [interpolation.sample_points(panels)])
    if coverage.memory is None:
        arrivals = arrivals_of(recipe.pulses, [delays])
        routes += (router.route(tuple((name,) for name in arrivals), arrivals, factored=True)[0],)
    return Branch(matching, _terms(router), routes, patches, delays, rows, None, None, (), panels)


def _routes(
    router: Router, gaps: list[Axis]
) -> tuple[tuple[Route, ...], tuple[Patch, ...], Int[np.ndarray, " point"]]:
    arrivals = arrivals_of(router.recipe.pulses, gaps)
    routes, rows, filled = [], np.zeros(math.prod(map(len, gaps)), int), 1
    if router.coverage.memory is not None:
        return (), patches_of(*router, arrivals, _terms(router)), 1 + np.arange(len(rows))
    for clusters, points in sorted_points(*router, arrivals).items():
        own = {name: times[points] for name, times in arrivals.items()}
        route, places, count = router.route(clusters, own)
        routes.append(route)
        rows[points], filled = filled + places, filled + count
    return tuple(routes), (), rows


def _panels(recipe: Recipe, coverage: Coverage) -> Float[np.ndarray, " edge"]:
    """Edges from where the signal begins to where the pulses have parted, with one at 0.

    In a solvent they go on until the beats have died, and then grow to well past the last delay.
    """
    pump, probe = (coverage.slots[name].span for name in recipe.pulses)
    length = interpolation.panel_length(coverage.delay_bandwidth, coverage.resolution.cutoff)
    lasting = min(coverage.decay_time, probe[1] + (coverage.dephasing_time or math.inf))
    ends, slow = [min(pump[0] - lasting, -1.0), pump[1] - probe[0]], np.zeros(0)
    if coverage.memory is not None:
        delays = recipe.gaps[0].points
        last = 1.2 * max(delays.max(), np.ptp(delays)) + 300
        ends[1] = min(ends[1] + coverage.memory.beats, last)
        slow = np.geomspace(ends[1], last, math.ceil(math.log(last / ends[1], 6)) + 1)[1:]
    if (count := (ends[1] - ends[0]) / length) > _MAX_PANELS:
        raise InputError(
            f"instrument.time_zero: to move it, {ends[1]:.3g} fs of beats would need {count:.3g} "
            f"panels, and the limit is {_MAX_PANELS}. Damp the modes, or fit a shorter window."
        )
    sides = [np.linspace(0, end, math.ceil(abs(end) / length) + 1) for end in ends]
    return np.unique(np.concatenate([*sides, slow]))


def _terms(router: Router) -> Terms:
    """Those that belong to its matching."""
    recipe, matching, coverage = router
    is_open = coverage.basis.blocks is not None
    if recipe.terms is None and is_open:
        return Terms(LiouvilleLattice, (((history(matching.interactions), ()),),))
    if recipe.terms is None:
        return Terms(Lattice, (splits(matching.interactions),))
    own = Counter(each[:2] for each in matching.interactions)
    sums = (
        tuple(
            (ket, bra) for ket, bra in each if Counter(x[:2] for x in ket + conjugated(bra)) == own
        )
        for each in recipe.terms.sums
    )
    return Terms(DiagramLattice if is_open else recipe.terms.lattice, tuple(sums))


def _average(recipe: Recipe) -> Average | None:
    if recipe.orientation == "fixed":
        return None
    given, rank = recipe.orientation, recipe.order + (recipe.detector != "fluorescence")
    orientations = given if isinstance(given, Orientations) else isotropic(rank)
    return Average(orientations.rotations, orientations.weights)


def _stepper(coverage: Coverage) -> Stepper | None:
    cutoff, step = coverage.resolution.cutoff, min(slot.step for slot in coverage.slots.values())
    if coverage.basis.method == "direct":
        return RungeKutta(np.array(cutoff / 300), np.array(step))
    if coverage.basis.method == "split_operator":
        fastest = TWO_PI_C * distance(coverage.lines, coverage.lines)
        return SplitOperator(2 * min(step, math.pi / fastest) * cutoff**0.25)
    return None
