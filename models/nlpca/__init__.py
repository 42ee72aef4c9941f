"""Nonlinear PCA by Kramer's autoassociative network."""

from .detector import NLPCA

__all__ = ["NLPCA"]
