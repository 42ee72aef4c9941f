"""Help in sections, as plain text.

Typer heeds ``rich_help_panel`` only where Rich draws the help, which is slow to import and reads
brackets as markup. These classes give the same sections without it.
"""

import re
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

_WHOLE_SENTENCE = 200  # characters, so that a first sentence is wrapped and never cut short


class SectionedCommand(TyperCommand):
    """A command whose options are listed under their `rich_help_panel`."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return list(map(_plain, super().collect_usage_pieces(ctx)))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        lines = []
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                (name, text), kind = record, each.param_type_name
                name = _plain(name) if kind == "argument" else name
                lines.append((_title(each, f"{kind.capitalize()}s"), (name, text)))
        _write_sections(formatter, lines)


class SectionedGroup(TyperGroup):
    """A group whose commands are listed under their `rich_help_panel`."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        lines = [
            (_title(each, "Commands"), (name, each.get_short_help_str(_WHOLE_SENTENCE)))
            for name, each in self.commands.items()
        ]
        _write_sections(formatter, lines)


def _plain(argument: str) -> str:
    """Return ``DATA...`` for Typer's ``{DATA...}...`` or ``DATA... <list[str]>``."""
    return re.sub(r"[{}]| <.*", "", argument).replace("......", "...")


def _title(item: Any, default: str) -> str:
    title = getattr(item, "rich_help_panel", None)
    return title if isinstance(title, str) else default


def _write_sections(formatter: Any, lines: Iterable[tuple[str, tuple[str, str]]]) -> None:
    """Write each line under its title. The titles come in the order of their first lines."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for title, line in lines:
        sections.setdefault(title, []).append(line)
    for title, section in sections.items():
        with formatter.section(title):
            formatter.write_dl(section)
