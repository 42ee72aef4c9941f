"""From findings to advice: each proposal is tried on held-out time, before it is given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import PlantwatchError, quietly
from ...common.wording import count, listing, percent
from ...maths.sampling import evenly
from ...regimes.detector import Regimes
from ...regimes.sorting import AUTO
from ...registry import DEFAULT, detector_class
from ...training.trainer import Progress
from . import held_out
from .findings import SINGLE, Advice, Findings, Proposal
from .held_out import Bench, Options, Run
from .upsets import Period, periods, rows_in

# The upsets that get a line each, the longest first. Nobody checks more against a log.
_MOST_PERIODS = 20
# An upset that reaches into this last share of the rows may not be over.
_END_SHARE = 0.01
# How far a regime's share of the rows may be from its mode's. Changeovers belong to no regime.
_SHARE_TOLERANCE = 0.1
# The options that keep upsets from being learned.
_OF_ROWS = ("exclude", "drop_upsets")
# The trials after which the progress bar is about full. It affects the display only.
_USUAL_TRIALS = 7


class Adviser:
    """Tries proposals one after another, each on top of those that it has taken."""

    def __init__(self, found: Findings, stopped: Bools, progress: Progress) -> None:
        self._found, self._stopped, self._progress = found, stopped, progress
        self._taken: dict[str, Any] = {}
        self._proposals: list[Proposal] = []
        self._runs: dict[str, Run] = {}

    def advise(
        self, mute: str | None, regime: str | None, shifts: object, inputs: Mapping[str, str]
    ) -> dict[str, Any]:
        """Return the `advice`, the `proposals`, and the `split` into units."""
        found = self._found
        if shifts in found.table.tags:
            self._taken["ignore"] = [shifts]
            named = Proposal(f"Ignore {shifts}", "ignore", {shifts: "names the shifts"}, "")
            self._proposals.append(named)
        self._ignore("counter", "the counters, which will count on")
        if mute:
            reason = f"many tags read almost nothing in {count(found.stopped, 'row')}"
            what = f"Mute the rows with {mute}, which seem to be stops"
            self._try(what, "mute", {mute: reason}, evident=True)
        self._exclude_upsets()
        self._ignore("dead", "the tags that are frozen for long")
        split = self._split() if found.units else None
        if regime:
            self._learn_modes(regime)
        if inputs:
            self._inputs(inputs)
        taken = self._taken
        advice = Advice(
            tuple(taken.get("ignore", ())),
            mute if "mute" in taken else None,
            taken.get("regime"),
            "drop_upsets" in taken,
            tuple(taken.get("exclude", ())),
        )
        return {"advice": advice, "proposals": self._proposals, "split": split}

    @property
    def options(self) -> Options:
        """The way to train that is advised so far."""
        return {"tags": [each.tag for each in self._found.health], **self._taken}

    def _ignore(self, kind: str, what: str) -> None:
        tags = {each.tag: str(each.remarks[0]) for each in self._found.health if each.kind == kind}
        if tags:
            self._try(f"Ignore {what}: {listing(tags)}", "ignore", tags, evident=kind == "counter")

    def _exclude_upsets(self) -> None:
        """Try all periods together, and else the longest alone. A search among other sets of them
        would find one that passes by luck."""
        table = self._found.table
        spells = periods(table, self._found.upsets)
        last = [each for each in spells if each.stop > (1 - _END_SHARE) * len(table)]
        over = [each for each in spells if each not in last]
        longest = sorted(over, key=lambda each: -each.rows)
        if len(over) <= _MOST_PERIODS:
            what = f"Leave out the upsets, as {len(over)} periods"
            what = what if over[1:] else "Leave out the upset"
            taken = not over or self._try(what, "exclude", _lines(over))
        else:
            what, reason = "Leave out all upsets", "they are too many to list"
            taken = not last and self._try(what, "drop_upsets", {True: reason})
            if not taken:
                listed = _lines([each for each in over if each in longest[1:_MOST_PERIODS]])
                objection = f"{len(spells):,} such periods may be how the plant runs"
                self._decline("Leave out further long upsets", "exclude", listed, objection)
        if not taken and over[1:]:
            what = f"Leave out only the longest upset{' that is over' * bool(last)}"
            self._try(what, "exclude", _lines(longest[:1]))
        if last:
            what = "Leave out the upset in which the history ends"
            objection = "no later rows show that it is over. If it is not, all new rows would alarm"
            self._decline(what, "exclude", _lines(last), objection)

    def _learn_modes(self, regime: str) -> None:
        """Propose the first way to tell the regimes that builds the modes that are reported."""
        modes = [mode for mode in self._found.modes if mode.settled]
        if len(modes) < 2:
            return
        what, built = f"Learn a model for each of the {len(modes)} modes", []
        shares = np.sort([mode.share for mode in modes]) / sum(mode.share for mode in modes)
        for by in dict.fromkeys([regime, *list(modes[0].levels)[:1]]):
            own = self._regime_shares(by)
            if len(own) == len(modes) and np.abs(own - shares).max() <= _SHARE_TOLERANCE:
                reason = "the tags' levels tell the modes" if by == AUTO else "it tells the modes"
                self._try(what + ("" if by == AUTO else f", by {by}"), "regime", {by: reason})
                return
            sizes = f" ({listing(percent(round(each, 2)) for each in own)})" if len(own) else ""
            built.append(f"{count(len(own), 'regime')} by {by}{sizes}")
        objection = f"training would not build these, but {' or '.join(built)}"
        self._decline(what, "regime", {}, objection)

    def _regime_shares(self, by: str) -> Floats:
        """Return the sizes of the regimes that training builds. They are the same for any detector,
        so the quickest is taken."""
        regimes = Regimes(detector="pca", by=by)
        with suppress(PlantwatchError), quietly():
            regimes.fit(self._found.table, **self.options)
        rows = np.sort([each.training_.rows for each in getattr(regimes, "models_", {}).values()])
        return rows / max(1, rows.sum())

    def _inputs(self, inputs: Mapping[str, str]) -> None:
        objection = "an input is never blamed, so only you can say that a tag is one"
        what = f"Take as inputs {listing(inputs)}"
        self._decline(what, "inputs", dict(inputs), objection)

    def _split(self) -> Proposal:
        """Try a model for each unit. They share the false alarms that one model may give."""
        units, tags = self._found.units, self._bench.tags
        alpha = float(f"{detector_class(DEFAULT)().alpha / len(units):.1g}")
        models = [
            {**self._taken, "alpha": alpha, "tags": own}
            for unit in units
            if (own := [tag for tag in unit if tag in tags])
        ]
        reason = f"so that all {len(units)} units together give the false alarms of one model"
        proposal = Proposal("Model the units apart", "alpha", {alpha: reason}, "")
        return self._judged(proposal, models, evident=False)

    def _decline(self, what: str, option: str, lines: dict[Any, str], objection: str) -> None:
        self._proposals.append(Proposal(what, option, lines, objection))

    def _try(self, what: str, option: str, lines: dict[Any, str], evident: bool = False) -> bool:
        """Record a proposal with its trial, and return whether it is taken."""
        value = next(iter(lines)) if option in SINGLE else [*self._taken.get(option, ()), *lines]
        options = {**self._taken, option: value}
        proposal = self._judged(Proposal(what, option, lines, ""), [options], evident)
        self._proposals.append(proposal)
        if proposal.advised:
            self._taken = options
        return proposal.advised

    def _judged(self, proposal: Proposal, models: Sequence[Options], evident: bool) -> Proposal:
        """What is `evident` is advised if it does no worse. Anything else must also gain."""
        if len(self._found.table) < held_out.LEAST_ROWS:
            return replace(proposal, objection=f"a trial takes {held_out.LEAST_ROWS} rows")
        try:
            plain, before, after = self._run([{}]), self._run([self._taken]), self._run(models)
        except PlantwatchError as error:
            return replace(proposal, objection=f"its trial failed. {str(error).rstrip('.')}")
        trial = self._bench.compare(before, after)
        # Fewer rows to learn from can make a model quieter by chance, so that is no gain.
        gains = trial.finds_more() or (trial.is_quieter() and proposal.option not in _OF_ROWS)
        objection = trial.loss()
        if not objection and not evident:
            luck = "a model of fewer rows may be quieter by chance, and otherwise "
            small = luck * trial.is_quieter() + "it gains too little"
            objection = trial.loss_in_a_block() or ("" if gains else small)
        if not objection and proposal.option in (*_OF_ROWS, "regime"):
            objection = trial.restlessness()
        if not objection and (loss := self._bench.compare(plain, after).loss()):
            objection = f"against no option, {loss}"  # small losses add up
        return replace(proposal, objection=objection, trial=trial)

    def _run(self, models: Sequence[Options]) -> Run:
        if (key := repr(models)) not in self._runs:
            self._runs[key] = self._bench.run(*models)
            self._progress(min(1, len(self._runs) / _USUAL_TRIALS))
        return self._runs[key]

    @cached_property
    def _bench(self) -> Bench:
        found = self._found
        odd = self._stopped | rows_in(found.table, found.upsets)
        tags = _trial_tags(found)
        counters = [each.tag for each in found.health if each.kind == "counter"]
        return Bench(found.table, tags, dict(_spreads(found, tags)), odd, counters)


def _lines(spells: Sequence[Period]) -> dict[str, str]:
    return {each.text: each.reason for each in spells}


def _trial_tags(found: Findings) -> list[str]:
    """Return all tags that move, or else a sample with those that the proposals are about."""
    moving = [each for each in found.health if each.usable or each.kind in ("counter", "dead")]
    longest = sorted(found.upsets, key=lambda upset: -upset.rows)
    about = [
        *(tag for mode in found.modes if mode.settled for tag in list(mode.levels)[:1]),
        *(each.tag for each in moving if not each.usable),
        *(tag for upset in longest for tag in upset.tags[:1]),
    ]
    chosen = set(list(dict.fromkeys(about))[: held_out.MOST_TAGS // 2])
    others = [each.tag for each in moving if each.tag not in chosen]
    chosen |= {others[place] for place in evenly(len(others), held_out.MOST_TAGS - len(chosen))}
    return [each.tag for each in moving if each.tag in chosen]


def _spreads(found: Findings, tags: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Yield each measured tag's standard deviation within a mode, without stops and upsets.

    A counter or a switch has no level from which it could drift, and gets no faults.
    """
    settled = [mode.number for mode in found.modes if mode.settled]
    parts = [found.labels == number for number in settled] if settled[1:] else [found.labels >= 0]
    for each in found.health:
        if each.tag in tags and each.kind in ("signal", "dead"):
            readings = found.table[each.tag][found.sampled]
            sound = (each.low <= readings) & (readings <= each.high)
            own = [readings[rows & sound] for rows in parts if (rows & sound).any()]
            if own:
                yield each.tag, float(np.concatenate([part - part.mean() for part in own]).std())
