"""A griffe extension that keeps wrong types out of the reference.

If a docstring lists an attribute that griffe cannot find in the class, such as one that training
sets, griffe shows it with the type of the attribute listed before it. So each is declared here,
without a type.
"""

import re
from typing import Any

import griffe


class DeclareListedAttributes(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        text = cls.docstring.value if cls.docstring else ""
        section = text.partition("Attributes:\n")[2].partition("\n\n")[0]
        for name in re.findall(r"^    (\w+):", section, re.M):
            if name not in cls.all_members:
                cls.set_member(name, griffe.Attribute(name))
