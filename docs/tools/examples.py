"""Give a docstring's bare example its heading, without which the site would take >>> for quotes."""

import re

from griffe import Extension


class Examples(Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = re.sub(
                r"^>>>", "Examples\n--------\n>>>", obj.docstring.value, count=1, flags=re.MULTILINE
            )
