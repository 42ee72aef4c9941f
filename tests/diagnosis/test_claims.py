"""An event says where it began and how large it is, and claims no cause that it cannot know."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from plants import latent, split, table

import plantwatch as pw
from plantwatch.models import PCA, SBM, Dynamic
from plantwatch.reports.suspects import adding_up

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
TEP_TAGS = (*(f"XMEAS {n}" for n in range(1, 42)), *(f"XMV {n}" for n in range(1, 12)))


@pytest.fixture(scope="module")
def detector():
    return PCA().fit(split()[0])


def longest(detector, batch):
    runs = (event for event in detector.diagnose(batch).events if event.kind == "alarms")
    return max(runs, key=lambda event: event.rows)


def plant(data, name, case="00", test=0):
    folder = data / "plants" / name / case
    return (pw.read_table(folder / f"{part}.parquet") for part in ("history", f"test{test:02}"))


def spreading():
    """B steps. G follows 14 rows later and D after 70, and both come to outweigh it."""
    batch = split(batch=900)[1]
    batch["B"][100:] += 6
    batch["G"][114:] += np.minimum(np.linspace(2, 300, 786), 40)
    batch["D"][170:] -= 60
    return batch


@pytest.mark.parametrize("rows", [200, 900])
def test_the_leader_stays_where_it_began_and_the_rest_follow_in_time(detector, rows):
    batch = spreading()[:rows]
    event = longest(detector, batch)
    assert (event.suspects[0], event.began) == ("B", ["B"])
    assert event.spread == [("G", batch.times[114]), ("D", batch.times[170])]
    day = "2025-01-02 " if rows == 900 else ""  # which is left out of an event within one day
    course = f"It began in B, and later showed in G (from {day}11:14) and D (from {day}12:10)."
    assert course in str(event)


def test_a_watch_and_the_table_tell_the_course_too(detector):
    from plantwatch.events.notices import Announcer
    from plantwatch.events.tracker import Tracker

    batch, announcer = spreading()[:300], Announcer(Tracker(detector, pw.EventRule()))
    announcer.push(detector.score(batch))
    told = announcer.open_events()[0].notice("opened")
    assert (told["began"], told["spread"][0]) == (["B"], ["G", "2025-01-02T11:14:00"])
    assert detector.diagnose(batch).events_table().select("began", "spread").row(0) == ("B", "G|D")


@pytest.mark.parametrize(
    ("offset", "words"),
    [
        (np.full(200, 4.0), "D stepped to"),
        (6 * np.minimum(np.arange(200) / 30, 1), "above its expected value, on average"),
        (6 * np.sin(np.arange(200) / 5), "D swung slowly"),
        (3 * np.random.default_rng(0).normal(size=200), "D became noisy"),
    ],
)
def test_only_a_sudden_offset_is_a_step_and_only_quick_scatter_noise(detector, offset, words):
    batch = split()[1]
    batch["D"][200:400] += offset
    assert words in longest(detector, batch).finding()


def test_leaders_of_tennessee_eastman_do_not_drift(data):
    model = Dynamic().fit(pw.Table(np.loadtxt(data / "tep/d00.dat").T, TEP_TAGS))
    for fault, known in {5: ["XMV 11"], 6: ["XMEAS 1", "XMV 3"], 7: ["XMV 4"]}.items():
        run = pw.Table(np.loadtxt(data / f"tep/d{fault:02}_te.dat"), TEP_TAGS)
        early, whole = longest(model, run[:260]), longest(model, run)
        assert early.suspects[0] == whole.suspects[0] in known
        if fault == 6:
            assert whole.finding().startswith("XMV 3 went to 100 and stayed there.")
            assert whole.spread[-1][0] == "XMV 11"
    first, last = (pw.Table(np.loadtxt(data / f"tep/d{n}_te.dat"), TEP_TAGS) for n in ("01", 18))
    assert longest(model, first).suspects[0] in ("XMEAS 1", "XMV 3")
    assert longest(model, last).shape != "frozen"  # it fell long before the plant stopped


def test_a_slow_fault_is_not_led_by_its_first_faint_alarms(data):
    history, test = plant(data, "cat_cracker", test=4)
    assert longest(Dynamic().fit(history), test).suspects[0] == "x21"


def test_one_tag_that_is_off_is_not_called_a_sensor_fault(detector):
    batch = split()[1]
    batch["D"][200:300] += 4
    advice = longest(detector, batch).advice()
    assert "may be its instrument, or a real change" in advice and "explains" not in advice


def test_unusual_weather_is_not_called_a_fault():
    values = latent(900, tags=5)
    values[:, 4] = 1000 + np.random.default_rng(1).normal(size=900)
    values[820:860, 4] -= 8
    event = longest(SBM().fit(table(values[:750])), table(values[750:]))
    assert event.suspects == ["E"] and "fault" not in str(event)
    assert "its reading may well be true" in event.advice()


def test_an_absurd_reading_is_not_called_true_and_began_in_no_other_tag():
    values = latent(900, tags=5)
    values[:, 4] = 1000 + np.random.default_rng(1).normal(size=900)
    values[820, 4] = 1e6
    event = longest(Dynamic().fit(table(values[:750])), table(values[750:]))
    assert event.began == ["E"] and "may well be true" not in event.advice()


@pytest.mark.parametrize(
    ("level", "finding", "advice"),
    [(0, "went to 0 and stayed", "a stopped machine"), (10.25, "froze at 10.25", "stuck signal")],
)
def test_a_tag_at_its_end_is_told_from_one_that_froze(detector, level, finding, advice):
    batch = split()[1]
    batch["F"][300:400] = level
    (event,) = detector.diagnose(batch).events
    assert finding in event.finding() and event.details[0].pinned == (level == 0)
    assert advice in event.advice() and "cannot tell" in event.advice()


@pytest.mark.parametrize("shape", ["spike", "step", "drift", "frozen"])
def test_reading_less_expected_is_the_deviation(detector, shape):
    batch = split()[1]
    batch["D"][:] += {
        "spike": 30.0 * (np.arange(600) == 300),
        "step": -3.0 * (np.arange(600) > 300),
        "drift": np.maximum(np.arange(600) - 300, 0) / 40,
        "frozen": np.where(np.arange(600) > 300, 10.25 - batch["D"], 0),
    }[shape]
    suspect = max(detector.diagnose(batch).events, key=lambda event: event.peak).details[0]
    assert suspect.shape == shape
    assert suspect.measured - suspect.expected == pytest.approx(suspect.deviation)
    reading, expected, difference = map(float, adding_up(suspect))
    assert reading - expected == pytest.approx(difference)
    assert difference == float(f"{suspect.deviation:.3g}")


def test_a_peak_leaves_out_the_events_within(detector):
    batch = split()[1]
    batch["A"][100:500] += 3
    alone = longest(detector, batch).peak
    batch["E"][300:340] += 40
    host, inner = detector.diagnose(batch).events
    assert (host.suspects, inner.suspects) == (["A"], ["E"])
    assert host.peak <= alone < inner.peak / 10 and host.details[0].share > 0.9


def test_a_freeze_has_no_peak_of_another_event(detector):
    batch = split()[1]
    batch["F"][100:500] = batch["F"][100]
    batch["A"][300:340] += 40
    freeze, step = detector.diagnose(batch).events
    assert freeze.kind == "freeze" and freeze.peak < step.peak / 10


def test_a_bias_keeps_its_size_in_a_wandering_tag_whose_alarm_comes_late(data):
    history, test = plant(data, "district_heating", "04")
    test = test[:1000]
    test["t_ret_prim"][600:900] += 33
    event = longest(Dynamic().fit(history), test)
    assert event.span.start > 620
    assert (event.suspects[0], event.shape) == ("t_ret_prim", "step")
    assert event.deviation == pytest.approx(33, rel=0.1)


def test_the_onset_of_a_bias_is_traced_back_from_its_alarm():
    from plantwatch.diagnosis.tag_errors import off_since

    calm = 5 + np.random.default_rng(0).normal(size=300)
    assert off_since(calm + 8 * (np.arange(300) >= 110), 150) == 110
    assert off_since(calm + 30 * (np.arange(300) == 150), 150) == 150
    assert off_since(calm, 150) == 0  # it has been that far off all along


def test_tags_that_fail_together_do_not_put_the_blame_on_a_sound_twin():
    random = np.random.default_rng(0)
    values = random.normal(size=(1300, 7)) * [0.1, 0.1, 0.1, 0.05, 1, 1, 1]
    values[:, :4] += random.normal(size=(1300, 1))
    values[1100:1200, :3] += 6
    event = longest(PCA().fit(table(values[:1000])), table(values[1000:]))
    assert sorted(event.suspects) == ["A", "B", "C"]
    assert event.deviation == pytest.approx(6, abs=0.5)


def test_a_module_that_fails_in_a_substation_is_blamed(data):
    history, test = plant(data, "district_heating", "04")
    diagnosis, module = (
        Dynamic().fit(history).diagnose(test[:6400]),
        {"t_amb", "t_ret_sec", "t_sup_sec"},
    )
    events = [event for event in diagnosis.events if not event.is_freeze]
    assert [({*event.began}, event.shape) for event in events] == [(module, "step")] * 2
    assert min(event.deviation for event in events) > 20
    assert {alert.tag for alert in diagnosis.alerts if alert.reason != "frozen"} <= module


def test_long_stops_and_outages_in_the_history_hide_no_later_freeze(tmp_path):
    history, batch = split(history=12_000)
    history["A"][1000:3000] = 0  # stopped for the summer
    for first in range(4000, 8000, 1000):  # outages of the logger
        history["A"][first : first + 150] = history["A"][first]
    pw.save(PCA().fit(history), tmp_path / "model.pw")
    batch["A"][50:250], batch["A"][300:450] = 0, 10.25
    frozen = pw.load(tmp_path / "model.pw").score(batch).frozen["A"]
    assert frozen[330:450].all() and not frozen[:300].any()


def test_a_freeze_of_300_hours_in_a_substation(data):
    history, test = plant(data, "district_heating")
    test = test[2000:2700]
    test["t_ret_prim"][200:500] = test["t_ret_prim"][200]
    events = Dynamic().fit(history).diagnose(test).events
    assert [(e.suspects, e.span) for e in events if e.is_freeze] == [
        (["t_ret_prim"], slice(200, 500))
    ]


def rising(flat_from=600, burst=0.0):
    batch = split()[1]
    batch["D"][:] += 0.015 * np.arange(600).clip(0, flat_from)
    batch["D"][-4:] += burst
    return batch


@pytest.mark.parametrize("flat_from", [300, 480])
def test_a_tag_that_has_levelled_off_gets_no_time(detector, flat_from):
    event = detector.diagnose(rising(flat_from), bounds="D > 25").events[-1]
    assert event.reaches is None and "No time is given" in event.finding()


@pytest.mark.parametrize("burst", [-4, 4])
def test_a_burst_does_not_move_a_forecast_and_the_verdict_has_it(detector, burst):
    batch = rising(burst=burst)
    diagnosis = detector.diagnose(batch, bounds="D > 25")
    minutes = (diagnosis.events[-1].reaches - batch.times[0]) / np.timedelta64(1, "m")
    assert minutes == pytest.approx(1000, abs=60)
    assert "At this trend, D reaches 25 at about 2025-01-03 0" in diagnosis.verdict().headline


def test_forecasts_of_the_reported_pump(data):
    model = Dynamic().fit(pw.read_table(data / "reported/pump_history.csv"), bounds="dp > 20")
    flat, burst = (
        model.diagnose(pw.read_table(data / f"reported/pump_{name}.csv")).events[-1]
        for name in ("plateau", "burst")
    )
    assert flat.reaches is None
    assert burst.reaches_earliest <= np.datetime64("2025-02-04T11:20") <= burst.reaches_latest
    assert abs(burst.reaches - np.datetime64("2025-02-04T11:20")) <= np.timedelta64(30, "m")
    assert "Its last 4 readings leapt ahead of that trend." in burst.finding()


def test_a_forecast_is_drawn_though_its_tag_is_no_drawn_suspect(detector):
    diagnosis = detector.diagnose(rising(), bounds="D > 25")
    event = diagnosis.events[-1]
    diagnosis.events[-1] = replace(event, details=(replace(event.details[0], tag="A"),))
    chart = pw.reports.event_chart(diagnosis, diagnosis.events[-1])
    assert [line.name for line in chart.data if line.yaxis == "y2" and line.showlegend] == [
        "80 % interval",
        "trend",
        "bound",
    ]


def test_the_verdict_names_a_known_fault(detector):
    batch = split()[1]
    batch["D"][200:300] += 4
    taught = detector.teach(batch, fault="Fouled probe")
    assert taught.diagnose(batch).verdict().headline == "1 event: look at D. Resembles Fouled probe"


def test_a_rough_expected_value_is_not_given_as_the_size_of_a_move(data):
    history, batch = plant(data, "district_heating", "04")
    diagnosis = Dynamic().fit(history).diagnose(batch[:7800])
    first = diagnosis.events[0]
    leader = first.details[0]
    assert leader.before == pytest.approx(np.median(batch["t_amb"][2200:2250]), abs=1)
    assert first.finding().startswith(f"t_amb averaged {leader.measured:.1f}, against about 12.")
    # The whole substation then reads 0. The set point's fall is no finding beside that.
    (change,) = (event for event in diagnosis.events if event.kind == "change")
    assert change.suspects == ["t_ref"] and "t_ref" not in diagnosis.verdict().headline
    page = diagnosis.html()
    assert page.count(change.finding()) == 1 and "Meanwhile, as event 4: t_ref" in page


def test_a_size_that_holds_for_a_spell_says_when(detector):
    batch = split(batch=900)[1]
    batch["B"][100:180] += 30
    batch["G"][100:700] += 3
    event = longest(detector, batch)
    brief, lasting = sorted(event.details, key=lambda each: each.tag)[:2]
    assert (brief.tag, lasting.spell) == ("B", None) and event.rows > 590
    assert brief.spell == (batch.times[100], batch.times[179])
    assert (
        "in a spell from 2025-01-02 11:00 to 12:19." in replace(event, details=(brief,)).finding()
    )


def test_a_tag_that_was_never_seen_elsewhere_did_not_go_to_its_end(detector):
    for first, words in ((0, "D stayed at 100."), (50, "D went to 100 and stayed there.")):
        batch = split()[1]
        batch["D"][first:] = 100
        assert detector.diagnose(batch).events[-1].finding().startswith(words)


def test_a_short_ramp_is_no_jump():
    from plantwatch.diagnosis.shapes import classify

    for last, is_sudden in (([9, 18, 28, 40], False), ([0, 0, 39, 40], True)):
        shape = classify(np.append(np.zeros(30), last), 30)
        assert (shape.name, shape.clear) == ("spike", is_sudden)


def test_a_gap_among_few_rows_does_not_lengthen_an_event(detector):
    event, start = longest(detector, spreading()), np.datetime64("2025-01-02T11:30", "us")
    end = start + np.timedelta64(40, "m")
    event = replace(event, start=start, end=end, span=slice(0, 3), ongoing=False)
    assert event.length() == "3 rows, 40 min"


def test_a_peak_leaves_out_an_event_in_a_closely_related_tag(data):
    history, test = plant(data, "flow_rig", "00")
    events = Dynamic().fit(history).diagnose(test).events
    leaders = {each.suspects[0]: each for each in reversed(events) if each.kind == "alarms"}
    assert leaders["riser.outlet.P"].peak < leaders["Air.P"].peak / 3


def test_one_long_rest_near_the_end_of_a_range_excuses_the_next():
    random = np.random.default_rng(0)
    rows = 50 + 5 * random.normal(size=(2600, 3))
    rows[100:103, 0] = -0.2, 0.1, 0.3  # a shut valve's zero drifts
    rows[700:800, 0], rows[2100:2200, 0], rows[2400:2500, 0] = 0.05, 0.15, 51
    with warnings.catch_warnings(action="ignore"):
        frozen = Dynamic().fit(rows[:2000]).score(rows[2000:]).frozen["x1"]
    assert not frozen[:400].any() and frozen[420:500].all()
