"""Long series, thinned for a chart without losing their peaks or bridging their gaps."""

import numpy as np

from ..common.arrays import Floats, Ints, Times

# Only so many of the widest gaps break a line. Each adds a bucket, and so adds to the page's size.
_MOST_GAPS = 300
# A gap is longer than this many usual steps, so one absent row does not break a line.
_GAP_STEPS = 2.5


class Timeline:
    """The rows of a chart, in order of time and cut into at most about `most` buckets.

    A gap in time is a bucket of its own, with no value.
    """

    def __init__(self, index: Times | Ints, most: int) -> None:
        self._timed = index.dtype.kind == "M"
        self._order = np.argsort(index, kind="stable")
        places = index[self._order].astype(np.int64)
        steps = np.diff(places)
        step = int(np.quantile(steps[steps > 0], 0.9, method="lower")) if steps.any() else 1
        widest = np.argsort(-steps, kind="stable")[:_MOST_GAPS]
        self._gaps = np.sort(widest[steps[widest] > _GAP_STEPS * step]) + 1
        self._places = np.insert(places, self._gaps, places[self._gaps - 1] + step)
        self._end = self._places[-1] + step
        holes = self._gaps + np.arange(len(self._gaps))
        even = np.arange(0, len(self._places), -(-len(self._places) // most))
        self._firsts = np.unique(np.concatenate([even, holes, holes + 1]))

    def line(self, values: Floats) -> tuple[list[str] | list[int], np.ndarray]:
        """Return the places and values of each bucket's lowest and highest row."""
        values = self._arranged(values)
        sizes = np.diff(self._firsts, append=len(values))
        bucket = np.repeat(np.arange(len(sizes)), sizes)
        # NaN sorts last, so it is chosen only where a bucket holds nothing else.
        rows = np.union1d(*(np.lexsort((way * values, bucket))[self._firsts] for way in (1, -1)))
        return self._labels(self._places[rows]), values[rows]

    def peaks(self, values: Floats) -> tuple[list[str] | list[int], Floats]:
        """Return the buckets' edges, and each column's highest value in each bucket."""
        return self._edges(), np.fmax.reduceat(self._arranged(values), self._firsts)

    def means(self, values: Floats) -> tuple[list[str] | list[int], Floats]:
        """Return the buckets' edges, and each column's mean in each bucket."""
        values = self._arranged(values)
        read = np.isfinite(values)
        sums = np.add.reduceat(np.where(read, values, 0), self._firsts)
        rows = np.add.reduceat(1.0 * read, self._firsts)
        return self._edges(), sums / np.where(rows > 0, rows, np.nan)

    def _edges(self) -> list[str] | list[int]:
        return self._labels(np.append(self._places[self._firsts], self._end))

    def _arranged(self, values: Floats) -> Floats:
        return np.insert(values[self._order], self._gaps, np.nan, axis=0)

    def _labels(self, places: Ints) -> list[str] | list[int]:
        return labels(places.astype("datetime64[us]") if self._timed else places)


def labels(places: Times | Ints) -> list[str] | list[int]:
    """Return rows as they are, and times as text, which a browser does not shift to its zone."""
    if places.dtype.kind != "M" or not len(places):
        return places.tolist()
    unit = next(u for u in ("m", "s", "ms", "us") if (places.astype(f"M8[{u}]") == places).all())
    return np.char.replace(places.astype(f"M8[{unit}]").astype(str), "T", " ").tolist()
