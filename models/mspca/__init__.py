"""Multiscale PCA, linear and nonlinear."""

from .detector import MSPCA

__all__ = ["MSPCA"]
