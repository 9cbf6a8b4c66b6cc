"""A Griffe extension that prepares the docstrings for the reference pages."""

import re

import griffe


class Examples(griffe.Extension):
    """Griffe shows `>>>` lines as code under "Examples:", but as quotations under "Example:"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
