"""The errors and warnings that plantwatch raises on purpose."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .messages import as_message


class PlantwatchError(ValueError):
    """Bad input or usage. The message names the cause and the remedy.

    Examples:
        >>> from plantwatch.models import PCA
        >>> try:
        ...     PCA(alpha=5).check_settings()
        ... except PlantwatchError as error:
        ...     print(str(error).partition(".")[0])
        alpha is 5
    """


class ModelFileError(PlantwatchError):
    """A model file that cannot be opened."""


class NotFittedError(PlantwatchError):
    """A detector was used before it was trained."""


class PlantwatchWarning(UserWarning):
    """The work was done, but its result deserves a second look."""

    @property
    def code(self) -> str:
        """The code of its `Message`, which is ``args[0]``."""
        return as_message(self.args[0] if self.args else "").code

    @property
    def facts(self) -> dict[str, Any]:
        """The facts of its `Message`."""
        return as_message(self.args[0] if self.args else "").facts


@contextmanager
def quietly() -> Iterator[None]:
    """Silence our own warnings, for a caller that passes them on from the training record."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlantwatchWarning)
        yield
