"""Notes, cautions, warnings and remarks: sentences for a person, with a code for a program."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any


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


def reworded(message: str, text: str, /, **facts: Any) -> Message:
    """Return `text` with the code and facts of `message`, and any further `facts`."""
    own = as_message(message)
    return Message(own.code, text, **own.facts | facts)


def as_message(text: str) -> Message:
    """Return a message as it is, and plain text, such as a plug-in's, with the code ``other``."""
    return text if isinstance(text, Message) else Message("other", text)


def joined(*messages: str) -> str:
    """Return those that are not empty as one, with the first one's code and all their ``codes``."""
    own = [as_message(each) for each in messages if each]
    codes = tuple(code for each in own for code in each.facts.get("codes", [each.code]))
    return reworded(own[0], " ".join(own), codes=codes) if own else ""


def with_code(messages: Iterable[str], *codes: str) -> list[Message]:
    """Return those of `messages` that have one of `codes`. A plug-in's plain text has none."""
    return [each for each in messages if isinstance(each, Message) and each.code in codes]


def to_saved(messages: Iterable[str]) -> list[Any]:
    """Return messages in a form in which JSON keeps their codes and facts."""

    def plain(fact: Any) -> Any:
        return fact.tolist() if hasattr(fact, "tolist") else str(fact)

    triples = [(each.code, each, each.facts) for each in map(as_message, messages)]
    return list(json.loads(json.dumps(triples, default=plain)))


def from_saved(saved: Iterable[Any]) -> list[Message]:
    """Undo `to_saved`. It also takes the plain text that earlier releases saved."""
    messages = []
    for each in saved:
        code, text, facts = ("other", each, {}) if isinstance(each, str) else each
        facts = {name: tuple(v) if isinstance(v, list) else v for name, v in facts.items()}
        messages.append(Message(code, text, **facts))
    return messages


@dataclass(frozen=True)
class Spelling:
    """How the reader of messages sets options.

    Attributes:
        flags: whether the reader is on the command line.
        keys: the keywords that are set in a TOML file, even so.
        offered: how each keyword is typed that the running command takes, such as ``--max-lag``.
        before_setting: what is typed before a detector's ``KEY=VALUE`` on the command line.
    """

    flags: bool = False
    keys: Collection[str] = ()
    offered: Mapping[str, str] = field(default_factory=dict)
    before_setting: str = "--set "


# The last one holds. It is the whole process's, since a context variable would not reach threads.
_spellings = [Spelling()]


def option(
    keyword: str, value: object = None, *, flag: str = "", of: str = "", quote: str = ""
) -> str:
    """Name an option as its reader would type it: a flag, a keyword of Python, or a file's key.

    Call it when the message is made, and not on import, when the reader is not yet known.

    Args:
        keyword: the option's name in Python.
        value: what to set it to, if the sentence says so. True and False stand for bare flags.
        flag: its name on the command line, if that is not the keyword with hyphens.
        of: the function that takes the keyword, if that is not the one that the user called.
        quote: the mark to put round the value on the command line.

    Examples:
        >>> option("decimal", "comma"), option("time_step", of="read_table")
        ("decimal='comma'", 'read_table(time_step=...)')
        >>> with on_command_line():
        ...     option("decimal", "comma"), option("drop_upsets", True), option("sort", False)
        ('--decimal comma', '--drop-upsets', '--no-sort')
        >>> with spelled(Spelling(flags=True, keys=["decimal"])):
        ...     option("decimal", "comma"), option("port", 80)
        ('decimal = "comma"', '--port 80')
    """
    if keyword in spelling().keys:
        written = json.dumps(value, ensure_ascii=False, default=str)
        return keyword if value is None else f"{keyword} = {written}"
    if spelling().flags:
        flag = flag or ("--no-" if value is False else "--") + keyword.replace("_", "-")
        is_bare = value is None or isinstance(value, bool)
        return flag if is_bare else f"{flag} {quote}{value}{quote}"
    if of:
        return f"{of}({keyword}={'...' if value is None else repr(value)})"
    return f"{keyword}=" if value is None else f"{keyword}={value!r}"


def setting(keyword: str, value: object = None) -> str:
    """Name a detector's setting as its reader would type it. Call it when the message is made.

    Examples:
        >>> setting("base", "nlpca"), setting("lags")
        ("base='nlpca'", 'lags')
        >>> with on_command_line():
        ...     setting("base", "nlpca"), setting("lags"), setting("wander", False)
        ('--set base=nlpca', '--set lags=', '--set wander=false')
    """
    if not spelling().flags:
        return keyword if value is None else f"{keyword}={value!r}"
    written = "" if value is None else str(value).lower() if isinstance(value, bool) else value
    return f"{spelling().before_setting}{keyword}={written}"


def as_given(keyword: str) -> str:
    """Name what the reader has set, in a check that does not know who calls it.

    A keyword that the running command does not offer stays as it is, so no flag is made up.

    Examples:
        >>> with respelled(offered={"max_lag": "--max-lag"}):
        ...     as_given("max_lag"), as_given("share")
        ('--max-lag', 'share')
    """
    return keyword if keyword in spelling().keys else spelling().offered.get(keyword, keyword)


def spelling() -> Spelling:
    """Return how options are named now, so that another process can be told."""
    return _spellings[-1]


@contextmanager
def spelled(how: Spelling) -> Iterator[None]:
    """Let the messages that are made meanwhile, in any thread, name options that way."""
    _spellings.append(how)
    try:
        yield
    finally:  # another thread may have added one since
        del _spellings[max(place for place, each in enumerate(_spellings) if each is how)]


def respelled(**changes: Any) -> AbstractContextManager[None]:
    """Like `spelled`, with the present `Spelling` but for some of its attributes."""
    return spelled(replace(spelling(), **changes))


def on_command_line() -> AbstractContextManager[None]:
    """Let the messages that are made meanwhile name flags, and not keywords."""
    return respelled(flags=True)


def either(command_line: str, python: str) -> str:
    """Return the form that the reader would type, where the two differ by more than `option` knows.

    Examples:
        >>> either("--mute none", "mute=[]")
        'mute=[]'
    """
    return command_line if spelling().flags else python
