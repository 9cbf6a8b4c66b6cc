"""From a experiment and its discretization to the layout that the pipeline runs."""

import math
from collections import Counter

import numpy as np
from jaxtyping import Float, Int

from uf2jax._detection import time_zero as interpolation
from uf2jax._detection.heterodyne import detector_of
from uf2jax._detection.transforms import sampling_of
from uf2jax._dynamics.cumulant.quadrature_grids import patches_of
from uf2jax._dynamics.driven_system import Average
from uf2jax._dynamics.liouville.density_matrices import DiagramLattice, LiouvilleLattice
from uf2jax._dynamics.stepping.equations import Stepper
from uf2jax._dynamics.stepping.runge_kutta import RungeKutta
from uf2jax._dynamics.stepping.split_operator import SplitOperator
from uf2jax._dynamics.structs import Branch, Layout, Patch, Route
from uf2jax._dynamics.uf2.orderings import Router, echoes_of
from uf2jax._dynamics.uf2.wavepackets import Lattice
from uf2jax._errors import InputError
from uf2jax._experiments.arrivals import Arrivals, Cluster, arrivals_of, orderings
from uf2jax._experiments.beats import beat_kernel
from uf2jax._experiments.experiment import Axis, Experiment, Terms
from uf2jax._experiments.interactions import PhaseMatching, conjugated, history, splits
from uf2jax._experiments.orientations import Orientations, isotropic
from uf2jax._labels import in_order
from uf2jax._model.pulses import Interval
from uf2jax._planning.discretization import Discretization, distance
from uf2jax._units import TWO_PI_C

MAX_POINTS = 10**8
_MAX_PANELS = 2_000


def layout_of(
    experiment: Experiment, discretization: Discretization, *, movable_zero: bool = False
) -> Layout:
    """The grids for `experiment`. With `movable_zero` they serve any time zero."""
    build = _movable_branch if movable_zero else _branch
    branches = tuple(
        build(Router(experiment, each, discretization)) for each in experiment.matchings
    )
    axes = dict(experiment.scans)
    return Layout(
        discretization.basis,
        np.array(discretization.frame, float),
        np.array(horizon_of(experiment, discretization)),
        _average(experiment),
        detector_of(experiment, discretization.frame),
        _stepper(discretization),
        branches,
        tuple(list(axes).index(name) for name in in_order(axes)),
        experiment.real,
        None if experiment.beats is None else beat_kernel(axes["delays"], experiment.beats.points),
    )


def horizon_of(experiment: Experiment, discretization: Discretization) -> float:
    """The longest time for which anything evolves."""
    waits = sum(np.abs(scan.points).max() for scan in experiment.scans if not scan.is_spectral)
    lives = max(
        discretization.decay_time, discretization.dephasing_time, 2 * discretization.echo_time, 1
    )
    return float(waits + lives)


def sorted_points(
    experiment: Experiment,
    matching: PhaseMatching,
    discretization: Discretization,
    arrivals: Arrivals,
) -> dict[tuple[Cluster, ...], Int[np.ndarray, " point"]]:
    """The points of each order of the pulses. Where one comes too late to be seen, in none."""
    if experiment.detector == "sampler":
        return {tuple((name,) for name in arrivals): np.arange(len(arrivals[experiment.pulses[0]]))}
    spans = _spans(experiment, discretization)
    end = math.inf if experiment.detector == "fluorescence" else discretization.decay_time
    echoes = np.maximum(echoes_of(matching, arrivals), 0) * (experiment.detector == "spectrometer")
    starts = np.max([times + spans[name][0] for name, times in arrivals.items()], axis=0)
    seen = starts <= end + echoes
    return {
        clusters: points[seen[points]]
        for clusters, points in orderings(arrivals, spans).items()
        if seen[points].any()
        and (experiment.detector != "integrator" or experiment.pulses[-1] in clusters[-1])
    }


def _spans(experiment: Experiment, discretization: Discretization) -> dict[str, Interval]:
    """When each pulse counts as on. The probe does during a decay too short to compile for."""
    spans = {name: discretization.pulse_ranges[name].span for name in experiment.pulses}
    (first, last), (start, stop) = spans[experiment.pulses[0]], spans[experiment.pulses[-1]]
    if (
        experiment.detector == "spectrometer"
        and discretization.decay_time - stop < (last - first) / 2
    ):
        spans[experiment.pulses[-1]] = (start, max(stop, discretization.decay_time))
    return spans


