"""From the numbers in a file to a map in fs and cm⁻¹: which axis is which, and in what units."""

import warnings

import numpy as np
from jaxtyping import Float

from uf2jax import _checks as check
from uf2jax._data.raw import Raw, Reading
from uf2jax._data.units import AXES, FACTORS, Role, Units, converted
from uf2jax._errors import InputError
from uf2jax._labels import Plain

Axis = Float[np.ndarray, " point"]

ROWS: dict[str, Role] = {"delays": "delay", "spectral": "spectral"}
_PROBED = (300, 100_000)
"""In cm⁻¹. An axis beyond this range is not taken for the spectral one without being told."""


def interpreted(raw: Raw, reading: Reading, *, guess: bool) -> tuple[Plain, Units, list[Role]]:
    """The map, the units that the file is in, and which of them are a `guess`, if one may be."""
    units = known_units(raw.stated, raw.usual, reading)
    for values in raw.axes:
        check.numbers("an axis", values, (None,))
    first = _first(raw, reading, units)
    roles = sorted(AXES, key=lambda role: role != first)
    axes = dict(zip(roles, raw.axes, strict=False))
    signal = raw.signal
    if raw.square:
        if reading.rows is None:
            raise InputError(
                'its matrix is square. Say what its rows are: `rows` "delays" or "spectral".'
            )
        signal = signal if ROWS[reading.rows] == first else signal.T

    if unknown := [role for role in AXES if role in axes and role not in units]:
        if not guess:
            wanted = (f"`{role}_unit` (its values run {_span(axes[role])})" for role in unknown)
            raise InputError(f"does not state its units. Give {' and '.join(wanted)}.")
        for role in unknown:
            units[role] = _likely_unit(role, axes[role])
            warnings.warn(
                f"the file states no unit for its {role} axis, which runs {_span(axes[role])}. "
                f"{units[role]} is a guess: give `{role}_unit` to settle it.",
                stacklevel=2,
            )
    if units.get("spectral") == "pixel":
        if reading.calibration is None:
            raise InputError("has pixel numbers. Give `calibration`, from pixels to nm.")
        axes["spectral"] = np.polynomial.polynomial.polyval(axes["spectral"], reading.calibration)
        units["spectral"] = "nm"
    elif reading.calibration is not None:
        raise InputError('`calibration` is for pixel numbers. Give `spectral_unit` "pixel" too.')
    if "spectral" in axes and (least := axes["spectral"].min()) <= 0:
        raise InputError(
            f"its spectral axis reaches {least:g} {units['spectral']}, but must be positive. "
            "Check `spectral_unit` and `rows`."
        )
    named = {AXES[role]: converted(values, units[role]) for role, values in axes.items()}
    return in_absorbance(Plain(signal, named, {}), units.get("signal")), units, unknown


def known_units(stated: Units, usual: Units, reading: Reading) -> Units:
    given = {role: unit for role in FACTORS if (unit := getattr(reading, f"{role}_unit"))}
    for role in stated.keys() & given.keys():
        if stated[role] != given[role]:
            warnings.warn(
                f"the file states {stated[role]} and is read so, though `{role}_unit` is "
                f"{given[role]}.",
                stacklevel=2,
            )
    return usual | given | stated


def in_absorbance(data: Plain, unit: str | None) -> Plain:
    """Labelled with its `unit`, and with ΔT/T turned into ΔA = -log10(1 + ΔT/T)."""
    values = np.where(np.isfinite(data.values), data.values, np.nan)
    if unit == "dT/T":
        if opaque := int((values <= -1).sum()):
            warnings.warn(f"{opaque} values of ΔT/T are -1 or less: NaN.", stacklevel=2)
        values, unit = -np.log1p(np.where(values > -1, values, np.nan)) / np.log(10), "OD"
    return data._replace(values=values, attrs={**data.attrs, **({"units": unit} if unit else {})})


def _first(raw: Raw, reading: Reading, units: Units) -> Role:
    """What the first axis is: as the file or the user says, or as only it can be."""
    given = None if raw.square or reading.rows is None else ROWS[reading.rows]
    if raw.first and given and raw.first != given:
        raise InputError(f"says that its rows are the {raw.first} axis. Leave `rows` out.")
    if first := raw.first or given:
        return first
    spectral = [_may_be_spectral(axis, units.get("spectral")) for axis in raw.axes]
    if len(spectral) == 1 and len(roles := [role for role in AXES if role in units]) == 1:
        return roles[0]
    if spectral in ([True], [True, False], [False, True]):
        return "spectral" if spectral[0] else "delay"
    if raw.usual_first in AXES:
        return raw.usual_first
    remedy = "`delay_name`" if raw.square else '`rows`, "delays" or "spectral"'
    unit = f" in {units['spectral']}" if "spectral" in units else ""
    raise InputError(
        f"its axes run {' and '.join(map(_span, raw.axes))}, which does not show which is the "
        f"spectral one{unit}. Check `spectral_unit`, or give {remedy}."
    )


def _may_be_spectral(axis: Axis, unit: str | None) -> bool:
    if unit == "pixel":
        return bool((axis >= 0).all() and (abs(np.diff(axis)) == 1).all())
    if axis.min() <= 0:
        return False
    if unit is None:
        return bool(axis.max() < 30 * axis.min())
    frequencies = converted(axis, unit)
    return bool(_PROBED[0] <= frequencies.min() and frequencies.max() <= _PROBED[1])


def _likely_unit(role: Role, axis: Axis) -> str:
    if role == "spectral":
        return "eV" if axis.max() < 15 else "nm" if axis.max() < 2600 else "cm-1"
    steps = np.diff(np.unique(axis))
    return "fs" if len(steps) and np.quantile(steps, 0.2) >= 1 else "ps"


def _span(axis: Axis) -> str:
    return f"from {axis.min():g} to {axis.max():g}"
