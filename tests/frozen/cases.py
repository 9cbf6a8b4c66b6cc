"""Small cases of every theory and every kind of signal, through the public interface alone.

`released.npz` holds their spectra and gradients as commit 664d3e1 computed them, and those of the
hierarchy as commit ef60f64 did. Running this file adds the cases that it lacks, as computed by the
checkout that comes first on PYTHONPATH.
"""

from pathlib import Path

import jax
import numpy as np

import uf2jax as uf

RELEASED = Path(__file__).with_name("released.npz")
TOLERANCE = 1e-2
DELAYS, TIMES, FREQUENCIES = [-20.0, 5, 400], [0.0, 15], np.linspace(11500, 12700, 5)
LONG_SCAN = np.linspace(200, 900, 40)
COUPLINGS = [[0, 90], [90, 0]]


def _sites(**parts):
    return [uf.Site(12000, [1, 0, 0], **parts), uf.Site(12250, [0.4, 0.8, 0], **parts)]


def _model(system, probe=None, disorder=()):
    pulses = {
        "pump": uf.GaussianPulse(12100, 18, gdd=30, polarization=[1, 0.3, 0]),
        "probe": probe or uf.GaussianPulse(12050, 12),
    }
    return uf.Model(system, pulses, uf.Lineshape(90, 120), disorder)


_VIBRONIC = [uf.Site(12000, [1, 0, 0], [uf.Mode(350, 0.1)]), _sites()[1]]
_TERMS = [uf.Dephasing(time=200), uf.Decay(time=900), uf.Transfer(1, 0, time=300)]
_BATH = [uf.Overdamped(60, 80)]
_DYE = uf.Site(
    12100,
    [1, 0, 0],
    bath=[*_BATH, uf.Underdamped(300, 0.2, 60)],
    upper=[uf.Level(11900, [0.5, 0.2, 0], gaussian_sigma=150)],
    dark=[uf.DarkState("triplet")],
)
MODELS = {
    "closed": _model(uf.Aggregate(_VIBRONIC, COUPLINGS, 150)),
    "bare": _model(uf.Aggregate(_sites(), COUPLINGS)),
    "turning": _model(uf.Aggregate(_sites(), COUPLINGS, rotation_time=700), uf.ImpulsivePulse()),
    "disordered": _model(
        uf.Aggregate(_sites(), COUPLINGS), disorder=[uf.Disorder("system.sites[0].energy", 20)]
    ),
    "given": _model(uf.Eigensystem([[0], [12000, 12200]], [[[[1, 0, 0]], [[0.3, 0.5j, 0]]]])),
    "lindblad": _model(uf.Aggregate(_sites(), COUPLINGS, relaxation=_TERMS)),
    "redfield": _model(
        uf.Aggregate(_sites(), COUPLINGS, 250, relaxation=[uf.Redfield(uf.Overdamped(20, 60))])
    ),
    "secular": _model(
        uf.Aggregate(_sites(), COUPLINGS, 250, relaxation=[uf.Redfield(*_BATH)], secular=True)
    ),
    "cumulant": _model(
        uf.Aggregate(_sites(bath=_BATH), COUPLINGS, 250, relaxation=[uf.Redfield(*_BATH)])
    ),
    "dye": _model(
        uf.Aggregate([_DYE], temperature=295, relaxation=[uf.Transfer(0, "triplet", time=500)]),
        uf.ImpulsivePulse(),
    ),
    "hierarchy": _model(uf.Aggregate(_sites(bath=_BATH), COUPLINGS, 250, dynamics="heom")),
    "decaying_hierarchy": _model(
        uf.Aggregate(_sites(bath=_BATH), COUPLINGS, 250, relaxation=_TERMS[1:2], dynamics="heom"),
        uf.ImpulsivePulse(),
    ),
}
SIGNALS = {
    "linear": uf.LinearAbsorption(FREQUENCIES, quantity="absorbance"),
    "transient": uf.TransientAbsorption(DELAYS, FREQUENCIES),
    "scan": uf.TransientAbsorption(LONG_SCAN, FREQUENCIES),
    "integrated": uf.IntegratedTransientAbsorption(DELAYS),
    "rephasing": uf.TwoDimensional([300], TIMES, FREQUENCIES, orientation="fixed"),
    "response": uf.ResponseFunction([50], TIMES, TIMES),
    "fluorescence": uf.Fluorescence2D([300], [20], [10], orientation="fixed"),
    "mixing": uf.WaveMixing("-pump + 2 probe", {"probe": [10]}, FREQUENCIES, orientation="fixed"),
    "beats": uf.BeatMap(uf.TransientAbsorption(LONG_SCAN, FREQUENCIES), [100, 300]),
    "bleach": uf.TransientAbsorption([5], FREQUENCIES, part="bleach", orientation="fixed"),
    "anisotropy": uf.TransientAbsorption([300, 900], FREQUENCIES, quantity="anisotropy"),
    "fifth": uf.TransientAbsorption([400], FREQUENCIES, order=5, orientation="fixed"),
    "absorptive": uf.TwoDimensional(
        [600], None, FREQUENCIES, excitation_frequencies=[11900, 12300], pathway="absorptive"
    ),
    "counter_rotating": uf.LinearAbsorption(FREQUENCIES, rotating_wave=False),
    "nanosecond": uf.TransientAbsorption([300, 1e6], FREQUENCIES, orientation="fixed"),
    "emission": uf.SteadyStateFluorescence(FREQUENCIES),
}
_ALL = "linear transient integrated rephasing response mixing beats bleach anisotropy absorptive"
_KINDS = {
    "closed": "linear transient scan",
    "bare": f"{_ALL} fluorescence fifth counter_rotating",
    "turning": "anisotropy",
    "disordered": "linear",
    "given": "transient",
    "lindblad": f"{_ALL} scan",
    "redfield": "transient fluorescence fifth",
    "secular": "transient",
    "cumulant": _ALL,
    "dye": "transient",
    "hierarchy": "linear transient integrated rephasing mixing bleach emission",
    "decaying_hierarchy": "transient nanosecond",
    "closed-direct": "linear transient",
    "closed-split_operator": "linear transient",
    "bare-direct": "integrated rephasing fluorescence",
    "bare-split_operator": "integrated rephasing fluorescence",
}
CASES = [f"{model}/{kind}" for model, kinds in _KINDS.items() for kind in kinds.split()]


