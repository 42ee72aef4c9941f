"""The tags that a study is to work on."""

from collections.abc import Sequence

from ..common.errors import PlantwatchError
from ..tables.table import Table


def chosen_tags(table: Table, tags: Sequence[str] | None, ignore: Sequence[str]) -> list[str]:
    """Return the `tags`, by default all, without those to `ignore`. Unknown names are refused."""
    wanted = [tags] if isinstance(tags, str) else list(tags or ())
    unwanted = [ignore] if isinstance(ignore, str) else list(ignore)
    table.positions([*wanted, *(tag for tag in unwanted if tag not in table.left_out)])
    chosen = [tag for tag in dict.fromkeys(wanted or table.tags) if tag not in unwanted]
    if not chosen:
        raise PlantwatchError("No tag is left to work on. Ignore fewer.")
    return chosen
