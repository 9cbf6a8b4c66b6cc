"""Numbers that stand for missing values: sentinels, and the zeros of a stopped scan."""

from __future__ import annotations

import warnings

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, "*point"]

_USUAL = (999, 9999, 99999, 999999, 999.9, 999.99, 9999.9, 9999.99, 32767, 32768, 65535)
_LARGEST_INTEGERS = ("2.14748365", "4.29496729", "4.29496730")
_HUGE = 1e30
_MOST_SENTINELS = 3


def without_sentinels(values: Values) -> Values:
    """Replace the numbers that mark missing values, such as 9999, by NaN.

    Such a number is huge, or it is far beyond all other values and either a usual one or repeated.
    """
    sizes = np.nan_to_num(abs(values), posinf=0)
    tops = [_HUGE]
    for _ in range(_MOST_SENTINELS + 4):
        tops.append(sizes.max(where=sizes < tops[-1], initial=0))
    limit = _HUGE
    for top, below in zip(tops[1 : 1 + _MOST_SENTINELS], tops[2:], strict=False):
        usual = np.isclose(top, _USUAL, 1e-7).any()
        if f"{top:.8e}".startswith(_LARGEST_INTEGERS):
            limit = top
        elif not tops[-1] or not (usual or np.count_nonzero(sizes == top) > 1):
            break
        elif top > (3 if usual else 10) * below:
            limit = top
    if (missing := sizes >= limit).any():
        shown = ", ".join(f"{x:.10g}" for x in np.unique(values[missing])[:3])
        warnings.warn(
            f"{missing.sum()} points hold {shown}, which marks a missing value: NaN.", stacklevel=2
        )
        return np.where(missing, np.nan, values)
    return values


def without_zeros(
    points: Float[np.ndarray, " point"], values: Values, name: str
) -> tuple[Float[np.ndarray, " _point"], Values]:
    """Treat rows of zeros along a map's first axis as missing, and drop those that pad its end.

    Spectra before time zero, and spectra that have decayed, may truly be zero and are kept.
    """
    if values.ndim < 2 or values[0].size < 3:
        return points, values
    sizes = np.nan_to_num(abs(values.reshape(len(values), -1))).max(axis=1)
    zero = (values.reshape(len(values), -1) == 0).all(axis=1)
    last = np.flatnonzero(~zero).max(initial=0)
    padding = zero & (points == 0) & (np.arange(len(points)) > last)
    padding &= name != "delays" or points[last] > 0 and points[0] < points[last]
    order = np.flatnonzero(~padding)[np.argsort(points[~padding], kind="stable")]
    missing = np.zeros(len(points), bool)
    for run in np.split(np.arange(len(order)), np.flatnonzero(np.diff(zero[order])) + 1):
        beside = [n for n in (run[0] - 1, run[-1] + 1) if 0 <= n < len(order)]
        abrupt = sizes[order[beside]].max(initial=0) > 5e-3 * sizes.max()
        missing[order[run]] = zero[order[run[0]]] and abrupt and (name != "delays" or run[0] > 0)
    if count := int(padding.sum() + missing.sum()):
        warnings.warn(
            f"{count} of its {name} hold only zeros, as a stopped scan or a dead pixel leaves. "
            "They count as missing.",
            stacklevel=2,
        )
        values = np.where(missing.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)
        return points[~padding], values[~padding]
    return points, values
