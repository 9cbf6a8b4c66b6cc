"""Every public name has an example in its docstring, and the examples print what they show."""

import doctest
import inspect
import re

import jax
import numpy as np
import pytest
import xarray as xr

import uf2jax


def docstrings(name):
    """The docstring of a public name, and then those of its public methods and properties."""
    public = getattr(uf2jax, name)
    found = {name: public.__doc__}
    for member in dir(public) if inspect.isclass(public) else ():
        value = inspect.getattr_static(public, member)
        if not member.startswith("_") and inspect.isroutine(getattr(value, "fget", value)):
            found[f"{name}.{member}"] = getattr(public, member).__doc__
    return {key: inspect.cleandoc(text or "") for key, text in found.items()}


@pytest.mark.parametrize("name", uf2jax.__all__)
def test_public_name_has_an_example(name):
    _, _, section = docstrings(name)[name].partition("\nExample:\n")
    assert doctest.DocTestParser().get_examples(section), f"{name} has no `Example:` with `>>>`"


@pytest.mark.parametrize("name", uf2jax.__all__)
def test_examples_run(name, tmp_path, monkeypatch):
    for title, text in docstrings(name).items():
        (folder := tmp_path / title).mkdir()
        monkeypatch.chdir(folder)
        names = {"uf2jax": uf2jax, "np": np, "jax": jax, "xr": xr}
        test, report = doctest.DocTestParser().get_doctest(text, names, title, None, 0), []
        outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
        assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", uf2jax.__all__)
def test_documented_arguments_exist(name):
    for title, text in docstrings(name).items():
        section = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
        if documented := set(re.findall(r"^    \**(\w+)(?: \(.*?\))?:", section, re.MULTILINE)):
            public = getattr(uf2jax, name)
            function = public if title == name else getattr(public, title.partition(".")[2])
            function = function.__init__ if inspect.isclass(function) else function
            assert documented <= inspect.signature(function).parameters.keys(), title
