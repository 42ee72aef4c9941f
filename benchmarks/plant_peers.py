"""The peers on the 25 plants: textbook PCA, and three of PyOD's detectors. Install PyOD first."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from pyod.models import iforest, knn, pca
from sklearn import decomposition

from plantwatch.maths import limits

ALPHA = 0.01  # the false alarms that every detector is asked for
VARIANCE = 0.9  # the usual rule for a PCA's number of components
RIDGE = 1e-3  # in scaled variance; lets the covariance be inverted though tags are duplicates


class Peer:
    """Gives a model with `fit` and `predict` the help that plantwatch gives its own detectors.

    Tags that are constant or over half empty are dropped, and the others are scaled. A row with
    under half of its readings is neither learned nor in alarm. Other gaps are estimated from the
    row's other tags.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, history: pd.DataFrame) -> Self:
        usable = history.loc[:, (history.nunique() > 1) & (2 * history.count() >= len(history))]
        self.mean, self.sd = usable.mean(), usable.std()
        rows, _ = self._scaled(history)
        covariance = np.cov(np.nan_to_num(rows), rowvar=False)
        self.precision = np.linalg.inv(covariance + RIDGE * np.eye(len(self.mean)))
        self.model.fit(self._filled(rows))
        return self

    def score(self, readings: pd.DataFrame) -> SimpleNamespace:
        rows, scored = self._scaled(readings)
        alarm = np.zeros(len(readings), dtype=bool)
        if scored.any():
            alarm[scored] = self.model.predict(self._filled(rows))
        return SimpleNamespace(alarm=alarm)

    def _scaled(self, readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that have at least half of their readings, and a mask of them."""
        rows = ((readings[self.mean.index] - self.mean) / self.sd).to_numpy()
        kept = np.isnan(rows).mean(axis=1) <= 0.5
        return rows[kept], kept

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        """Give each gap its expected value under a normal law, given the rest of its row."""
        gaps, filled = np.isnan(rows), np.nan_to_num(rows)
        for row in np.flatnonzero(gaps.any(axis=1)):
            weights = self.precision[gaps[row]]
            filled[row, gaps[row]] = -np.linalg.solve(weights[:, gaps[row]], weights @ filled[row])
        return filled


class TextbookPCA:
    """T² and SPE, with half of alpha each. T² has the F limit.

    Textbooks give two limits for SPE. One is a scaled χ² with the mean and variance of the
    history's SPE. The other, Jackson and Mudholkar's, rests on the eigenvalues alone. It is
    narrower if the history has heavy tails.
    """

    def __init__(self, jackson_mudholkar: bool = False) -> None:
        self.jackson_mudholkar = jackson_mudholkar

    def fit(self, rows: np.ndarray) -> Self:
        self.pca = decomposition.PCA(svd_solver="full").fit(rows)
        self.kept = int(np.searchsorted(self.pca.explained_variance_ratio_.cumsum(), VARIANCE)) + 1
        self.variances, left_out = np.split(self.pca.explained_variance_, [self.kept])
        self.t2_limit = limits.t2_limit(self.kept, len(rows), ALPHA / 2)
        if not len(left_out):
            self.spe_limit = np.inf
        elif self.jackson_mudholkar:
            self.spe_limit = limits.jackson_mudholkar_limit(left_out, ALPHA / 2)
        else:
            _, spe = self._statistics(rows)
            self.spe_limit = limits.scaled_chi2_limit(spe.mean(), spe.var(), ALPHA / 2)
        return self

    def predict(self, rows: np.ndarray) -> np.ndarray:
        t2, spe = self._statistics(rows)
        return (t2 > self.t2_limit) | (spe > self.spe_limit)

    def _statistics(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept, left_out = np.hsplit(self.pca.transform(rows) ** 2, [self.kept])
        return (kept / self.variances).sum(axis=1), left_out.sum(axis=1)


PEERS: dict[str, Callable[[], Peer]] = {
    "Textbook PCA": lambda: Peer(TextbookPCA()),
    "Textbook PCA, Jackson-Mudholkar": lambda: Peer(TextbookPCA(jackson_mudholkar=True)),
    "PyOD PCA": lambda: Peer(pca.PCA(VARIANCE, contamination=ALPHA)),
    "PyOD IForest": lambda: Peer(iforest.IForest(contamination=ALPHA, random_state=0)),
    "PyOD KNN": lambda: Peer(knn.KNN(contamination=ALPHA)),
}
