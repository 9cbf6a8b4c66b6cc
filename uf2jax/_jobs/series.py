"""One job fitted to each sample of a series, with one table of all the results."""

import contextlib
import csv
import dataclasses
import hashlib
import io
import itertools
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from uf2jax._data.parsing.text import decoded, read_bytes
from uf2jax._data.writing import check_writable, write_together
from uf2jax._errors import InputError, located
from uf2jax._fit.components.setup import model_of, setup_of
from uf2jax._jobs.building import beside
from uf2jax._jobs.job import Job
from uf2jax._jobs.results import CHECKPOINT, SUMMARY, save_fit
from uf2jax._model.paths import replace

TABLE = "series.csv"

_NAME = re.compile(r"\w([\w .+()-]*[\w)])?")
_WORDS = ("name", "data")
"""The headings of a table of samples that are no paths of parameters."""
_MAX_BYTES = 2**20


class Sample(NamedTuple):
    """One member of a series: its folder's name, its data file, and the values that it changes."""

    name: str
    data: Path
    changes: dict[str, float]


def samples_of(files: Sequence[Path], table: Path | None) -> list[Sample]:
    """The samples of a series, from their data `files` or from a `table` of them."""
    if bool(files) == (table is not None):
        raise InputError("samples: give either the data files, or a table with --samples.")
    if table is None:
        samples = [Sample(_name_of(each), each, {}) for each in files]
    else:
        with located(f"{table}: "):
            samples = _listed(decoded(read_bytes(table, _MAX_BYTES)), table.parent)
    taken = Counter([TABLE, *(each.name.casefold() for each in samples)])
    for name in (name for name, count in taken.items() if count > 1):
        raise InputError(
            f"samples: the name {name!r} is used twice. Give each its own, in the column `name` of "
            "a table."
        )
    for each in (each for each in samples if not each.data.is_file()):
        raise InputError(f"samples: {each.data} is not a file. Check its name.")
    return samples


def share_of(samples: Sequence[Sample], part: str) -> Sequence[Sample]:
    """The samples of one process, whose `part` is "K/N": the Kth of N."""
    match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", part.strip())
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"part: expected K/N with K from 1 to N, such as 2/4, got {part!r}.")
    return samples[int(match[1]) - 1 :: int(match[2])]


def fit_series(
    job: Job, samples: Sequence[Sample], own: Sequence[Sample], folder: Path
) -> Iterator[tuple[str, bool, str]]:
    """Fit the samples that are this process's `own`. Yields each name, its success and a summary.

    One plan covers the starting models of all samples, so those on the same axes share a compiled
    program. After each fit the table is written again, with whatever any process has finished.
    """
    jobs = {each.name: _changed(job, each) for each in samples}
    differing = {tuple(each.changes.items()): jobs[each.name].model for each in samples}
    alone = job.model is None or job._tables.sets or len(differing) == 1
    check_writable(folder, TABLE)
    for sample in own:
        output, record = folder / sample.name, _record(sample)
        try:
            result = jobs[sample.name].fit(
                sample.data,
                cover=[] if alone else list(differing.values()),
                checkpoint=output / CHECKPOINT,
                progress=False,
            )
            save_fit(dataclasses.replace(result, record={**result.record, **record}), output)
        except InputError as error:  # one bad file must not cost the others
            yield sample.name, False, f"not fitted: {error}"
        else:
            (output / CHECKPOINT).unlink(missing_ok=True)
            yield sample.name, result.converged, str(result).splitlines()[0]
        finally:
            content = _table(samples, [_summary(job, each, folder) for each in samples]).encode()
            write_together(folder, {TABLE: lambda path: path.write_bytes(content)})  # noqa: B023


