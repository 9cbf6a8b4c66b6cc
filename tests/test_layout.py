"""The shape of the package. `make lint` checks the direction of its imports."""

import collections

from support import ROOT

SOURCES = [path for path in (ROOT / "uf2jax").rglob("*.py") if path.name != "__init__.py"]


def test_no_folder_has_more_than_a_dozen_modules():
    assert max(collections.Counter(path.parent for path in SOURCES).values()) <= 12


def test_each_part_of_the_package_has_its_folder_of_tests():
    parts = {path.relative_to(ROOT / "uf2jax").parts[:-1] for path in SOURCES}
    mirrored = [part if part[0] == "_dynamics" else part[:1] for part in parts if part]
    for first, *rest in mirrored:
        assert list(ROOT.joinpath("tests", first[1:], *rest).glob("test_*.py")), (first, rest)
