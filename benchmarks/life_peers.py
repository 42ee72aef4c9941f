"""The peers over a life: two of PyOD's detectors, refitted on a rolling window. Install PyOD."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from life_measures import Outcome, Trainer, Watch
from peer_alerts import Alerter, Verdicts
from plant_peers import Peer
from pyod.models import knn, pca


class NamingPeer(Peer, ABC):
    """A peer that can also say which tags are off, and to which side."""

    @abstractmethod
    def __init__(self, alarm_share: float) -> None: ...

    @abstractmethod
    def expected(self, rows: np.ndarray) -> np.ndarray:
        """Return what the model takes to be normal in place of these scaled rows."""

    def errors(self, readings: pd.DataFrame) -> pd.DataFrame:
        """Return how far these rows are off, in standard deviations of the rows learned."""
        rows, _ = self._scaled(readings)
        filled = self._filled(rows)
        errors = np.where(np.isnan(rows), 0, filled - self.expected(filled))  # a gap is not blamed
        return pd.DataFrame(errors, columns=self.mean.index)


class Components(NamingPeer):
    """PyOD's PCA with all components, which is its default. A tag's error is from its mean.

    This model's score grows with the distance from the mean, and is no reconstruction error. It
    finds fewer faults if the tag with the largest such error is named.
    """

    def __init__(self, alarm_share: float) -> None:
        self.model = pca.PCA(contamination=alarm_share)

    def expected(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros_like(rows)


class Neighbours(NamingPeer):
    """PyOD's nearest neighbours. A tag's error is its difference from their mean."""

    def __init__(self, alarm_share: float) -> None:
        self.model = knn.KNN(contamination=alarm_share)

    def fit(self, history: pd.DataFrame) -> Self:
        super().fit(history)
        self.learned = self._filled(self._scaled(history)[0])
        return self

    def expected(self, rows: np.ndarray) -> np.ndarray:
        return self.learned[self.model.neigh_.kneighbors(rows, return_distance=False)].mean(axis=1)


@dataclass(frozen=True)
class Rolling:
    """Trains a peer that is fitted again and again, on a window as long as the history.

    Attributes:
        kind: the peer.
        alarm_share: the share of the window's own rows that its limit puts in alarm.
        interval: the rows between two fits, as a share of the window.
        gap: the latest rows that a fit leaves out, as a share of the window. So a fault that has
            just begun is not learned.
        most_rows: a longer window is thinned evenly to at most so many rows. None: never.
    """

    kind: type[NamingPeer]
    alarm_share: float
    interval: float
    gap: float
    most_rows: int | None = None

    def __call__(self, history: pd.DataFrame) -> Watch:
        first = self.fitted(history)
        tags = list(first.mean.index)
        usual = np.sqrt((first.errors(history) ** 2).mean().to_numpy())
        alerter = Alerter(tags, usual, len(history))

        def watch(readings: pd.DataFrame) -> Outcome:
            return alerter.outcome(self.verdicts(first, history[tags], readings[tags]))

        return watch

    def fitted(self, window: pd.DataFrame) -> NamingPeer:
        stride = math.ceil(len(window) / self.most_rows) if self.most_rows else 1
        with warnings.catch_warnings():  # PyOD would say so at each fit if two tags are duplicates
            warnings.filterwarnings("ignore", "Weighted PCA dropped")
            return self.kind(self.alarm_share).fit(window.iloc[::stride])

    def verdicts(self, peer: NamingPeer, history: pd.DataFrame, readings: pd.DataFrame) -> Verdicts:
        """Judge each row by the latest fit before it, starting with that to the history."""
        life, width, history_sd = pd.concat([history, readings]), len(history), peer.sd
        interval, gap = max(1, round(self.interval * width)), round(self.gap * width)
        scored, alarm = np.zeros((2, len(readings)), dtype=bool)
        errors, blame = np.zeros((2, *readings.shape))
        for first in range(0, len(readings), interval):
            if first > gap:
                peer = self.fitted(life.iloc[first - gap : first - gap + width])
            rows = slice(first, first + interval)
            part = readings.iloc[rows]
            scored[rows], alarm[rows] = peer._scaled(part)[1], peer.score(part).alarm
            if len(alarms := first + np.flatnonzero(alarm[rows])):
                own = peer.errors(readings.iloc[alarms])
                cells = np.ix_(alarms, readings.columns.get_indexer(own.columns))
                blame[cells], errors[cells] = own**2, own * peer.sd / history_sd[own.columns]
        return Verdicts(scored, alarm, errors, blame)


# Of the settings tried, these found the most faults for about the same number of alerts:
# - With a smaller alarm share a peer misses most steps. With a larger one it is so often in an
#   event that it misses more drifts.
# - More frequent fits, or no gap, learn a creep before it shows. A longer gap lags the plant.
# - Thinning saves most of the time of KNN, which finds as much for it, with fewer alerts.
PEERS: dict[str, Trainer] = {
    "PyOD PCA": Rolling(Components, alarm_share=0.05, interval=0.5, gap=0.25),
    "PyOD KNN": Rolling(Neighbours, alarm_share=0.01, interval=0.5, gap=0.25, most_rows=2000),
}