def _listed(text: str, folder: Path) -> list[Sample]:
    """The samples in a table, whose paths are relative to `folder`."""
    heading = next((line for line in text.splitlines() if "data" in line.casefold()), "")
    reader = csv.reader(
        io.StringIO(text), delimiter=max(",;\t", key=heading.count), skipinitialspace=True
    )
    try:
        rows = [
            (reader.line_num, [x.strip() for x in row]) for row in reader if "".join(row).strip()
        ]
    except csv.Error as error:
        raise InputError(f"is not a table: {error}. Save it as .csv.") from None
    keys = [x.casefold() if x.casefold() in _WORDS else x for _, row in rows[:1] for x in row]
    named = list(filter(None, keys))
    if "data" not in keys or len(rows) < 2 or len(set(named)) < len(named):
        raise InputError(
            "expected a heading `data`, other different headings such as `name` and "
            "`system.temperature`, and then a row for each sample."
        )
    samples = []
    for line, row in rows[1:]:
        cells = {key: cell for key, cell in itertools.zip_longest(keys, row, fillvalue="") if cell}
        with located(f"line {line}: "):
            if "" in cells or "data" not in cells:
                raise InputError("expected a data file, and a heading above every cell.")
            data = beside(folder, cells["data"])
            if not _NAME.fullmatch(
                name := unicodedata.normalize("NFC", cells.get("name", _name_of(data)))
            ):
                raise InputError(f"{name!r:.40} cannot name a folder. Use a plain word.")
            changes = {key: _number(key, x) for key, x in cells.items() if key not in _WORDS}
        samples.append(Sample(name, data, changes))
    return samples


def _number(key: str, cell: str) -> float:
    """A cell's value. A comma is a decimal mark, unless it might as well separate thousands."""
    with contextlib.suppress(ValueError):
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
            return float(cell.replace(",", "."))
    raise InputError(f"{key} is {cell!r:.40}. Give a number, with a point as its decimal mark.")


def _name_of(file: Path) -> str:
    return re.sub(r"[^\w.-]+", "_", file.stem).strip("._-") or "sample"


def _changed(job: Job, sample: Sample) -> Job:
    """The job with a sample's own values."""
    with located(f"samples: {sample.name}: "):
        setup = replace(setup_of(job.model, job.kinetics, job.instrument), sample.changes)
    model = None if job.model is None else model_of(setup)
    return dataclasses.replace(
        job, model=model, kinetics=setup.get("kinetics"), instrument=setup["instrument"]
    )


def _record(sample: Sample) -> dict[str, Any]:
    """What a result records of its sample, so that a table takes no result of another."""
    try:
        checksum = hashlib.sha256(read_bytes(sample.data)).hexdigest()
    except InputError:
        checksum = None
    return {"sample": {"changes": sample.changes, "sha256": checksum}}


def _summary(job: Job, sample: Sample, folder: Path) -> dict[str, Any] | None:
    """The `result.json` of a sample, if it is there and comes from this job and these data."""
    try:
        summary = json.loads((folder / sample.name / SUMMARY).read_bytes())
        wanted = {"job": job._text} | _record(sample)
        return summary if all(summary["record"][x] == y for x, y in wanted.items()) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _table(samples: Sequence[Sample], summaries: Sequence[dict[str, Any] | None]) -> str:
    rows: list[dict[str, Any]] = []
    for sample, summary in zip(samples, summaries, strict=True):
        given = {f"{path} (given)": value for path, value in sample.changes.items()}
        row = {"name": sample.name, "status": "not fitted", **given}
        if summary is not None:
            row["status"] = "converged" if summary["converged"] else "not to be trusted"
            row |= {key: summary[key] for key in ("r_squared", "rms")}
            lifetimes = {f"lifetimes[{n}]": x for n, x in enumerate(summary["lifetimes"])}
            for path, each in (summary["parameters"] | lifetimes).items():
                row |= {path: each["value"], f"{path} (stderr)": each["stderr"]}
                row |= {f"{path} (flag)": each["flag"]} if each.get("flag") else {}
        rows.append(row)
    headings = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text := io.StringIO(), headings, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
