"""A MkDocs hook that adds notebooks/ and fitting/, which lie outside docs/, to the site.

Links are written as they work in the repository, and are translated here.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
OUTSIDE = ("notebooks/", "fitting/")
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")


def on_files(files, config):
    def add(path, content):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), content=content))

    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        add(path, path.read_bytes())
        add(path.with_suffix(".md"), notebook_page(path))
    for page in sorted(ROOT.glob("fitting/*/README.md")):
        for path in [page, page.with_name("fit.toml"), *page.parent.glob("*.png")]:
            add(path, path.read_bytes())
    return files


def on_page_markdown(markdown, page, **_):
    folder = posixpath.dirname(page.file.src_uri)
    source = folder if page.file.src_uri.startswith(OUTSIDE) else posixpath.join("docs", folder)

    def translated(match):
        target = posixpath.normpath(posixpath.join(source, match[0])).removeprefix("docs/")
        if folder != "notebooks":  # a notebook's own page links to the file, for download
            target = target.replace(".ipynb", ".md")
        return posixpath.relpath(target, folder or ".")

    return LINK.sub(translated, markdown)


def notebook_page(path):
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    parts.insert(1, f"[Download this notebook]({path.name}) and run it to see its figures.")
    return "\n\n".join(parts)
