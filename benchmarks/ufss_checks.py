"""Diagram counts, the levels of a `simple_params.yaml` and a Redfield signal, beside ufss's."""

import shutil
import tempfile
from pathlib import Path

import jax
import numpy as np
import ufss
from against_peers import Contest, run_peer
from cases import FREQUENCIES, Case, open_dimer
from peers import Settings

import uf2jax

TRIMER = Path(__file__).parents[1] / "tests" / "reference" / "simple_params.yaml"

# With how often each pulse acts by ε and by ε*, as ufss states a condition.
CASES = {
    "TA": (uf2jax.TransientAbsorption(), [[(1, 1), (1, 0)]]),
    "TA, fifth order": (uf2jax.TransientAbsorption(order=5), [[(2, 2), (1, 0)]]),
    "rephasing": (uf2jax.TwoDimensional(), [[(0, 1), (1, 0), (1, 0)]]),
    "non-rephasing": (uf2jax.TwoDimensional(pathway="nonrephasing"), [[(1, 0), (0, 1), (1, 0)]]),
    "double-quantum": (uf2jax.TwoDimensional(pathway="double_quantum"), [[(1, 0), (1, 0), (0, 1)]]),
    "rephasing, fifth order": (
        uf2jax.TwoDimensional(order=5),
        [[(1, 2), (1, 0), (1, 0)], [(0, 1), (2, 1), (1, 0)]],
    ),
    "-2a + 2b + c": ("-2a + 2b + c", [[(0, 2), (2, 0), (1, 0)]]),
}


def peer_count(condition: list[tuple[int, int]], overlap: bool, most: int | None) -> int:
    generator = ufss.DiagramGenerator()
    generator.set_phase_discrimination(condition)
    generator.efield_times = [np.array([-1.0, 1.0])] * (len(condition) + 1)
    generator.maximum_manifold = np.inf if most is None else most
    arrivals = (0 if overlap else 10.0) * np.arange(len(condition))
    return len(generator.get_diagrams([*arrivals, arrivals[-1]]))


def peer_levels() -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(TRIMER, folder)
        ufss.HLG.run(folder)
        levels = np.load(Path(folder, "closed", "eigenvalues.npz"))
        return np.sort(levels["1"])[:6] - levels["0"].min()


def redfield() -> None:
    """With separate manifolds, ufss leaves the term -2 X_aa X_bb c(0) out of optical coherences."""
    contest = Contest(
        Case(open_dimer(100), uf2jax.TransientAbsorption([0, 30, 300, 2000], FREQUENCIES))
    )
    task, settings = contest.task(3), Settings(3, 0, 0.06, 4.5, 1e-4)
    assert task.open_system is not None
    for name in ("together", "apart"):
        error = contest.error(*run_peer("ufss", task, settings)[1])
        print(f"Secular Redfield dimer, with ufss's manifolds {name}: {error:.2%}")
        task.open_system["bath"].pop("site_internal_conversion_bath", None)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"{'uf2jax/ufss':24}{'apart':>12}{'overlapping':>12}  and with at most two excitations")
    for name, (signal, conditions) in CASES.items():
        pairs = (
            (
                len(uf2jax.diagrams(signal, overlap=overlap, excitations=most)),
                sum(peer_count(each, overlap, most) for each in conditions),
            )
            for most in (None, 2)
            for overlap in (False, True)
        )
        print(f"{name:24}" + "".join(f"{f'{ours}/{theirs}':>12}" for ours, theirs in pairs))

    model = uf2jax.Model(uf2jax.load_ufss(TRIMER, 1), lineshape=uf2jax.Lineshape(0, 0.3))
    uf2 = uf2jax.plan(model, uf2jax.LinearAbsorption([0]), quanta=9, pruning=0).experiment(model)
    print("Lowest excited levels\n  uf2jax", np.sort(uf2.up(uf2.psi0, "probe").energies())[:6])
    print("  ufss  ", peer_levels())
    redfield()


if __name__ == "__main__":
    main()
