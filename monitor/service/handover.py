"""What happened on the whole site in a shift or a day, for a page and for a message."""

from __future__ import annotations

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple
from urllib.parse import quote

from ..common.wording import count, listing
from . import events, status
from .engine import Engine
from .site import Site
from .storage.store import Record

_LINES_IN_MESSAGE = 15  # of each section. The page has them all


class Line(NamedTuple):
    link: str
    title: str
    text: str


@dataclass(frozen=True)
class Handover:
    """Each case stands once, in the first of the `sections` that it fits."""

    period: str
    headline: str
    sections: dict[str, list[Line]]

    def __str__(self) -> str:
        lines = [f"{self.period}. {self.headline}"]
        for title, own in self.sections.items():
            lines += ["", f"{title}:", *(f"- {e.title}: {e.text}" for e in own[:_LINES_IN_MESSAGE])]
            if len(own) > _LINES_IN_MESSAGE:
                lines.append(f"- And {len(own) - _LINES_IN_MESSAGE:,} more.")
        return "\n".join([*lines, ""])


def since(engine: Engine, begin: float) -> Handover:
    """Return the handover for the time from `begin` until now."""
    store, times = engine.store, engine.site.times
    alerts = store.read("SELECT case_id FROM alerts WHERE at >= ?", begin)
    alerted = {each["case_id"] for each in alerts}
    where = f"at >= ? OR closed_at >= ? OR {events.LIST_OF_CASE} NOT IN ('ended', 'closed')"
    cases = events.find_cases(store, where, begin, begin)
    new = {case["id"] for case in cases if case["opened_at"] >= begin}
    titles = ["Need a person", "New, and acknowledged", "Worse, and acknowledged", "Closed"]
    titles += ["Shelved", "Going on as before", "Ended"]
    sections: dict[str, list[Line]] = {title: [] for title in titles}
    for case in cases:
        is_closed, is_seen = case["list"] == "closed", case["list"] in ("standing", "ended")
        fits = (
            case["list"] == "needs_person",
            is_seen and case["id"] in new,
            is_seen and case["id"] in alerted,
            is_closed and case["closed_at"] >= begin,
            case["list"] == "shelved",
            case["state"] != "ended",
            True,
        )
        sections[titles[fits.index(True)]].append(_case_line(case, engine.site))
    unseen = [each for each in status.of_site(engine) if each["status"] in status.UNSEEN]
    sections["Not fully watched now"] = [
        Line(_link(e["name"]), e["name"], e["detail"]) for e in unseen
    ]
    sections["Gaps in the data"], sections["What people did"] = _actions(engine, begin)
    headline = (
        f"{count(len(new), 'new case')} and {count(len(alerts), 'alert')}. "
        f"{count(len(sections[titles[0]]), 'case needs', 'cases need')} a person now."
    )
    if unseen:
        headline += f" {count(len(unseen), 'asset is', 'assets are')} not fully watched."
    period = f"{times.clock(begin)} to {times.clock(time.time())} {times.name}"
    return Handover(period, headline, {title: own for title, own in sections.items() if own})


def send_if_due(engine: Engine) -> None:
    """Post the handover at each of its times. One that a stop has passed over goes late."""
    if not engine.site.handover:
        return
    *_, before, due = _times_passed(engine.site)
    if (
        sent := engine.store.read("SELECT handed_over_at AS at FROM site")[0]["at"]
    ) and sent >= due:
        return
    text = sent and str(since(engine, before))
    message = engine.outbox.announced("handover", "handover", text, "/handover") if text else []
    engine.store.write([*message, ("UPDATE site SET handed_over_at = ?", (time.time(),))])


def usual_hours(site: Site) -> int:
    """Return the length of a shift, if the site has several handovers a day, and else 24."""
    return max(1, round(24 / max(1, len(site.handover))))


def _times_passed(site: Site) -> list[float]:
    today = site.times.local(now := time.time()).date()
    days = (today - timedelta(days=back) for back in (2, 1, 0))
    due = (site.times.instant(datetime.combine(day, at)) for day in days for at in site.handover)
    return [each for each in due if each <= now]


def _case_line(case: Record, site: Site) -> Line:
    course = events.course(case, site.times)
    if case["outcome"]:
        course += f". {events.OUTCOME_WORDS[case['outcome']]}"
    elif case["shelved_until"]:
        until, reason = site.times.clock(case["shelved_until"]), case["shelved_reason"]
        course += f". Shelved until {until}: {reason.rstrip('.')}"
    title = f"{case['asset']}, case {case['id']} in {listing(case['tags'], 3)}"
    return Line(f"/cases/{case['id']}", title, f"{case['finding']} {course}.")


def _actions(engine: Engine, begin: float) -> tuple[list[Line], list[Line]]:
    """Return what befell the sources, and what people did other than to acknowledge."""
    done = "SELECT asset, case_id, at, kind, by, text FROM actions WHERE at >= ?"
    files = "SELECT asset, NULL, at, kind, '', text FROM versions WHERE at >= ?"
    files += " AND parent AND kind = 'file'"
    gaps, deeds = list[Line](), list[Line]()
    for each in engine.store.read(f"{done} UNION ALL {files} ORDER BY at", begin, begin):
        case, title = each["case_id"], f"{engine.site.times.clock(each['at'])}, {each['asset']}"
        if each["kind"] in ("silent", "back", "gap"):
            gaps.append(Line(_link(each["asset"]), title, each["text"]))
        elif each["kind"] not in ("acknowledge", "recall", "end"):
            by = each["by"] and f" by {each['by']}"
            text = ": ".join(
                filter(None, [events.ACTIONS[each["kind"]] + by, " ".join(each["text"].split())])
            )
            link = f"/cases/{case}" if case else _link(each["asset"])
            deeds.append(Line(link, f"{title}, case {case}" if case else title, text))
    return gaps, deeds


def _link(asset: str) -> str:
    return f"/assets/{quote(asset, safe='')}"
