"""Helpers for messages that name a remedy, or pass on another message."""

from typing import Any

from .messages import Message, option


def as_message(text: str) -> Message:
    """Return a message as it is, and plain text, such as a plug-in's, with the code ``other``."""
    return text if isinstance(text, Message) else Message("other", text)


def reworded(message: str, text: str, /, **facts: Any) -> Message:
    """Return `text` with the code and facts of `message`, and any further `facts`."""
    own = as_message(message)
    return Message(own.code, text, **own.facts | facts)


def either(command_line: str, python: str) -> str:
    """Return the form that the reader would type, where the two differ by more than `option` knows.

    Examples:
        >>> either("--mute none", "mute=[]")
        'mute=[]'
    """
    return command_line if option("_", flag=command_line) == command_line else python
