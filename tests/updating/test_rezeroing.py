"""A replaced sensor gets a new zero, and is watched as closely as before."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from plants import latent, table

import plantwatch as pw
from plantwatch.modelfile import model_bytes
from plantwatch.models import PCA, PLS, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
ROWS = latent(4400)
HISTORY, PERIOD, LATER = ROWS[:2000], ROWS[2000:2400], ROWS[2400:]
B, F = 4 * np.eye(8)[[1, 5]]


@pytest.fixture(scope="module")
def old():
    return Dynamic().fit(table(HISTORY))


def since(row):
    return (np.arange(len(PERIOD)) >= row)[:, None]


def last(detector):
    return detector.training_.updates[-1]


def alarms(detector, values):
    return detector.score(table(values)).alarm.mean()


@pytest.mark.parametrize("rezero", ["auto", ["B"]])
@pytest.mark.parametrize("name", pw.detector_names())
def test_every_detector_accepts_the_new_zero_and_no_other(name, rezero):
    old = pw.detector_class(name)().fit(table(HISTORY[:1200]))
    before = model_bytes(old)
    new = old.update(table(PERIOD + B), rezero=rezero)
    assert last(new)["rezeroed"] == pytest.approx({"B": 4}, abs=0.25)
    assert alarms(new, LATER + B) < 0.06
    assert min(alarms(new, LATER), alarms(new, LATER + 2 * B)) > 0.95
    assert new.sensitivity() == pytest.approx(old.sensitivity(), nan_ok=True)
    assert model_bytes(old) == before


def test_expected_values_are_in_the_sensors_present_units(old):
    new = old.update(table(PERIOD + B), rezero="B")
    suspect = new.diagnose(table(LATER + 2 * B)).events[0].details[0]
    assert suspect.tag == "B"
    assert (suspect.measured, suspect.expected) == pytest.approx((18, 14), 0.02)


def test_several_offsets_that_begin_at_different_times(old):
    new = old.update(table(PERIOD + B * since(100) - F * since(300)), rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": 4, "F": -4}, abs=0.15)
    assert not last(new)["learned"] and alarms(new, LATER + B - F) < 0.03
    assert any("since 2025-01-01 01:40." in each for each in last(new)["findings"])


def test_the_fault_of_the_sensor_that_was_replaced_is_not_learned(old):
    new = old.update(table(PERIOD + np.where(since(250), -B, 2 * B)), rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": -4}, abs=0.15)
    assert alarms(new, LATER - B) < 0.03 and alarms(new, LATER) > 0.95


def test_an_upset_in_the_last_rows_does_not_hide_an_offset(old):
    upset = since(388) * np.random.default_rng(0).normal(0, 8, 8)
    new = old.update(table(PERIOD + B + upset), rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": 4}, abs=0.15)


def test_gaps_do_not_hide_an_offset(old):
    values = np.where(np.random.default_rng(0).random(PERIOD.shape) < 0.2, np.nan, PERIOD + B)
    values[-30:-10] = np.nan
    assert last(old.update(table(values), rezero="auto"))["rezeroed"] == pytest.approx(
        {"B": 4}, abs=0.15
    )


@pytest.mark.parametrize(
    "change",
    [
        8 * np.linalg.svd(HISTORY - 10, full_matrices=False)[2][0] * 8**0.5,
        B * (since(100) & ~since(250)),
        B * (np.arange(400) // 50 % 2)[:, None],
        2 * B * np.linspace(0, 1, 400)[:, None],
        B * np.random.default_rng(0).normal(size=(400, 1)),
    ],
    ids=["the whole plant moves", "over", "comes and goes", "drift", "noise"],
)
def test_what_is_no_offset_is_learned_as_by_a_plain_update(old, change):
    period = table(PERIOD + change)
    new = old.update(period, rezero="auto")
    assert old.score(period).alarm.mean() > 0.3 and not last(new)["rezeroed"]
    assert new.limits_ == old.update(period).limits_ and alarms(new, LATER) < 0.03


def test_an_offset_beside_a_new_way_of_running(old):
    noise = F / 2 * np.random.default_rng(0).normal(size=(len(ROWS), 1))
    new = old.update(table(PERIOD + 3 * B + noise[:400]), rezero="auto")
    assert list(last(new)["rezeroed"]) == ["B"] and last(new)["learned"]
    assert alarms(new, LATER + 3 * B + noise[2400:]) < 0.05 and alarms(new, LATER) > 0.95


def test_a_frozen_sensor_gets_no_new_zero(old):
    values = PERIOD.copy()
    values[200:, 1] = 40
    assert not last(old.update(table(values), rezero="auto"))["rezeroed"]
    with pytest.raises(pw.PlantwatchError, match="B is frozen"):
        old.update(table(values), rezero="B")


@pytest.mark.parametrize("rows", [3, 6, 10, 15, 19])
def test_a_named_step_with_too_few_rows_after_it_is_refused(old, rows):
    with pytest.raises(pw.PlantwatchError, match=f"B stepped by .* only {rows} usable readings"):
        old.update(table(PERIOD + B * since(400 - rows)), rezero="B")


@pytest.mark.parametrize(("first", "stop"), [(100, 200), (0, 300), (100, 370), (0, 392)])
def test_a_named_offset_that_is_over_is_refused(old, first, stop):
    with pytest.raises(pw.PlantwatchError, match=r"(is|to be) over\."):
        old.update(table(PERIOD + B * (since(first) & ~since(stop))), rezero="B")


@pytest.mark.parametrize(("size", "first"), [(0.1, 0), (0.3, 0), (1, 300), (4, 380)])
def test_a_small_or_short_offset_that_is_named_is_rezeroed(old, size, first):
    new = old.update(table(PERIOD + size * B / 4 * since(first)), rezero="B")
    assert last(new)["rezeroed"] == pytest.approx({"B": size}, rel=0.4)
    assert not last(new)["warnings"]


def test_what_remains_of_an_offset_that_is_over_is_rezeroed_with_a_warning(old):
    with pytest.warns(pw.PlantwatchWarning, match=r"B was off by \+[34].*that is over"):
        new = old.update(table(PERIOD + np.where(since(200), B / 10, B)), rezero="B")
    assert last(new)["rezeroed"] == pytest.approx({"B": 0.4}, abs=0.1)


def test_alarms_that_are_left_are_not_called_nothing(old):
    new = old.update(table(PERIOD + B + F * (since(100) & ~since(160))), rezero="B")
    (said,) = (each for each in last(new)["findings"] if each.code == "nothing_to_learn")
    assert "was not learned" in said and "look at F" in said


@pytest.fixture(scope="module")
def quiet_step():
    """A model, and rows in which B steps by too little to alarm."""
    rows = latent(2600, seed=1)
    rows[:2000, 1] += 2 * np.sin(np.linspace(0, 2 * np.pi, 2000))
    model = PCA().fit(table(rows[:2000]))
    rows[2400:, 1] += 4
    period = table(rows[2000:], 2000)
    assert [event.kind for event in model.diagnose(period).events] == ["change"]
    return model, period


def test_a_change_without_alarms_is_abnormal_and_its_remedy_is_named(quiet_step):
    model, period = quiet_step
    with pytest.raises(pw.PlantwatchError, match=r"abnormal.*look at B.*rezero=\['B'\]"):
        model.update(period, refuse_abnormal=True)
    with pytest.warns(pw.PlantwatchWarning) as caught:
        model.update(period)
    assert {"abnormal_period", "step_not_rezeroed"} <= {w.message.args[0].code for w in caught}


@pytest.mark.parametrize("rezero", ["auto", "B"])
def test_a_step_without_alarms_is_rezeroed(quiet_step, rezero):
    model, period = quiet_step
    new = model.update(period, rezero=rezero, refuse_abnormal=True)
    assert last(new)["rezeroed"] == pytest.approx({"B": 4}, abs=0.3)
    assert not last(new)["learned"]


def test_a_step_without_alarms_is_rezeroed_beside_one_that_alarms(quiet_step):
    model, period = quiet_step
    values = period.values + F * (np.arange(len(period)) >= 500)[:, None]
    new = model.update(replace(period, values=values), rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": 4, "F": 4}, abs=0.3)


def test_only_what_is_left_after_rezeroing_is_refused(old):
    assert last(old.update(table(PERIOD + B), rezero="B", refuse_abnormal=True))["rezeroed"]
    with pytest.raises(pw.PlantwatchError, match=r"even with B re-zeroed.*Nothing was learned"):
        old.update(table(PERIOD + B + F), rezero="B", refuse_abnormal=True)


def test_of_two_meters_alone_on_a_pipe_neither_is_chosen_without_a_warning():
    random = np.random.default_rng(0)
    rows = random.normal(size=(2400, 4))
    rows[:, 1] = rows[:, 0] + random.normal(0, 0.03, 2400)
    with pytest.warns(pw.PlantwatchWarning, match="would explain the data as well"):
        Dynamic().fit(rows[:2000]).update(rows[2000:] + np.array([0, 0.5, 0, 0]), rezero="auto")


@pytest.mark.parametrize("by", ["auto", "mode"])
def test_each_regime_gets_the_new_zero(by):
    mode = np.arange(len(ROWS)) // 200 % 2
    values = ROWS + 15 * mode[:, None]
    whole = replace(table(values), text={"mode": np.array(["low", "high"], object)[mode]})
    shifted = replace(whole, values=values + B)
    old = pw.Regimes(by=by).fit(whole[:2000])
    new = old.update(shifted[2000:2400], rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": 4}, abs=0.2)
    assert new.score(shifted[2400:]).alarm.mean() < 0.04
    assert new.score(whole[2400:]).alarm.mean() > 0.9


def test_a_soft_sensor_estimates_as_before_and_its_target_has_no_zero():
    old = PLS(targets=["H"]).fit(table(HISTORY))
    new = old.update(table(PERIOD + B), rezero="auto")
    estimates = [
        each.score(table(LATER + shift)).indicators["H_estimate"]
        for each, shift in ((old, 0), (new, B))
    ]
    np.testing.assert_allclose(*estimates, atol=0.05)
    with pytest.raises(pw.PlantwatchError, match="H cannot be re-zeroed: it is a lab value"):
        old.update(table(PERIOD), rezero="H")


def test_a_vane_is_rezeroed_across_north():
    def read(values, turn):
        values = values.copy()
        values[:, 1] = (25 * (values[:, 1] - 10) + turn) % 360
        return table(values)

    old = Dynamic().fit(read(HISTORY, 0), angles=["B"], filters="spikes")
    new = old.update(read(PERIOD, 90), rezero="auto")
    assert last(new)["rezeroed"] == pytest.approx({"B": 90}, abs=3)
    assert new.score(read(LATER, 90)).alarm.mean() < 0.04


def test_a_plug_in_that_keeps_readings_of_its_own_is_refused():
    @dataclass(kw_only=True, eq=False)
    class InUnits(pw.Detector):
        def learn(self, history):
            self.usual_ = self.tags_.centre

        def measure(self, block):
            readings = block.values * self.tags_.scale + self.tags_.centre
            return {"size": np.square(readings - self.usual_).sum(axis=1)}

    with pytest.raises(pw.PlantwatchError, match=r"score differently after rezero=.*retag"):
        InUnits().fit(table(HISTORY)).update(table(PERIOD + B), rezero="B")


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("modelfile/saved/*.pw")), ids=lambda p: p.stem
)
def test_files_of_every_format_can_be_rezeroed(path):
    old, batch = pw.load(path), pw.read_table(path.parent / "batch.csv")[:15]
    shifted = replace(batch, values=batch.values + 50 * (np.array(batch.tags) == "A"))
    new = old.update([shifted] * 4, rezero="A")
    assert last(new)["rezeroed"]["A"] == pytest.approx(50, abs=1)
    assert (last(new)["check"]["normal"] is None) == (not path.stem.startswith("format4"))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (None, {"rezero": "auto"}, "rezero= needs data"),
        (400, {"rezero": ["b"]}, "no tag of the history"),
        (400, {"rezero": True}, "Give a list of tags, or 'auto'"),
        (400, {"rezero": list("ABCDE")}, "at most 4 of the 8"),
        (400, {"rezero": "B", "forget": True}, "Give one of them"),
        (400, {"rezero": "B", "drop_tags": "B"}, "Name it once"),
        (400, {"rezero": ["auto", "B"]}, "rezero='auto' stands alone"),
        (400, {"rezero": "B"}, "^B has no offset to re-zero"),
        (12, {"rezero": "B"}, "B has 12 usable readings"),
        (0, {"rezero": "auto"}, "too few|no rows"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_cause(old, rows, options, message):
    with pytest.raises(pw.PlantwatchError, match=message):
        old.update(None if rows is None else table(PERIOD[:rows]), **options)


def test_a_constant_that_moved_is_no_reason_to_learn_the_rest():
    history, period = HISTORY.copy(), PERIOD + B
    history[:, 7], period[:, 7] = 34.4, 60
    old = Dynamic().fit(table(history))
    new = old.update(table(period), rezero="auto")
    assert list(last(new)["rezeroed"]) == ["B"] and not last(new)["learned"]
    assert new.sensitivity() == pytest.approx(old.sensitivity())
    assert "H moved" in " ".join(last(new)["findings"])
