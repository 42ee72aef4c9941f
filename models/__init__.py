"""The detectors that come with plantwatch."""

from typing import TYPE_CHECKING

from ..common.lazy_names import lazy_names

__all__ = ["MSPCA", "NLPCA", "PCA", "PLS", "SBM", "TLS", "Dynamic"]

if TYPE_CHECKING:
    from .dynamic import Dynamic
    from .mspca import MSPCA
    from .nlpca import NLPCA
    from .pca import PCA
    from .pls import PLS
    from .sbm import SBM
    from .tls import TLS
else:
    __getattr__, __dir__ = lazy_names(__name__, {name: name.lower() for name in __all__})
