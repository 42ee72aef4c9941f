"""Marking an event as normal is an update, checked like any other."""

import numpy as np
import pytest
from servers import until
from serving import Service, append, write_site
from watching import plant

import plantwatch as pw
from plantwatch.models import Dynamic


@pytest.fixture
def site(tmp_path):
    pw.save(Dynamic().fit(plant()[:600]), tmp_path / "m.pw")
    write_site(tmp_path, {"unit": "rows.csv"})
    return tmp_path


def marked_as_normal(site, rows, state):
    """Return what the preview says, and the model that is then put to use."""
    append(site / "rows.csv", rows)
    with Service(site) as service:
        service.wait_for(len(rows))
        until(lambda: service.get(f"/api/events?state={state}"))
        said = " ".join(service.post("/api/events/1/normal", preview=True)["changes"])
        assert service.post("/api/events/1/normal", version=1)["version"] == 2
        (site / "v2.pw").write_bytes(service.client.get("/api/assets/unit/versions/2").content)
    return said, pw.load(site / "v2.pw")


def alarms(detector, offset):
    later = plant(seed=1).values + np.array([0, offset, 0, 0])
    return detector.score(later).alarm.mean()


def test_a_lasting_offset_is_rezeroed(site):
    rows = plant()[600:730]
    rows.values[100:, 1] += 3
    said, new = marked_as_normal(site, rows, "open")
    assert "Re-zeroed B by +" in said and "Of 600 rows that were normal" in said
    assert alarms(new, 3) < 0.03 and min(alarms(new, 0), alarms(new, 6)) > 0.95


def test_an_event_that_is_over_is_learned_and_moves_no_zero(site):
    rows = plant()[600:]
    rows.values[100:130, 1] += 3
    said, new = marked_as_normal(site, rows, "closed")
    assert "Sight lost: a bias must be larger to be seen in B" in said
    assert max(alarms(new, 0), alarms(new, 3)) < 0.05


def test_a_single_other_event_is_told_of_in_the_singular(site):
    rows = plant()[600:]
    rows.values[50:80, 1] += 3
    rows.values[200:230, 3] += 3
    said, _ = marked_as_normal(site, rows, "closed")
    assert "One other event was tried: event 2 would still be found." in said


def test_what_passed_a_hard_limit_meanwhile_is_not_learned(site):
    (site / "unit.toml").write_text("[tags.C]\nlow = -20\n", encoding="utf-8")
    pw.save(Dynamic().fit(plant()[:600], asset=site / "unit.toml"), site / "m.pw")
    rows = plant()[600:]
    rows.values[100:150, 1] += 3
    rows.values[120, 2] = -21
    said, new = marked_as_normal(site, rows, "closed")
    assert "What C read during case 2 is not learned." in said
    assert new.sensitivity()["C"] < 2 * pw.load(site / "m.pw").sensitivity()["C"]
