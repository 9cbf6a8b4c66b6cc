"""The state of a fit on disk, so that it can go on after Ctrl-C or a kill."""

import hashlib
import json
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from uf2jax._data.formats import npz
from uf2jax._data.parsing.text import FilePath, check_version, read_bytes
from uf2jax._data.writing import check_writable, write_together
from uf2jax._errors import InputError, located

_FORMAT_VERSION = 1
_INTERVAL = 1.0
"""The least time between two writings of a checkpoint, in s."""

State = Mapping[str, Any]


class Checkpoint:
    """The state of a search, a flat mapping of arrays, which is written to a file at intervals.

    It belongs to one fit, which it recognizes by a hash of that fit's inputs.
    """

    def __init__(self, path: FilePath | None, *inputs: Any) -> None:
        self.state: State = {}
        self._path, self._written = None if path is None else Path(path), -np.inf
        if self._path is not None:
            self._fingerprint = _fingerprint(inputs)
            check_writable(self._path.parent, self._path.name)
            self.state = self._stored(self._path) if self._path.exists() else {}

    def keep(self, **changes: Any) -> None:
        """Update the state, and write it if the last writing was long enough ago."""
        self.state = {**self.state, **changes}
        if time.monotonic() > self._written + _INTERVAL:
            self.write()

    def write(self) -> None:
        """Write the state now, if the checkpoint has a file."""

        def dump(path: Path) -> None:
            with path.open("wb") as file:
                marks = {"checkpoint_version": _FORMAT_VERSION, "fingerprint": self._fingerprint}
                np.savez(file, **{**self.state, **marks}, allow_pickle=False)

        if self._path is not None and self.state:
            write_together(self._path.parent, {self._path.name: dump})
            self._written = time.monotonic()

    def _stored(self, path: Path) -> State:
        with located(f"checkpoint: {path}: "):
            content = read_bytes(path)
            state = npz.arrays_in(content) if npz.recognizes(content) else {}
            if "checkpoint_version" not in state:
                raise InputError("is another kind of file. Move it, or choose another name.")
            check_version(state["checkpoint_version"].item(), _FORMAT_VERSION)
        if state["fingerprint"].item() == self._fingerprint:
            return state
        warnings.warn(
            f"{path} is from other data or settings, so the fit starts afresh.", stacklevel=4
        )
        return {}


def _fingerprint(inputs: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(inputs):
        if isinstance(leaf, np.ndarray | np.generic | jax.Array):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        else:
            digest.update(json.dumps(leaf).encode())
    return digest.hexdigest()
