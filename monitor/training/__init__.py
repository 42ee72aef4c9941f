"""From a history to a trained model: screening, cross-validation, limits and upsets."""

from typing import TYPE_CHECKING

from ..common import moved

if not TYPE_CHECKING:  # a type checker would take any name for one of these
    __getattr__ = moved.old_attributes(__name__)
