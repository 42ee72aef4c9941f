"""The detectors that come with plantwatch."""

from .dynamic import Dynamic
from .mspca import MSPCA
from .nlpca import NLPCA
from .pca import PCA

__all__ = ["MSPCA", "NLPCA", "PCA", "Dynamic"]
