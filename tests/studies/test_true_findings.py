"""What `explore` says of pulsing tags, phase flags, quiet tags and drifts must fit their plots."""

import numpy as np

import plantwatch as pw
from plantwatch.contract.record import Upset
from plantwatch.models import PCA
from plantwatch.studies.exploration.health import examine
from plantwatch.studies.exploration.upsets import joined
from plantwatch.studies.stops import stop_condition

ROWS = np.arange(1200)


def noise(tags):
    return np.random.default_rng(0).normal(size=(len(ROWS), tags))


def test_a_blower_that_pulses_all_the_time_is_no_upset():
    values = noise(4)
    values[:, 0] += 100 * (ROWS % 3 == 0)
    assert not PCA().fit(values).training_.upsets


def test_the_flags_of_a_sequence_show_no_stop():
    values = 50 + noise(9)
    values[:, 0] *= ROWS % 10 < 6  # one of several pumps rests
    values[:, 5:] = np.column_stack([phase == ROWS % 10 for phase in range(4)])
    assert stop_condition(pw.Table(values, tuple("ABCDEFGHI"))) is None
    values[:100, :3] = 0
    assert stop_condition(pw.Table(values, tuple("ABCDEFGHI"))) == "B < 18"


def test_a_quiet_rounded_tag_is_not_called_compressed():
    quiet = (63 + np.sin(ROWS / 100)).round(0)
    quiet[500:570] = np.linspace(quiet[500], quiet[500] + 1, 70)  # a gap that the export bridged
    assert not [each for each in examine("T", quiet, ROWS, "", 1200).remarks if "compress" in each]


def test_upsets_that_touch_are_one():
    parts = [
        Upset(a, b, b - a + 1, "upset", [tag])
        for a, b, tag in [(5, 6, "A"), (7, 20, "B"), (22, 23, "A")]
    ]
    whole = joined(pw.Table(noise(2), ("A", "B")), parts)
    assert whole == [Upset(5, 20, 16, "upset", ["B"]), parts[2]]