def _branch(router: Router) -> Branch:
    experiment, matching, discretization = router
    samplings = [
        sampling_of(experiment, matching, index, discretization)
        for index in range(len(experiment.gaps))
    ]
    gaps = [each.times for each in samplings]
    shape = tuple(map(len, gaps))
    if (
        count := math.prod(shape) * (len(experiment.columns.points) if experiment.columns else 1)
    ) > MAX_POINTS:
        raise InputError(
            f"signal: takes {count:.3g} points in time, and the limit is {MAX_POINTS:.0e}. Ask "
            "for fewer delays or a narrower range of frequencies, or broaden the lineshape."
        )
    routes, patches, rows = _routes(router, gaps)
    phases = dwells = None
    if any(orders := matching.coherences[:-1]):
        echoes = echoes_of(matching, arrivals_of(experiment.pulses, gaps)).reshape(shape)
        phases = np.exp(1j * TWO_PI_C * discretization.frame * echoes)
        lengths = np.ix_(*(np.abs(order * gap) for order, gap in zip(orders, gaps, strict=True)))
        dwells = np.asarray(sum(lengths))
    transforms = tuple(each.transform for each in samplings)
    terms, delays = _terms(router), experiment.gaps[-1].points if experiment.gaps else None
    return Branch(
        matching, terms, routes, patches, delays, rows.reshape(shape), phases, dwells, transforms
    )


def _movable_branch(router: Router) -> Branch:
    experiment, matching, discretization = router
    panels, delays = _panels(experiment, discretization), experiment.gaps[0].points
    routes, patches, rows = _routes(router, [interpolation.sample_points(panels)])
    if discretization.memory is None:
        arrivals = arrivals_of(experiment.pulses, [delays])
        routes += (router.route(tuple((name,) for name in arrivals), arrivals, factored=True)[0],)
    return Branch(matching, _terms(router), routes, patches, delays, rows, None, None, (), panels)


def _routes(
    router: Router, gaps: list[Axis]
) -> tuple[tuple[Route, ...], tuple[Patch, ...], Int[np.ndarray, " point"]]:
    arrivals = arrivals_of(router.experiment.pulses, gaps)
    routes, rows, filled = [], np.zeros(math.prod(map(len, gaps)), int), 1
    if router.discretization.memory is not None:
        return (), patches_of(*router, arrivals, _terms(router)), 1 + np.arange(len(rows))
    for clusters, points in sorted_points(*router, arrivals).items():
        own = {name: times[points] for name, times in arrivals.items()}
        route, places, count = router.route(clusters, own)
        routes.append(route)
        rows[points], filled = filled + places, filled + count
    return tuple(routes), (), rows


def _panels(experiment: Experiment, discretization: Discretization) -> Float[np.ndarray, " edge"]:
    """Edges from where the signal begins to where the pulses have parted, with one at 0.

    In a solvent they go on until the beats have died, and then grow to well past the last delay.
    """
    pump, probe = (discretization.pulse_ranges[name].span for name in experiment.pulses)
    length = interpolation.panel_length(
        discretization.delay_bandwidth, discretization.resolution.cutoff
    )
    lasting = min(discretization.decay_time, probe[1] + (discretization.dephasing_time or math.inf))
    ends, slow = [min(pump[0] - lasting, -1.0), pump[1] - probe[0]], np.zeros(0)
    if discretization.memory is not None:
        delays = experiment.gaps[0].points
        last = 1.2 * max(delays.max(), np.ptp(delays)) + 300
        ends[1] = min(ends[1] + discretization.memory.beats, last)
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
    experiment, matching, discretization = router
    is_open = discretization.basis.blocks is not None
    if experiment.terms is None and is_open:
        return Terms(LiouvilleLattice, (((history(matching.interactions), ()),),))
    if experiment.terms is None:
        return Terms(Lattice, (splits(matching.interactions),))
    own = Counter(each[:2] for each in matching.interactions)
    sums = (
        tuple(
            (ket, bra) for ket, bra in each if Counter(x[:2] for x in ket + conjugated(bra)) == own
        )
        for each in experiment.terms.sums
    )
    return Terms(DiagramLattice if is_open else experiment.terms.lattice, tuple(sums))


def _average(experiment: Experiment) -> Average | None:
    if experiment.orientation == "fixed":
        return None
    given, rank = experiment.orientation, experiment.order + (experiment.detector != "fluorescence")
    orientations = given if isinstance(given, Orientations) else isotropic(rank)
    return Average(orientations.rotations, orientations.weights)


def _stepper(discretization: Discretization) -> Stepper | None:
    cutoff, step = (
        discretization.resolution.cutoff,
        min(pulse_range.step for pulse_range in discretization.pulse_ranges.values()),
    )
    if discretization.basis.method == "direct":
        return RungeKutta(np.array(cutoff / 300), np.array(step))
    if discretization.basis.method == "split_operator":
        fastest = TWO_PI_C * distance(discretization.lines, discretization.lines)
        return SplitOperator(2 * min(step, math.pi / fastest) * cutoff**0.25)
    return None
