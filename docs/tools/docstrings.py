"""Lay out docstrings for the site."""

import re

from griffe import Extension

SECTION = re.compile(r"^(Parameters|Attributes|Returns)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", re.M | re.S)


class Layout(Extension):
    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        text = obj.docstring.value
        if "Examples\n---" not in text:  # Without a heading, >>> would be taken for quotation.
            text = re.sub(r"^>>>", "Examples\n--------\n>>>", text, count=1, flags=re.M)
        obj.docstring.value = SECTION.sub(_definitions, text)


def _definitions(section):
    """Names that share a description stay together, where griffe would repeat it for each."""
    entries = re.sub(r"^(\S.*)\n    ", r"\n`\1`\n:   ", section[2], flags=re.M)
    return f"**{section[1]}:**\n{entries}"
