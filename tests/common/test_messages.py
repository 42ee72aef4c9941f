"""Messages keep their codes wherever they go, and name options as their reader types them."""

import copy
import io
import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from watching import plant

import plantwatch as pw
from plantwatch.common.messages import (
    Message,
    Spelling,
    from_saved,
    on_command_line,
    option,
    reworded,
    spelled,
    to_saved,
)
from plantwatch.fleet import train_fleet
from plantwatch.models import PCA
from plantwatch.tables.chunks import in_chunks
from plantwatch.tables.inputs import as_table

MESSAGE = Message("frozen", "A and B froze.", tags=("A", "B"), rows=np.int64(3))


def through_json(message):
    return from_saved(json.loads(json.dumps(to_saved([message]))))[0]


@pytest.mark.parametrize(
    "carry", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each)), through_json]
)
def test_a_copy_has_the_code_and_the_facts(carry):
    again = carry(MESSAGE)
    assert (again, again.code, again.facts) == (MESSAGE, "frozen", {"tags": ("A", "B"), "rows": 3})


def test_plain_text_is_of_another_kind():
    assert through_json("From a plug-in.").code == from_saved(["Of old."])[0].code == "other"
    assert pw.PlantwatchWarning("From a plug-in.").code == "other"


def test_other_words_keep_the_code():
    longer = reworded(MESSAGE, f"In winter: {MESSAGE}", regime="winter")
    assert (longer.code, longer.facts) == ("frozen", MESSAGE.facts | {"regime": "winter"})


def test_a_warning_carries_its_message():
    table = plant()
    with pytest.warns(pw.PlantwatchWarning) as caught:
        as_table(pw.Table(table.values, table.tags, table.times[::-1]))
    assert [(each.message.code, each.message.facts) for each in caught] == [("rows_sorted", {})]


def test_the_spelling_holds_in_other_threads_and_then_ends():
    with ThreadPoolExecutor(1) as pool, on_command_line():
        assert pool.submit(option, "max_hold", "1d").result() == "--max-hold 1d"
    assert option("max_hold", "1d") == "max_hold='1d'"


def test_spellings_may_end_in_any_order():
    first, second = on_command_line(), spelled(Spelling(keys=["sort"]))
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert option("sort", True) == "sort = true"
    second.__exit__(None, None, None)
    assert option("sort", True) == "sort=True"


def test_the_service_names_keys_of_the_site_file(cli):
    pytest.importorskip("starlette")
    site = '[assets.a]\nmodel = "a.pw"\nsource = "a.csv"\ntime_step = "soon"\n'
    Path("site.toml").write_text(site, encoding="utf-8")
    assert "]: time_step cannot be 'soon'" in cli("serve", "site.toml", status=2).output


def with_codes(table, rows):
    table.values[rows, 0] = -9999
    return table


def test_a_fleets_workers_spell_as_their_caller_and_its_records_keep_the_codes(cli):
    Path("history").mkdir()
    for seed in (0, 1):
        pw.write_table(with_codes(plant(seed), [5, 50, 500]), f"history/{seed}.csv")
    cli("fleet", "train", "history", "-o", "flags", "-d", "pca", "--workers", 2)
    assert "give --missing none." in Path("flags/summary.csv").read_text(encoding="utf-8-sig")
    for reused in (False, True):
        for each in train_fleet("history", "keywords", PCA(), workers=2).outcomes:
            note = {note.code: note for note in each.notes}["missing_code"]
            assert (each.reused, note.facts["cells"]) == (reused, 3) and "missing='none'" in note


def test_several_files_keep_their_codes():
    files = (io.StringIO(f"time;a\n2025-05-0{day} 10:00;{a}\n") for day, a in ((1, "1,5"), (2, 2)))
    notes = {note.code: note for note in pw.read_table(*files).notes}
    assert notes["decimal_commas"] == "the open file: Numbers have decimal commas."


def test_what_chunks_say_is_merged_by_code(tmp_path, monkeypatch):
    monkeypatch.setattr("plantwatch.tables.chunks.LONG", 1000)
    monkeypatch.setattr("plantwatch.tables.chunk_sources.SIZE", 20_000)
    table = with_codes(plant(rows=3000), slice(None, None, 100))
    table.times[[1500, 2900]] = table.times[[1499, 2899]]
    pw.write_table(table, tmp_path / "long.csv")
    head = in_chunks(lambda chunks: list(chunks) and chunks.head, [tmp_path / "long.csv"])
    notes = {note.code: note for note in head.notes}
    assert len(notes) == len(head.notes) and "read_in_chunks" in notes
    assert notes["repeated_times"].endswith("There is more of that later on.")
    (caution,) = head.cautions
    assert (caution.code, caution.facts["cells"]) == ("missing_code", 30) and "(30 in" in caution
