"""Seeded random models of every theory, and the errors of a default plan's derivatives for them."""

import jax
import numpy as np
from support import distance

import uf2jax as uf
from uf2jax._planning.derivatives.parameters import changed, parameters_of

THEORIES = [
    "closed",
    "eigensystem",
    "lindblad",
    "redfield",
    "cumulant",
    "dye",
    "hierarchy",
    "disorder",
]


def random_case(theory, seed):
    """A model and a signal. In each, one kind of coupling or rate starts at zero."""
    rng = np.random.default_rng([seed, THEORIES.index(theory)])

    def between(low, high):
        return rng.uniform(low, high)

    def site(**parts):
        return uf.Site(between(14_800, 15_300), rng.normal(size=3), **parts)

    def solvent():
        return uf.Overdamped(between(20, 80), between(40, 120))

    coupling = between(40, 200) * (seed % 3 > 0)
    couplings, warm = [[0, coupling], [coupling, 0]], between(150, 300)
    mode, silent = uf.Mode(between(200, 900), between(0.05, 0.4)), uf.Mode(between(200, 1200), 0)
    disorder = []
    if theory == "closed":
        system = uf.Aggregate(
            [site(modes=[mode]), site(modes=[silent])], couplings, warm * (seed % 2)
        )
    elif theory == "eigensystem":
        energies = [[0, 300], 14_500 + 2_000 * rng.random(160), 29_500 + 2_000 * rng.random(5)]
        faint = np.exp(-9 * rng.random((160, 1, 1))) * (np.arange(160) % 9 > 0)[:, None, None]
        dipoles = [faint * rng.normal(size=(160, 2, 3)), 0.1 * rng.normal(size=(5, 160, 3))]
        system = uf.Eigensystem(energies, dipoles, warm)
    elif theory == "lindblad":
        terms = [uf.Dephasing(time=between(80, 300)), uf.Transfer(1, 0, time=400), uf.Decay(0.0)]
        system = uf.Aggregate([site(modes=[silent]), site()], couplings, relaxation=terms)
    elif theory == "redfield":
        terms = [uf.Redfield(uf.Overdamped(between(5, 20), 50)), uf.Decay(0.0)]
        secular = bool(seed % 2)
        system = uf.Aggregate([site(), site()], couplings, warm, relaxation=terms, secular=secular)
    elif theory == "cumulant":
        bath = [solvent(), uf.Underdamped(between(200, 700), 0, 50)]
        sites = [site(bath=bath) for _ in range(2 + seed % 2)]
        matrix = between(40, 120) * (np.eye(len(sites), k=1) + np.eye(len(sites), k=-1))
        system = uf.Aggregate(sites, matrix, warm, relaxation=[uf.Redfield(bath[0])])
    elif theory == "dye":
        bath = [uf.Underdamped(between(300, 900), between(0.2, 0.8), 80), solvent()]
        upper = [uf.Level(between(14_000, 15_000), [0.7, 0, 0], gaussian_sigma=300)]
        dye = site(bath=[*bath, uf.Overdamped(0, 900)], upper=upper, dark=[uf.DarkState("T")])
        system = uf.Aggregate([dye], None, 295, relaxation=[uf.Transfer(0, "T", time=700)])
    elif theory == "hierarchy":
        sites = [site(bath=[solvent()]), site(bath=[uf.Overdamped(30 * (seed % 2), 80)])]
        system = uf.Aggregate(sites, couplings, 300, dynamics="heom")
    else:
        system = uf.Aggregate([site(), site()], couplings)
        disorder = [uf.Disorder("system.sites[0].energy", between(10, 30))]
    pump = uf.GaussianPulse(between(14_900, 15_200), between(12, 30))
    probe = uf.ImpulsivePulse() if seed % 2 else uf.GaussianPulse(15_000, between(8, 15))
    lineshape = uf.Lineshape(between(20, 60) * (seed % 4 > 0), between(60, 120))
    model = uf.Model(system, {"pump": pump, "probe": probe}, lineshape, disorder)
    frequencies = np.linspace(14_300, 16_000, 24)
    if seed % 5 == 4:
        return model, uf.LinearAbsorption(frequencies)
    return model, uf.TransientAbsorption([-25, 0, 12, *np.linspace(90, 600, 5)], frequencies)


