"""Notes, cautions, warnings and remarks: sentences for a person, with a code for a program."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class Message(str):
    """A sentence that says what kind of thing it tells of. Test its code, never its words.

    Attributes:
        code: the kind, in lower case with underscores, such as ``repeated_times``.
        facts: the values that the sentence was made from, as far as a program needs them.

    Examples:
        >>> note = Message("constant", "FI-101 never moves.", tag="FI-101")
        >>> note.code, note.facts["tag"], note.endswith("moves.")
        ('constant', 'FI-101', True)
    """

    code: str
    facts: dict[str, Any]

    def __new__(cls, code: str, text: str, /, **facts: Any) -> Message:
        message = super().__new__(cls, text)
        message.code, message.facts = code, facts
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str.__str__(self)


def with_code(messages: Iterable[str], *codes: str) -> list[Message]:
    """Return those of `messages` that have one of `codes`. A plug-in's plain text has none."""
    return [each for each in messages if isinstance(each, Message) and each.code in codes]


def option(keyword: str, value: object = None, *, flag: str = "") -> str:
    """Name an option as its reader would type it: as a flag, or as a keyword of Python.

    Args:
        keyword: the option's name in Python.
        value: what to set it to, if the sentence says so. True stands for a bare flag.
        flag: its name on the command line, if that is not the keyword with hyphens.

    Examples:
        >>> option("decimal", "comma")
        "decimal='comma'"
        >>> with on_command_line():
        ...     option("decimal", "comma"), option("drop_upsets", True)
        ('--decimal comma', '--drop-upsets')
    """
    if not _ON_COMMAND_LINE.get():
        return f"{keyword}=" if value is None else f"{keyword}={value!r}"
    flag = flag or "--" + keyword.replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"


@contextmanager
def on_command_line() -> Iterator[None]:
    """Let the messages that are made meanwhile name flags, and not keywords."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)
