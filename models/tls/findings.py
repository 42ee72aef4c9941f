"""Tests rows as one window, and says in the user's terms which coefficient changed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...common.errors import PlantwatchError
from ...common.messages import Message
from ...common.wording import listing
from ...contract.blocks import Block
from ...contract.tags import Tags
from ...maths.limits import chi2_limit
from ...scoring.prepared import PreparedRows
from ...scoring.scores import Scores
from ...tables.conditions import as_list
from .parameters import ParameterTest, explained, minmax, signatures
from .window import Layout

_LEAST_ROWS = 10  # as in the shortest moving window
# An event holds an offset if this many rows alarm on ``spe`` within twice as many rows. Chance
# alarms do not come that densely.
_OFFSET_ROWS = 20
# A rival is named too if its χ² is above this share of the best, less the margin. A margin of 3
# is a likelihood ratio of about 4.5. The share matters where χ² is very large.
_RIVAL_SHARE = 0.98
_LEAD_MARGIN = 3.0
# A pair must explain this many times the χ² of the best single parameter. The local test is
# inexact for a large change, so a second parameter always explains a little more.
_PAIR_FACTOR = 1.3
_MOST_PAIRED = 12  # the likeliest parameters that are tried as partners; it bounds the time


class TrainedTLS(Protocol):
    """What the tests need of a trained `TLS` detector, which documents these members."""

    alpha: float
    tags_: Tags
    lags_: int
    window_: int
    limits_: dict[str, float]
    degrees_: float
    mean_: Floats
    bias_: Floats
    spread_: Floats
    whitening_: Floats
    directions_: Floats

    @property
    def layout(self) -> Layout: ...

    def signal(self, covariance: Floats) -> Floats: ...

    def by_parameter(self, cells: Floats) -> Floats: ...

    def normalised(self, sums: Floats) -> Floats: ...

    def terms_of(self, block: Block) -> tuple[Floats, Bools]: ...


class WindowTests:
    """The tests of a batch. A parameter is a tag's gain or, with lags, one cell's coefficient."""

    def __init__(self, detector: TrainedTLS, batch: PreparedRows) -> None:
        self._detector, tags = detector, detector.tags_.modelled
        lags = range(detector.lags_ + 1) if detector.lags_ else ()
        self._names = [*tags, *(f"{tag}[{-lag}]" for lag in lags for tag in tags)]
        self._reading_counts = np.isfinite(batch.values[:, detector.tags_.used]).sum(axis=0)
        self._excess = detector.limits_["chi2"] / chi2_limit(detector.degrees_, detector.alpha)
        sums, windows = [], [np.empty((0, len(detector.mean_)))]
        for _, block in batch.blocks():
            terms = detector.terms_of(block)[0]
            sums.append(terms.sum(axis=0))
            windows.append(block.windows[terms[:, 0] > 0])
        self._windows = np.vstack(windows)
        if len(self._windows) >= _LEAST_ROWS:
            self._residual = detector.normalised(np.sum(sums, axis=0)[None])[0]

    @classmethod
    def of_event(cls, detector: TrainedTLS, scores: Scores, alarms: Ints) -> WindowTests:
        """Take the rows that are surely within the fault: the alarm lingers for up to a window."""
        first, stop = int(alarms[0]), int(alarms[-1]) + 1
        offset = alarms[scores.statistics["spe"][alarms] > scores.limits["spe"]]
        firsts, lasts = offset[: -_OFFSET_ROWS + 1], offset[_OFFSET_ROWS - 1 :]
        dense = firsts[lasts - firsts < 2 * _OFFSET_ROWS]
        if len(dense):  # a step in the window would pass for a change of gain
            first, stop = int(dense[0]), int(dense[-1]) + _OFFSET_ROWS
        elif stop < len(scores):
            stop = min(stop, max(first + detector.window_ // 2, stop - detector.window_))
        elif stop - first < detector.window_ // 2:
            first = max(0, stop - detector.window_ // 2)
        return cls(detector, scores.batch.part(slice(first, stop)))

    def tests(self, groups: Sequence[Sequence[str]] | None = None) -> list[ParameterTest]:
        if len(self._windows) < _LEAST_ROWS:
            raise PlantwatchError(f"The tests need at least {_LEAST_ROWS} rows. Give hundreds.")
        seen = [
            name
            for n, name in enumerate(self._names)
            if self._reading_counts[n % len(self._reading_counts)]
        ]
        named = [[name] for name in seen] if groups is None else map(as_list, groups)
        tests = [self._test([self._position(name) for name in group]) for group in named if group]
        return sorted(tests, key=lambda test: (test.p_value, -test.sensitivity))

    def finding(self) -> str:
        """Return a sentence on the likeliest change and its rivals, or "" if there is none."""
        likely = self._likely()
        if not likely:
            return ""
        first, *rivals = (_describe_change(test, self._detector.tags_) for test in likely[:3])
        words = f"{first}, or else {' or '.join(rivals)}" if rivals else first
        return Message(
            "changed_coefficient",
            f"{words[0].upper()}{words[1:]}. {self._minmax_verdict(likely[0])}",
            parameters=likely[0].parameters,
        )

    def _minmax_verdict(self, test: ParameterTest) -> str:
        """Say whether the change still shows when the other parameters may have changed too."""
        limit = self._excess * chi2_limit(len(test.parameters), self._detector.alpha)
        figures = f"χ² {test.minmax:,.0f}, limit {limit:,.0f}"
        if test.minmax > limit:
            return f"The min-max test confirms that, whatever the others did ({figures})."
        return f"By the min-max test, several other changes could look the same ({figures})."

    def changed_tag(self) -> str | None:
        """Return the tag that all the likely changes belong to, or None if there is no such tag."""
        tags = self._detector.tags_.modelled
        names = (name for test in self._likely() for name in test.parameters)
        likely = {tags[self._position(name) % len(tags)] for name in names}
        return likely.pop() if len(likely) == 1 else None

    def _likely(self) -> list[ParameterTest]:
        """Return the single parameters that explain a change about equally well, or else a pair."""
        detector = self._detector
        if len(self._windows) < _LEAST_ROWS:
            return []
        excess = self._excess
        bound = excess * chi2_limit(1, detector.alpha / len(self._names))
        gains = [explained(self._residual, row[None])[0] for row in detector.directions_]
        best, *others = np.argsort(gains)[::-1][:_MOST_PAIRED].tolist()
        if gains[best] < bound:
            return []
        pairs = [explained(self._residual, detector.directions_[[best, n]])[0] for n in others]
        # Any two explain everything where there are but two degrees of freedom.
        if detector.degrees_ > 2.5 and max(pairs) > _PAIR_FACTOR * gains[best] + bound:
            return [self._test([best, others[int(np.argmax(pairs))]])]
        close = [n for n in others if gains[n] > _RIVAL_SHARE * gains[best] - _LEAD_MARGIN * excess]
        return [self._test([each]) for each in (best, *close[:2])]

    def _test(self, group: list[int]) -> ParameterTest:
        from scipy.special import chdtrc

        directions, tags = self._detector.directions_, len(self._detector.tags_.used)
        sensitivity, degrees = explained(self._residual, directions[group])
        kind = range(tags) if max(group) < tags else range(tags, len(directions))
        return ParameterTest(
            parameters=tuple(self._names[each] for each in group),
            sensitivity=sensitivity,
            minmax=minmax(self._residual, directions, group, [n for n in kind if n not in group]),
            degrees=degrees,
            p_value=float(chdtrc(max(degrees, 1), sensitivity)),
            changes=self._changes(group),
        )

    def _changes(self, group: list[int]) -> tuple[float, ...]:
        """Solve for the factors 1 + u on these coefficients that restore the relations.

        A gain is then 1 / (1 + u). That is exact for changes of any size, as the local test is not.
        """
        detector, layout = self._detector, self._detector.layout
        covariance = np.cov(self._windows.T)
        products = (layout.signals.T @ covariance @ layout.errors).ravel()
        misfit = products - detector.bias_ * detector.spread_
        slopes = detector.by_parameter(signatures(detector.signal(covariance), *layout))[group]
        whiten = detector.whitening_ / detector.spread_
        factors = 1 - np.linalg.lstsq(whiten @ slopes.T, whiten @ misfit)[0]
        gain = np.array(group) < len(detector.tags_.used)
        return tuple((np.where(gain, 1 / np.where(factors, factors, 1e-9), factors) - 1).tolist())

    def _position(self, name: str) -> int:
        if name not in self._names:
            raise PlantwatchError(f"No parameter is named {name}. Choose {listing(self._names)}.")
        return self._names.index(name)


def _describe_change(test: ParameterTest, tags: Tags) -> str:
    return " and ".join(
        f"the {'gain' if name in tags.modelled else 'coefficient'} of {name} is "
        f"{'up' if change > 0 else 'down'} {100 * abs(change):.{int(abs(change) < 0.03)}f} %"
        for name, change in zip(test.parameters, test.changes, strict=True)
    )