def changes_of(model, most=4):
    """A typical change of each number of the model, by path. A long array gives only a few."""
    rng = np.random.default_rng(0)
    for leaf in parameters_of(model, True).leaves:
        entries = np.flatnonzero(leaf.chosen)
        for entry in rng.permutation(entries)[:most]:
            chosen = np.arange(leaf.chosen.size).reshape(leaf.chosen.shape) == entry
            change = leaf._replace(chosen=chosen).typical_change(model, rng)
            yield f"{leaf.path}{f'[{entry}]' * (leaf.chosen.size > 1)}", change


def differenced(plan, model):
    """A plan's spectrum on NumPy, and the function from a change to the derivative along it."""

    def spectrum(each):
        return plan._engine.computed(each)[0][0]

    here = spectrum(model)
    return here, lambda change: (spectrum(changed(model, change, 1e-4)) - here) / 1e-4


def differentiated(plan, model):
    """The function from a change to JAX's derivative of the plan along it."""
    slope = jax.jit(lambda direction: jax.jvp(plan, (model,), (direction,))[1])
    return lambda change: slope(changed(jax.tree.map(np.zeros_like, model), change))


def true_slopes(model, converged, most=4):
    """For each parameter whose typical change shows by 0.1 %, that change and its effect."""
    spectrum, truth = differenced(converged, model)
    slopes = {path: (change, truth(change)) for path, change in changes_of(model, most)}
    least = 1e-3 * np.linalg.norm(spectrum)
    return {path: each for path, each in slopes.items() if np.linalg.norm(each[1]) > least}


def derivative_errors(slope, truth):
    """The relative error of the function `slope` for each of the `true_slopes`."""
    return {path: distance(slope(change), exact) for path, (change, exact) in truth.items()}


def vibronic_dimer():
    """Two strong modes on each site make a dense ladder of levels, which cross as a mode moves."""
    modes = [uf.Mode(1400, 0.6), uf.Mode(230, 0.8)]
    sites = [uf.Site(18_000, [1, 0, 0], modes), uf.Site(18_000, [0.8, 0.6, 0], modes)]
    model = uf.Model(uf.Aggregate(sites, [[0, 500], [500, 0]]), {}, uf.Lineshape(50, 150))
    return model, uf.LinearAbsorption(np.linspace(15_500, 22_000, 80))


def shaped_pump(phases=None):
    """A pump from a shaper with 64 pixels, whose spectral phase is flat unless it is given."""
    pixels = np.linspace(14_300, 15_900, 64)
    amplitudes = np.exp(-(((pixels - 15_100) / 350) ** 2))
    phases = np.zeros(64) if phases is None else phases
    pulses = {
        "pump": uf.SampledSpectrum(pixels, amplitudes, 15_100, spectral_phase=phases),
        "probe": uf.GaussianPulse(15_100, 10),
    }
    system = uf.Aggregate([uf.Site(15_200, [1, 0, 0], [uf.Mode(250, 0.3)])])
    signal = uf.TransientAbsorption([0, 100, 250, 600], np.linspace(14_400, 15_900, 16))
    return uf.Model(system, pulses, uf.Lineshape(40, 90)), signal


def pyrazine(coupling, xp=np, levels=16):
    """Two excited states and two modes, with round numbers near those of pyrazine's S₁ and S₂."""
    one, count = np.eye(levels), np.diag(np.arange(levels))
    q = (
        np.diag(np.sqrt(np.arange(1, levels)), 1) + np.diag(np.sqrt(np.arange(1, levels)), -1)
    ) / 2**0.5
    free, unit = 600 * np.kron(count, one) + 950 * np.kron(one, count), np.eye(levels**2)
    tuning, mixing = np.kron(q, one), coupling * np.kron(one, q)
    matrix = xp.block(
        [
            [31_800 * unit + free - 850 * tuning, mixing],
            [mixing, 39_000 * unit + free + 1200 * tuning],
        ]
    )
    energies, vectors = xp.linalg.eigh(matrix)
    dipoles = vectors[levels**2][:, None, None] * np.array([1.0, 0, 0])
    return uf.Model(uf.Eigensystem([[0], energies], [dipoles]), {}, uf.Lineshape(100, 100))
