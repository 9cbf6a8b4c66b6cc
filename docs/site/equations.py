"""A MkDocs hook that typesets the equations as MathML, which needs no script and no web font."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.equations")

# What the extension pymdownx.arithmatex makes of $...$ and $$...$$.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers put spaces around a bar, which does not suit |x| or a ket.
BAR = re.compile(r"<mo[^>]*>&#x0007C;</mo>")
CODE = re.compile(r"<code.*?</code>", re.DOTALL)


def on_page_content(content, page, **_):
    def typeset(match):
        tag, latex = match[1], html.unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter copies a command that it does not know
            log.warning(f"{page.file.src_uri}: cannot typeset {latex}")
        mathml = BAR.sub('<mo stretchy="false" lspace="0" rspace="0">|</mo>', mathml)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    content = EQUATION.sub(typeset, content)
    if "$" in CODE.sub("", content):
        log.warning(f"{page.file.src_uri}: a $ is left over, so an equation was not recognized")
    return content