def planned(case, roomy=True):
    """The model of a case, and its plan. The releases gave every pulse much headroom."""
    name, kind = case.split("/")
    name, _, method = name.partition("-")
    paths = [f"pulses.{pulse}.amplitude" for pulse in MODELS[name].pulses] if roomy else False
    options = {"method": method or "uf2", "derivatives": paths}
    return MODELS[name], uf.plan(MODELS[name], SIGNALS[kind], TOLERANCE, **options)


def computed(case):
    """The spectrum, and the gradient of a weighted sum of it by each parameter's logarithm."""
    model, plan = planned(case)

    def weighted(model):
        spectrum = plan(model)
        weights = np.exp(1j * np.arange(spectrum.size)).reshape(spectrum.shape)
        return (weights * spectrum).real.sum(), spectrum

    gradient, spectrum = jax.jit(jax.grad(weighted, has_aux=True))(model)
    parts = jax.tree.leaves(jax.tree.map(lambda slope, x: np.ravel(slope * x), gradient, model))
    return np.asarray(spectrum), np.concatenate(parts)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    arrays = dict(np.load(RELEASED))
    for case in (each for each in CASES if f"{each}/spectrum" not in arrays):
        arrays[f"{case}/spectrum"], arrays[f"{case}/gradient"] = computed(case)
        jax.clear_caches()
    np.savez_compressed(RELEASED, **arrays)
