"""Quality flags: each convention's verdicts, and how one is shared and remembered."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import plantwatch as pw
from plantwatch.live.watcher import Watcher
from plantwatch.models import PCA
from plantwatch.tables.cells.conventions import CONVENTIONS
from plantwatch.tables.options import QUALITY_CODES

from .samples import read, refusal

UA_BAD, UA_UNCERTAIN = "0x80050000", "0x40920000"


def wide(name, *columns):
    """Return a file with a tag for each list of flags. `name` has {} for the tag."""
    names = [f"T{n},{name.format(f'T{n}')}" for n in range(len(columns))]
    rows = [
        f"2025-03-17 06:{row:02}," + ",".join(f'{row}.5,"{flag}"' for flag in flags)
        for row, flags in enumerate(zip(*columns, strict=True))
    ]
    return "\n".join(["time," + ",".join(names), *rows, ""])


def long(name, flags):
    rows = [f'T0,2025-03-17 06:{row:02},{row}.5,"{flag}"' for row, flag in enumerate(flags)]
    return "\n".join([f"tag,time,value,{name}", *rows, ""])


def kept(table, tag="T0"):
    return np.isfinite(table[tag]).tolist()


CASES = {
    "opc da": ("Quality", [192, 216, 195], [0, 24, 64, 88]),
    "profibus": ("Status", ["0x80", "0x8A", "0x8E", "0xA4"], ["0x00", "0x1C", "0x4F"]),
    "profibus alarms alone": ("Quality", [138, 142, 164], [28]),
    "ignition": ("Quality", [192], [0, 24, 403, 404, 500, 600, 900, -2147483136]),
    "opc ua": ("StatusCode", [0, "0x00960000", "0x00300000", "0x0600"], [UA_BAD, UA_UNCERTAIN]),
    "opc ua without faults": ("Quality", [0, 9830400, 1280, 1152], []),
    "opc ua with others' faults": ("Quality", [0], [UA_BAD, 24, 500, 600]),
    "niagara": (
        "Status",
        ["{ok}", "{overridden}", "{alarm,unackedAlarm}"],
        ["{fault}", "{down}", "{stale}", "{alarm,fault}", "{disabled}"],
    ),
}


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(("name", "good", "bad"), CASES.values(), ids=CASES)
def test_each_convention(layout, name, good, bad):
    table = read(long(name, good + bad) if layout == "long" else wide("{} " + name, good + bad))
    assert table.tags == ("T0",)
    assert kept(table) == [True] * len(good) + [False] * len(bad)
    assert not table.cautions


@pytest.mark.parametrize("text", [long("STATUS", [0, 4, 1, 5, 2, 6]), wide("{}::status", "041526")])
def test_ip21(text):
    assert kept(read(text)) == [True, True, False, False, False, False]


@pytest.mark.parametrize("name", ["{} Quality", "{}.Status"])
@pytest.mark.parametrize("flag", [24, 0, 4])
def test_a_tag_that_is_bad_throughout_is_judged_like_its_neighbours(name, flag):
    table = read(wide(name, [flag] * 4, [192] * 4))
    assert table.tags == ("T0", "T1")
    assert (kept(table), kept(table, "T1")) == ([False] * 4, [True] * 4)


def test_a_pumps_state_is_not_judged_like_its_neighbours():
    table = read(wide("{} Status", [0, 1, 1, 0], [192] * 4))
    assert table.tags == ("T0", "T0 Status", "T1")
    assert "T0 Status" in table.cautions[0]


def test_tags_with_times_of_their_own_share_a_convention():
    rows = [f"2025-03-17 06:0{n},1.5,0,2025-03-17 06:0{n},2.5,192\n" for n in range(4)]
    table = read("Time,A,Quality,Time,B,Quality\n" + "".join(rows))
    assert (kept(table, "A"), kept(table, "B")) == ([False] * 4, [True] * 4)


def test_files_that_are_read_together_share_a_convention():
    table = read(long("Quality", [0] * 4), long("Quality", [192] * 4).replace("T0", "T1"))
    assert (kept(table), kept(table, "T1")) == ([False] * 4, [True] * 4)
    assert not table.cautions


@pytest.mark.parametrize(("good", "bad"), [(192, 0), (192, 16), (0, 2), (3, 2), ("Good", "Held")])
def test_the_convention_is_remembered(good, bad):
    history = read(wide("{} Quality", [good] * 9 + [bad]))
    batch = read(wide("{} Quality", [bad] * 4), remembered=history.proven, expect=history.tags)
    assert kept(batch) == [False] * 4


def test_a_remembered_convention_gives_way_to_flags_that_it_cannot_have():
    history = read(wide("{} Quality", [0, UA_BAD]))
    assert kept(read(wide("{} Quality", [192, 0]), remembered=history.proven)) == [True, False]


def test_a_guess_is_never_silent():
    assert "good_quality=" in read(wide("{} Quality", [7] * 4)).cautions[0]
    assert "good_quality=" in refusal(wide("{} Quality", [24, 24, 24, 0]))
    assert kept(read(wide("{} Quality", [24] * 4))) == [False] * 4
    assert kept(read(wide("{} Quality", [0] * 4), quality_codes="opc-da")) == [False] * 4


@pytest.mark.parametrize("as_json", [False, True])
def test_live_rows_follow_the_models_convention(as_json):
    values = np.random.default_rng(0).normal(50, 1, (400, 1)) + np.zeros(3)
    values += np.random.default_rng(1).normal(0, 0.1, values.shape)
    header = "A,A Quality,B,B Quality,C,C Quality"
    rows = [",".join(f"{value:.3f},192" for value in row) for row in values]
    model = PCA().fit(read("\n".join([header, *rows, ""])))
    lines = [header, "0.0,0,50.1,0,50.1,0", "0.0,0,50.1,192,50.1,192"]
    if as_json:
        cell = '"{}": {{"value": {}, "quality": {}}}'
        lines = [
            "{" + ",".join(map(cell.format, "ABC", (0.0, 50.1, 50.1), (0, flag, flag))) + "}"
            for flag in (0, 192)
        ]
    said = []
    Watcher(model, report=said.append).feed([line.encode() for line in lines])
    assert [line[-14:] for line in said if "missing: " in line] == [
        "quality 0 (3).",
        "quality 0 (1).",
    ]


@pytest.mark.parametrize("state", ["Set to Bad", "Equip Fail", "Access Denied"])
def test_a_tag_in_one_of_pis_states_throughout_stays_a_tag(state):
    table = pw.read_table(io.StringIO(f"A,B\n1.5,{state}\n2.5,{state}\n"))
    assert_array_equal(table.values, [[1.5, np.nan], [2.5, np.nan]])


def test_the_option_takes_every_convention():
    assert tuple(CONVENTIONS) == QUALITY_CODES
