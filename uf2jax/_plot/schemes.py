"""The level scheme of a set of rates."""

from typing import TYPE_CHECKING, Any

import numpy as np

from uf2jax._fit.components.rates import Rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF = 0.27
"""Half of the length of the line that shows a level."""
_TEXT: Any = {"fontsize": "small", "parse_math": False}


def draw_scheme(axes: "Axes", rates: Rates) -> None:
    """Draw the states as descending levels, and each step as an arrow labelled with 1 / rate."""
    count = len(rates.states)
    heights = np.linspace(1, 0.4, count) if count > 1 else np.ones(1)
    places = {state: (n, heights[n]) for n, state in enumerate(rates.states)}
    axes.plot([-0.6, count - 0.4], [0, 0], "k", linewidth=2)
    axes.text(-0.6, -0.03, "ground state", va="top", **_TEXT)
    for n, (name, height) in enumerate(zip(rates.names, heights, strict=True)):
        axes.plot([n - _HALF, n + _HALF], [height] * 2, color=f"C{n}", linewidth=3)
        axes.text(n, height + 0.02, name, ha="center", va="bottom", **_TEXT)
        if rates.initial[n]:
            _arrow(axes, (n - _HALF / 2, 0), (n - _HALF / 2, height), "C3", 0)
            axes.text(
                n - _HALF / 2 - 0.03, 0.05, "pump", color="C3", rotation=90, ha="right", **_TEXT
            )
    pairs = {(step.source, step.target) for step in rates.steps}
    for source, target, rate in rates.steps:
        (x, y), label = places[source], duration(1 / float(rate) if rate else np.inf)
        if target is None:
            _arrow(axes, (x + _HALF / 3, y), (x + _HALF / 3, 0), "k", 0)
            axes.text(x + _HALF / 3 + 0.04, 0.2, label, rotation=90, va="center", **_TEXT)
            continue
        (u, v), side = places[target], np.sign(places[target][0] - x)
        bend = 0.35 * ((target, source) in pairs or abs(u - x) > 1)
        start, end = np.array([x + side * _HALF, y]), np.array([u - side * _HALF, v])
        _arrow(axes, tuple(start), tuple(end), "k", -bend)
        along = 0.8 if abs(u - x) > 1 else 0.5
        x, y = start + along * (end - start) + side * np.array([-0.02, 0.06 + 0.2 * bend])
        across, up = ("left", "bottom") if side > 0 else ("right", "top")
        axes.text(x, y, label, ha=across, va=up, **_TEXT)
    axes.set(ylim=(-0.12, 1.15), title="Level scheme (heights are not energies)")
    axes.set_axis_off()


def duration(time: float) -> str:
    """Format a time in fs to three digits, in a unit that suits it."""
    if not np.isfinite(time):
        return "∞"
    power = int(np.clip(np.log10(time) // 3, 0, 5))
    return f"{float(f'{time / 1e3**power:.3g}'):g} {('fs', 'ps', 'ns', 'µs', 'ms', 's')[power]}"


def _arrow(axes: "Axes", start: Any, end: Any, color: str, bend: float) -> None:
    style = {"arrowstyle": "-|>", "color": color, "connectionstyle": f"arc3,rad={bend}"}
    axes.annotate("", end, start, arrowprops=style)
