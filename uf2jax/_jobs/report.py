"""The HTML report of a fit: one file, with no scripts, that fetches nothing."""

import base64
import itertools
import math
from collections.abc import Mapping

import jinja2
import numpy as np

from uf2jax._fit.result import ERRORS, FitResult
from uf2jax._plot import uncertainty
from uf2jax._plot.panels import png_of

_STRONG = 0.9


def report_of(result: FitResult, figures: Mapping[str, bytes]) -> str:
    """With the PNG `figures` of its sets."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("uf2jax._jobs", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"image": _image, "number": _number}
    plots = {
        "correlations": len(result.parameters) - len(result.flags) > 1
        and uncertainty.plot_correlations(result),
        "profiles": result.profiles and uncertainty.plot_profiles(result),
        "posterior": result.posterior and uncertainty.plot_posterior(result),
    }
    paths, correlation = list(result.parameters), result.correlation.values
    return environment.get_template("report.html").render(
        result=result,
        unit=result._unit or "",
        errors=ERRORS[result.errors],
        figures=figures,
        plots={name: png_of(figure) for name, figure in plots.items() if figure},
        strong=[
            (paths[a], paths[b], correlation[a, b])
            for a, b in itertools.combinations(range(len(paths)), 2)
            if abs(correlation[a, b]) > _STRONG
        ],
        quantiles=result.posterior
        and np.quantile(result.posterior.draws, [0.16, 0.5, 0.84], (0, 1)).T,
    )


def _image(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _number(value: float | None, stderr: float | None = None) -> str:
    """To the second digit of its error."""
    if value is None:
        return "–"
    if not stderr or not value:
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
    return f"{float(f'{value:.{max(digits, 1)}g}'):.12g}"
