"""What an exploration returns: its findings, which it can print or draw as a page."""

from dataclasses import dataclass

from ...common.files import PathLike
from ...common.pages import page_of, write_page
from .findings import Advice, Findings

__all__ = ["Advice", "Exploration"]


@dataclass(frozen=True, eq=False, repr=False)
class Exploration(Findings):
    """What a history holds. ``print(exploration)`` gives it in words."""

    def __repr__(self) -> str:
        return f"Exploration({self.table!r})"

    def __str__(self) -> str:
        from .sections import sections

        parts = sections(self).values()
        return "\n".join(
            line for part in parts for line in (part.lead, *(f"  {e}" for e in part.items))
        )

    def html(self, command: str = "") -> str:
        return page_of(self, command)

    def report(self, path: PathLike) -> None:
        """Write a page with the trends, groups, components, modes, periods and shifts."""
        write_page(path, self.html())
