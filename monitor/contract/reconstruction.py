"""Forwards one name to diagnosis/explain.py, until that imports it from maths."""

from ..maths.reconstruction import lasting_precision as lasting_precision
