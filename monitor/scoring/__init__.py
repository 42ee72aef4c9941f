"""From rows to statistics to alarms."""

from typing import TYPE_CHECKING

from ..common import moved

if not TYPE_CHECKING:  # a type checker would take any name for one of these
    __getattr__ = moved.old_attributes(__name__)
