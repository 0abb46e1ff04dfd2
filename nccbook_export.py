"""A step of `nbdev-export` that joins a class's methods, written a cell each, into one class.

It stands outside the package, so that a mistake in an exported module cannot stop the next export.
"""

import re
from typing import Any

ADDED = re.compile(r"@adds_to\((\w+)\)\nclass _:\n(.*)", re.DOTALL)


class JoinMethods:
    """Moves the body of each `@adds_to(Name)` cell to the end of the cell that defines `Name`."""

    def __init__(self, nb: Any) -> None:
        self.nb = nb

    def end(self) -> None:
        exported = [c for c in self.nb.cells if {"export", "exports"} & set(c.directives_)]
        for cell in exported:
            if added := ADDED.match(cell.source.strip()):
                last = rf"(?m)^class {added[1]}\b.*\n(?:(?:[ )].*)?\n)*\Z"
                homes = [c for c in exported if re.search(last, c.source.rstrip() + "\n")]
                if len(homes) != 1:
                    raise ValueError(f"The class {added[1]} must end one exported cell.")
                homes[0].source = f"{homes[0].source.rstrip()}\n\n{added[2]}"
                cell.source = ""
