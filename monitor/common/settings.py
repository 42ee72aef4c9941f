"""Checks on what users set. Each takes the keyword of Python, and names it as the user gave it."""

import inspect
import math
from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real

from .errors import PlantwatchError
from .messages import as_given
from .wording import listing


def require_known(kind: type, names: Iterable[str]) -> None:
    """Refuse names that are no keywords of the class."""
    known = inspect.signature(kind).parameters
    for name in names:
        if name not in known:
            raise PlantwatchError(
                f"{kind.__name__} has no setting named {name}. Choose from {listing(known, 20)}."
            )


def refusal(name: str, value: object, remedy: str) -> PlantwatchError:
    """Return the error for a keyword's value. `remedy` is a sentence on what to give instead."""
    return PlantwatchError(f"{as_given(name)} is {value!r}. {remedy}")


def is_whole(value: object) -> bool:
    """Return whether a value is an integer. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def require_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not (is_whole(value) and least <= value <= most):  # type: ignore[operator]
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise refusal(name, value, f"Give a whole number {span}.")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse anything but one of the `choices`."""
    if not any(isinstance(value, Hashable) and value == choice for choice in choices):
        words = listing((str(choice).lower() for choice in choices), 20)
        raise refusal(name, value, f"Choose from {words}.")


def require_names(name: str, value: object) -> None:
    """Refuse anything but None, text, or a list of texts."""
    listed = isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
    if not (listed or value is None or isinstance(value, str)):
        raise refusal(name, value, "Give text, or a list of texts.")


def require_least(name: str, value: object, least: float) -> None:
    """Refuse anything but a finite number of at least `least`."""
    if not least <= _number(value) < math.inf:
        raise PlantwatchError(
            f"{as_given(name)} holds {value!r}. Give a number of at least {least:g}."
        )


def _number(value: object) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def require_positive(name: str, value: object, most: float = math.inf) -> None:
    """Refuse anything but a finite number above 0 and up to `most`."""
    number = _number(value)
    if not (0 < number <= most and math.isfinite(number)):
        span = "" if most == math.inf else f" and at most {most:g}"
        raise refusal(name, value, f"Give a number above 0{span}.")
