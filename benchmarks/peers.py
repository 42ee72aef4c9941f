"""Speed and detection beside PyOD, process-improve and BibMon. Install those three first."""

import warnings
from types import SimpleNamespace
from typing import Self

import bibmon
import datasets
import detection
import numpy as np
import pandas as pd
import simulated
import speed
from process_improve import multivariate
from pyod.models import pca

import plantwatch as pw
from plantwatch.models import PCA, Dynamic

ALPHA = 0.01
VARIANCE = 0.9


class Peer:
    """A peer's PCA, with so many components, or those that hold 90 % of the variance."""

    def __init__(self, components: int | None = None) -> None:
        self.components = components

    def fit(self, table: pw.Table) -> Self:
        if self.components is None:
            variances = np.linalg.eigvalsh(np.corrcoef(table.values.T))[::-1]
            self.components = (
                int(np.searchsorted(variances.cumsum() / variances.sum(), VARIANCE)) + 1
            )
        self.learn(pd.DataFrame(table.values, columns=table.tags, copy=False))
        return self

    def score(self, table: pw.Table) -> SimpleNamespace:
        frame = pd.DataFrame(table.values, columns=table.tags, copy=False)
        return SimpleNamespace(alarm=np.asarray(self.alarms(frame), dtype=bool))

    def learn(self, frame: pd.DataFrame) -> None:
        raise NotImplementedError

    def alarms(self, frame: pd.DataFrame) -> np.ndarray:
        raise NotImplementedError


class PyOD(Peer):
    def learn(self, frame: pd.DataFrame) -> None:
        self.model = pca.PCA(self.components, contamination=ALPHA).fit(frame.to_numpy())

    def alarms(self, frame: pd.DataFrame) -> np.ndarray:
        return self.model.predict(frame.to_numpy())


class ProcessImprove(Peer):
    """T² and SPE, with half of alpha each."""

    def learn(self, frame: pd.DataFrame) -> None:
        self.scaler = multivariate.MCUVScaler().fit(frame)
        self.model = multivariate.PCA(n_components=self.components).fit(
            self.scaler.transform(frame)
        )
        self.t2 = self.model.hotellings_t2_limit(conf_level=1 - ALPHA / 2)
        self.spe = self.model.spe_limit(conf_level=1 - ALPHA / 2)

    def alarms(self, frame: pd.DataFrame) -> np.ndarray:
        found = self.model.diagnose(self.scaler.transform(frame))
        return (np.asarray(found.hotellings_t2)[:, -1] > self.t2) | (np.ravel(found.spe) > self.spe)


class BibMon(Peer):
    def learn(self, frame: pd.DataFrame) -> None:
        self.model = bibmon.PCA(self.components)
        self.model.fit(frame, lim_conf=1 - ALPHA)

    def alarms(self, frame: pd.DataFrame) -> np.ndarray:
        self.model.predict(frame)
        return np.asarray(self.model.SPE_test) > self.model.limSPE


PEERS = {"PyOD": PyOD, "process-improve": ProcessImprove, "BibMon": BibMon}


def slower(peer: type[Peer], rows: int, tags: int) -> list[str]:
    """Return the peer's times to fit and to score, over those of our PCA."""
    table = pw.Table(simulated.wide_plant(rows, tags), tuple(f"T{tag}" for tag in range(tags)))
    theirs, ours = peer(speed.COMPONENTS), PCA(components=speed.COMPONENTS)
    times = speed.best(
        lambda: theirs.fit(table),
        lambda: ours.fit(table),
        lambda: theirs.score(table).alarm,
        lambda: ours.score(table).alarm,
        repeats=2,
    )
    return [f"{ratio:.1f}" for ratio in times[::2] / times[1::2]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    detection.print_detection({"Dynamic": Dynamic, **PEERS})
    datasets.print_table(
        ["Its time ÷ ours", "Fit, 52 tags", "Score, 52 tags", "Fit, 500 tags", "Score, 500 tags"],
        [[name, *slower(p, 500_000, 52), *slower(p, 50_000, 500)] for name, p in PEERS.items()],
    )
