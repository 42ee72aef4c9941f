"""How every HTML page is filled, so that users' text stays text in all of them."""

from collections.abc import Callable

from jinja2 import Environment, FunctionLoader, StrictUndefined

from .messages import Message
from .wording import printable


def page_environment(read: Callable[[str], str]) -> Environment:
    """Return an environment that escapes all text. `read` gives a template by its name."""
    return Environment(
        loader=FunctionLoader(read),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) in (str, Message) else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
