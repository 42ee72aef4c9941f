"""The soft sensor: against scikit-learn, and on a simulated column whose true quality is known."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression

import plantwatch as pw
from plantwatch.live.state import StateFile
from plantwatch.live.watcher import Watcher
from plantwatch.maths.pls import partial_least_squares
from plantwatch.maths.smoothing import ewma
from plantwatch.modelfile.migration import bring_up_to_date
from plantwatch.models import PLS
from plantwatch.models.pls.choosing import as_sensor
from plantwatch.simulations.column import LAB_DELAY, LAB_EVERY, simulate

HISTORY, NEW, TRUTH = simulate()
WILD_ROW, NORMAL = 20 * LAB_EVERY, slice(0, -60)


@pytest.fixture(scope="module")
def sensor():
    return PLS(targets=["impurity"], lab_delay=LAB_DELAY).fit(HISTORY)


def estimates(sensor, table):
    return sensor.score(table).indicators["impurity_estimate"]


def with_lab(table, lab):
    return replace(table, values=np.column_stack([table.values[:, :-1], lab]))


@pytest.mark.parametrize("components", [1, 3])
def test_the_static_model_is_scikit_learns(components):
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 5)) @ random.normal(size=(5, 5))
    y = x @ random.normal(size=5) + random.normal(size=300)
    table = pw.Table(np.column_stack([x, y]), (*"ABCDE", "impurity"))
    ours = PLS(targets="impurity", lags=0, components=components, follows="none").fit(table)
    assert_allclose(estimates(ours, table), PLSRegression(components).fit(x, y).predict(x), 1e-7)


def test_several_outputs_are_scikit_learns():
    x, y = (
        each - each.mean(axis=0)
        for each in np.split(np.random.default_rng(0).normal(size=(50, 9)), [6], axis=1)
    )
    latent = partial_least_squares((x.T @ x).dot, x.T @ y, 2)
    theirs = PLSRegression(2, scale=False, tol=1e-14, max_iter=9999).fit(x, y)
    assert_allclose(latent.rotation @ latent.loadings, theirs.coef_.T, atol=1e-5)
    assert np.mean(latent.importance() ** 2) == pytest.approx(1)


def test_it_beats_the_lab_and_its_interval_holds(sensor):
    found = sensor.score(NEW).indicators
    errors = (TRUTH - found["impurity_estimate"])[NORMAL]
    assert errors.std() < 0.4 * np.std(TRUTH[LAB_EVERY:-60] - TRUTH[: -60 - LAB_EVERY])
    assert ((found["impurity_low"] < TRUTH) & (found["impurity_high"] > TRUTH))[NORMAL].mean() > 0.9
    assert "last lab value" in sensor.training_.notes[0] and not sensor.training_.warnings


def test_a_lab_value_waits_out_its_delay(sensor):
    lab = NEW["impurity"].copy()
    lab[120] += 0.1
    moved = np.abs(estimates(sensor, with_lab(NEW, lab)) - estimates(sensor, NEW)) > 1e-12
    assert np.argmax(moved) == 120 + LAB_DELAY


def test_the_target_may_be_held_or_absent(sensor):
    lab = NEW["impurity"] + 1e-9 * np.arange(len(NEW))  # so that no two are equal
    held = with_lab(NEW, lab[::LAB_EVERY].repeat(LAB_EVERY))
    assert_allclose(estimates(sensor, held), estimates(sensor, with_lab(NEW, lab)))
    absent = sensor.score(NEW.select(NEW.tags[:-1]))
    assert_allclose(
        absent.indicators["impurity_estimate"], estimates(sensor, with_lab(NEW, np.nan * lab))
    )
    assert not absent.notes


def test_a_wild_lab_value_alarms_and_is_not_followed(sensor):
    lab = NEW["impurity"].copy()
    lab[WILD_ROW] = np.nan
    found = sensor.diagnose(NEW)
    assert_allclose(
        found.scores.indicators["impurity_estimate"], estimates(sensor, with_lab(NEW, lab))
    )
    wild, beyond = found.events
    assert (wild.span.start, wild.suspects) == (WILD_ROW, ["impurity"])
    assert "too far off" in found.scores.notes[0] and "extrapolations" in beyond.remark
    assert beyond.shape == "step" and "feed" in beyond.suspects


def test_a_lasting_step_is_followed(sensor):
    stepped = with_lab(NEW, NEW["impurity"] + 2 * (np.arange(len(NEW)) > 300))
    assert (estimates(sensor, stepped) - TRUTH)[400:600].mean() > 1.2


def test_a_wild_value_in_the_history_is_left_out(sensor):
    lab = HISTORY["impurity"].copy()
    lab[1200] = 200
    other = PLS(targets=["impurity"], lab_delay=LAB_DELAY).fit(with_lab(HISTORY, lab))
    assert "1 wild lab value" in other.training_.notes[0]
    assert np.abs(estimates(other, NEW) - estimates(sensor, NEW))[NORMAL].mean() < 0.04


def test_it_says_when_it_is_no_better_than_the_lab():
    smooth = np.sin(np.arange(len(HISTORY)) / 200)
    with pytest.warns(pw.PlantwatchWarning, match="no better"):
        PLS(targets=["impurity"], follows="none").fit(with_lab(HISTORY, smooth))


def test_a_watch_goes_on_from_its_state(sensor, tmp_path):
    pw.save(sensor, tmp_path / "m.pw")
    pw.write_table(NEW[:300], tmp_path / "new.csv")
    lines, results, file = (
        (tmp_path / "new.csv").read_bytes().splitlines(),
        [],
        StateFile(tmp_path / "s", b""),
    )
    for first in range(0, len(lines), 41):
        watcher = Watcher(pw.load(tmp_path / "m.pw"))
        if saved := file.load():
            watcher.restore(saved[0])
        results += [
            each for line in lines[first : first + 41] for each in watcher.feed([line]).results
        ]
        with file.saved(watcher.state()):
            pass
    assert_allclose(
        [json.loads(r)["impurity_estimate"] for r in results], estimates(sensor, NEW[:300])
    )


def test_an_update_learns_the_new_lab_values(sensor):
    new = sensor.update(NEW[NORMAL])
    assert new.sensors_["impurity"]["samples"] == sensor.sensors_["impurity"]["samples"] + 54
    assert np.abs(estimates(new, NEW) - TRUTH)[NORMAL].mean() < 0.1


def quick_plant(rows, seed):
    """Return three independent inputs, and a lab value in each row that rests on them all."""
    random = np.random.default_rng(seed)
    inputs = ewma(random.normal(size=(rows, 3)), 0.1)
    lab = inputs @ [3, 2, 1] + 0.05 * random.normal(size=rows)
    return pw.Table(np.column_stack([inputs, lab]), ("A", "B", "C", "impurity"))


def lab_alarms(scores):
    return scores.statistics["lab"] > scores.limits["lab"]


def inside(scores, truth, target="impurity"):
    low, high = (scores.indicators[f"{target}_{end}"] for end in ("low", "high"))
    return (low <= truth) & (truth <= high)


@pytest.mark.parametrize("alpha", [0.002, 0.01, 0.1])
def test_sound_lab_values_alarm_as_often_as_alpha_says(alpha):
    model = PLS(targets=["impurity"], alpha=alpha).fit(quick_plant(3000, 0))
    rate = lab_alarms(model.score(quick_plant(20_000, 1))).mean()
    assert (
        alpha / 3 < rate < 1.5 * alpha
    )  # the limit is the larger of two, so alarms err on the few side


@pytest.mark.parametrize("follows", ["none", "bias", "recursive"])
def test_the_interval_holds_while_an_input_is_dead_and_after_it(follows):
    model = PLS(targets=["impurity"], follows=follows, lab_delay=3).fit(quick_plant(3000, 0))
    new, age = quick_plant(12_000, 1), np.arange(12_000) % 200
    new.values[age >= 100, 0] = np.nan
    scores = model.score(new)
    for rows in (age >= 100, age < 10):
        assert inside(scores, new["impurity"])[rows].mean() > 0.9
        assert lab_alarms(scores)[rows].mean() < 0.04
    width = scores.indicators["impurity_high"] - scores.indicators["impurity_low"]
    assert width[age == 99].mean() < width[age == 199].mean() / 3


def test_an_older_model_keeps_its_limit_and_still_widens(sensor):
    old = copy.deepcopy(sensor)
    del old.sensors_["impurity"]["fading"], old.sensors_["impurity"]["misses"]
    bring_up_to_date(old)
    assert old.settle_limits(old.limits_, 0.01)["lab"] == 1
    assert_allclose(estimates(old, NEW), estimates(sensor, NEW))
    dead = replace(NEW, values=NEW.values.copy())
    dead.values[100:, 0] = np.nan
    assert inside(old.score(dead), TRUTH)[NORMAL].mean() > 0.9


def test_an_older_state_goes_on(sensor):
    own, whole, state = as_sensor(sensor.sensors_["impurity"]), NEW.values, {}
    own.run(whole[:123], whole[:123, -1], [0], LAB_DELAY, state)
    old = {key: state[key] for key in ("cell", "past", "rows", "sampled", "side", "filter")}
    old["waiting"] = [each[:3] for each in state["waiting"]]
    assert old["waiting"]
    found = own.run(whole[123:], whole[123:, -1], [], LAB_DELAY, old)
    assert_allclose(found.estimate, estimates(sensor, NEW)[123:])


@pytest.fixture(scope="module")
def still(data):
    return PLS(targets=["lab"]).fit(pw.read_table(data / "reported/still_history.csv"))


def test_the_lab_is_not_blamed_for_a_dead_input(still, data):
    found = still.diagnose(pw.read_table(data / "reported/still_dead_input.csv"))
    truth = pw.read_table(data / "reported/still_truth.csv")["truth"]
    assert 0.92 < inside(found.scores, truth, "lab")[100:].mean() < 0.99
    assert not lab_alarms(found.scores)[100:].any() and not found.events


def test_lab_values_over_the_range_make_an_event(still, data):
    path = data / "reported/still_over_range.csv"
    for table in (pw.read_table(path), pd.read_csv(path)):
        (event,) = still.diagnose(table).events
        assert (event.span.start, event.suspects, event.shape) == (150, ["lab"], "step")
        assert event.ongoing and "only a bound for lab" in event.finding()
    said = still.diagnose(table).tally.accuracies[0]
    assert (said.bounds, said.outside) == (25, 26) and said.error < 0.03 < said.naive_error
    assert "not counting 25 lab values given only as a bound" in said.sentences()
    assert "unknown amount" in still.diagnose(table[150:]).verdict().detail
    watcher, lines = Watcher(still), path.read_bytes().splitlines()
    results = [json.loads(each) for line in lines for each in watcher.feed([line]).results]
    assert [row for row, each in enumerate(results) if each["lab_wild"]] == [*range(150, 300, 6)]


@pytest.mark.parametrize(
    ("cell", "alarms"), [(">5", True), ("< 0,5", True), (">0.5", False), ("<1,500,000", False)]
)
def test_a_bound_alarms_only_if_it_rules_the_estimate_out(sensor, cell, alarms):
    cells = np.full(len(NEW), "", object)
    cells[121] = cell
    scores = sensor.score(replace(NEW, words={"impurity": cells}))
    assert lab_alarms(scores)[121] == alarms
    assert_allclose(scores.indicators["impurity_estimate"], estimates(sensor, NEW))


def test_a_bound_stands_until_the_next_lab_value(sensor):
    rows = np.flatnonzero(np.isfinite(NEW["impurity"]))[5:12]
    lab, cells = NEW["impurity"].copy(), np.full(len(NEW), "", object)
    lab[rows[:-1]], cells[rows[:-1]] = np.nan, ">50"
    new = replace(with_lab(NEW, lab), words={"impurity": cells})[: rows[-1] + 30]
    (event,) = (found := sensor.diagnose(new)).events
    assert (event.span, event.kind) == (slice(rows[0], rows[-1]), "alarms")
    stream = sensor.stream()
    parts = [stream.push(new[first : first + 5]) for first in range(0, len(new), 5)]
    assert_allclose(np.hstack([each.ratio for each in parts]), found.scores.ratio)
    lab[rows[0] :], cells[rows[1] :] = np.nan, ""  # and then the lab falls silent
    scores = sensor.score(replace(with_lab(NEW, lab), words={"impurity": cells}))
    assert lab_alarms(scores)[rows[0] :].sum() == 2 * LAB_EVERY + 1


def test_a_lab_alarm_names_the_input_that_its_estimate_lacked(sensor):
    new = replace(NEW, values=NEW.values.copy())[:200]
    new.values[100:, 0], new.values[10 * LAB_EVERY, -1] = np.nan, 500
    (event,) = sensor.diagnose(new).events
    assert f"The estimate lacked {new.tags[0]}" in event.finding()


@pytest.mark.filterwarnings("ignore:The history is too short")
def test_a_dropout_is_held_and_costs_kamyr_nothing(data):
    table = pw.read_table(data / "quality/kamyr.csv")
    scores = PLS(targets=["Y-Kappa"], lab_delay=1).fit(table[:150]).score(table[150:])
    assert scores.tally.accuracies[0].error < 1.635


def test_a_bound_is_seen_in_every_layout(sensor, tmp_path):
    rows = np.flatnonzero(np.isfinite(NEW["impurity"]))[10:14]
    frame = NEW.to_pandas().astype({"impurity": object})
    frame.loc[frame.index[rows], "impurity"] = ">50"
    long = frame.reset_index().melt("time", var_name="tag").dropna()
    long.sort_values("time", kind="stable").to_csv(tmp_path / "long.csv", index=False)
    frame.to_csv(tmp_path / "wide.csv")
    frame[["impurity"]].dropna().to_csv(tmp_path / "lab.csv")
    frame.drop(columns="impurity").to_csv(tmp_path / "plant.csv")
    for table in (
        pw.read_table(tmp_path / "long.csv"),
        pw.read_table(tmp_path / "wide.csv", time_step="10min"),
        pw.read_table(tmp_path / "plant.csv", tmp_path / "lab.csv"),
    ):
        assert_allclose(np.flatnonzero(sensor.score(table).indicators["impurity_lab"] == 50), rows)
    lines = (tmp_path / "long.csv").read_bytes().splitlines()
    results = map(json.loads, Watcher(sensor).feed(lines).results)
    assert [n for n, each in enumerate(results) if each["impurity_lab"] == 50] == rows.tolist()


def test_the_accuracy_against_a_loop_and_in_parts(sensor):
    scores = sensor.score(NEW)
    said, rows = scores.indicators, np.flatnonzero(np.isfinite(NEW["impurity"]))
    lab, (whole,) = NEW["impurity"], scores.tally.accuracies
    assert whole.error == pytest.approx(
        np.mean((lab - said["impurity_estimate"])[rows] ** 2) ** 0.5
    )
    steps = [lab[row] - lab[max(r for r in rows if r <= row - LAB_DELAY)] for row in rows[1:]]
    assert whole.naive_error == pytest.approx(np.mean(np.square(steps)) ** 0.5)
    stream = sensor.stream()
    tally = stream.push(NEW[:7]).tally
    for first in range(7, len(NEW), 50):
        tally.add(stream.push(NEW[first : first + 50]))
    assert tally.accuracies[0].sentences() == whole.sentences()


def test_an_interval_that_fails_opens_the_summary_and_the_report(sensor, cli):
    new = NEW[: 13 * LAB_EVERY]
    assert "can be trusted" in sensor.diagnose(NEW[NORMAL]).verdict().detail
    said, lab = sensor.score(new).indicators, new["impurity"].copy()
    rows = np.flatnonzero(np.isfinite(lab))[2:12:2]
    lab[rows] += (said["impurity_high"] - said["impurity_low"])[rows] * [0.8, -0.8, 0.8, -0.8, 0.8]
    found = sensor.diagnose(with_lab(new, lab))
    outside = found.tally.accuracies[0].outside
    assert outside >= 4 and found.verdict().level != "normal"
    distrust = f"Do not trust the estimate of impurity: {outside} of 13 lab values are outside"
    assert found.verdict().headline.startswith(distrust) and f"<h2>{distrust}" in found.html()
    pw.save(sensor, "m.pw")
    pw.write_table(with_lab(new, lab), "new.csv")
    said = cli("score", "m.pw", "new.csv").output
    assert said.index("The estimate of impurity was off by") < said.index("Scored")
    unchecked = sensor.diagnose(new.select(new.tags[:-1])).verdict()
    assert "was not checked" in unchecked.detail


def test_refusals(cli):
    pw.write_table(HISTORY[:100], "short.csv")
    train = "train", "short.csv", "-o", "m.pw", "-d", "pls"
    assert "--set targets=" in cli(*train, status=2).output
    assert "9 lab values" in cli(*train, "--set", "targets=impurity", status=2).output


def test_none_is_a_way_to_follow_on_the_command_line_too(cli):
    pw.write_table(HISTORY[:400], "a.csv")
    settings = "--set", "targets=impurity", "--set", "follows=none", "--set", "lags=0"
    assert "does not follow" in cli("train", "a.csv", "-o", "m.pw", "-d", "pls", *settings).output


def test_the_report(sensor):
    page = sensor.diagnose(NEW).html()
    assert "impurity: estimate against lab" in page and "wild, at the edge" in page


def test_the_interval_allows_for_a_slow_dead_input_beyond_the_range_that_was_seen(data):
    history, new = np.loadtxt(data / "tep/d00.dat").T, np.loadtxt(data / "tep/d00_te.dat")
    columns = [*range(22), *range(41, 52)]
    names = tuple(f"x{column + 1}" for column in columns)
    model = PLS(targets=["x7"], lab_delay=5).fit(pw.Table(history[:, columns], names))
    new[200:, 12] = np.nan
    scores = model.score(pw.Table(new[:, columns], names))
    assert inside(scores, new[:, 6], "x7")[200:].mean() > 0.9
