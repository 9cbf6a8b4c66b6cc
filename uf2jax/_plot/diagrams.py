"""Drawings of double-sided Feynman diagrams."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from uf2jax import _checks as check
from uf2jax._errors import InputError
from uf2jax._experiments.diagrams import Diagram
from uf2jax._plot.panels import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS, _MOST = 6, 300


def plot_diagrams(diagrams: Diagram | Sequence[Diagram]) -> "Figure":
    """Draw double-sided Feynman diagrams.

    Time runs upwards, the ket is on the left, and the numbers count excitations. An arrow that
    points inwards is an absorption. An arrow points right for the field ε, and left for ε*.

    Args:
        diagrams: One diagram or a list of up to 300, as `uf2jax.diagrams` gives them.

    Returns:
        A Matplotlib figure with one panel for each diagram.

    Example:
        >>> figure = uf2jax.plot_diagrams(uf2jax.diagrams("-a + b + c", overlap=False))
        >>> len(figure.axes)
        3
    """
    chosen = check.items(
        "diagrams", [diagrams] if isinstance(diagrams, Diagram) else diagrams, Diagram
    )
    if not 0 < len(chosen) <= _MOST:
        raise InputError(
            f"diagrams: one figure holds 1 to {_MOST}, not {len(chosen)}. Draw a slice."
        )
    pulses = sorted({each.pulse for diagram in chosen for each in diagram.interactions})
    colors = {name: f"C{index}" for index, name in enumerate(pulses)}
    columns, steps = min(len(chosen), _COLUMNS), max(len(each.interactions) for each in chosen)
    rows = math.ceil(len(chosen) / columns)
    figure = new_figure(2.2 * columns, (1.1 + 0.36 * steps) * rows)
    for index, diagram in enumerate(chosen):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set(xlim=(-3.2, 3.2), ylim=(0, steps + 1.9))
        axes.set_title(f"{index}: {diagram.group.replace('_', ' ')}", fontsize="small")
        _draw(axes, diagram, colors)
    return figure


def _draw(axes: "Axes", diagram: Diagram, colors: dict[str, str]) -> None:
    end = len(diagram.interactions) + 1
    axes.axis("off")
    axes.vlines([-0.7, 0.7], 0.1, end + 0.3, color="black", linewidth=1.2)
    for level, (ket, bra) in enumerate(diagram.states):
        axes.text(0, level + 0.5, f"|{ket}⟩⟨{bra}|", ha="center", va="center", fontsize="small")
    for level, (pulse, step, on_bra) in enumerate(diagram.interactions, start=1):
        side, color = 1 if on_bra else -1, colors[pulse]
        absorbs = (step > 0) != on_bra
        outer = (1.6 * side, level + (-0.35 if absorbs else 0.35))
        ends = [outer, (0.7 * side, level)][:: 1 if absorbs else -1]
        axes.annotate(
            "",
            ends[1],
            ends[0],
            arrowprops={"arrowstyle": "->", "color": color, "shrinkA": 0, "shrinkB": 0},
        )
        label = pulse.replace("_", "\n") + ("*" if step < 0 else "")
        axes.text(
            1.7 * side,
            level,
            label,
            ha="left" if on_bra else "right",
            va="center",
            color=color,
            fontsize="x-small",
            parse_math=False,
        )
    if len(set(diagram.states[-1])) > 1:
        axes.annotate(
            "",
            (-1.6, end + 0.35),
            (-0.7, end),
            arrowprops={"arrowstyle": "->", "linestyle": "dashed", "shrinkA": 0},
        )
