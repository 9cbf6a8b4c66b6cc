"""The `uf2jax` command."""

import contextlib
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import jax
import platformdirs
import typer

import uf2jax
from uf2jax._data.writing import check_writable, spectrum_writer

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="Simulate and fit ultrafast spectra with finite pulses.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

JobPath = Annotated[Path, typer.Argument(metavar="JOB.toml", help="The job file.")]
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
Single = Annotated[bool, typer.Option("--float32", help="Compute in single precision.")]


@app.command()
def demo(output: Folder = Path("uf2jax-demo"), float32: Single = False) -> None:
    """Fit a dipole angle and the pump's duration and chirp to synthetic data."""
    from uf2jax._cli import demo as demonstration
    from uf2jax._jobs.results import FILES

    _configure_jax(float32)
    check_writable(output, *FILES)
    _conclude(demonstration.run(output), output)


@app.command()
def simulate(
    job: JobPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .npz or .nc file.")],
    float32: Single = False,
) -> None:
    """Compute the spectrum that a job file describes."""
    _configure_jax(float32)
    loaded, write = uf2jax.load_job(job), spectrum_writer(output)
    write(spectrum := loaded._simulated())
    print(f"Wrote {output}: {', '.join(f'{len(x)} {name}' for name, x in spectrum.axes.items())}")


@app.command()
def fit(
    job: JobPath,
    output: Folder,
    data: Annotated[Path | None, typer.Option(help="Fit this file, not the job's own.")] = None,
    float32: Single = False,
) -> None:
    """Fit a job's parameters to measured data."""
    from uf2jax._jobs.results import FILES

    _configure_jax(float32)
    loaded = uf2jax.load_job(job)
    check_writable(output, *FILES)
    source = loaded._data_file(data)
    if source.resolve() in [(output / name).resolve() for name in FILES]:
        raise uf2jax.InputError(f"output: the data {source} would be overwritten. Choose another.")
    result = loaded.fit(data)
    print(result)
    uf2jax.save_fit(result, output)
    _conclude(result, output)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe cannot encode cm⁻¹
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="uf2jax")
        except uf2jax.InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)


def _configure_jax(float32: bool) -> None:
    """Set the precision, and keep compiled code for the next run unless JAX is told otherwise."""
    jax.config.update("jax_enable_x64", not float32)
    settings = jax.config.values
    if settings["jax_enable_compilation_cache"] and not settings["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError):
            folder = platformdirs.user_cache_path("uf2jax", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))


def _conclude(result: "uf2jax.FitResult", folder: Path) -> None:
    from uf2jax._jobs.results import FILES

    print(f"Wrote {', '.join(FILES)} in {folder}")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
