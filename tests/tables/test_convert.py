import inspect
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from tables.samples import EXPORTS, PLAIN, assert_expected

from plantwatch import Table, read_table, write_table
from plantwatch.tables.options import Options

NAMES = ("=A1+1", "'=B", "-x", "@y", "a,b", 'say "c"', "[red]d\x1b[31m", "#1", "NA", "101")


def test_convert_writes_the_table_and_says_how_it_was_read(cli):
    result = cli("convert", EXPORTS / "excel_german.csv", "-o", "out.csv")
    assert Path("out.csv").read_text(encoding="utf-8") == PLAIN
    for words in ("12 rows of 3 tags", "cp1252", "semicolons", "day first", "#NV (2)"):
        assert words in result.stdout


def test_convert_in_a_pipe_writes_only_the_table(cli):
    assert cli("convert", "-", "-o", "-", input=PLAIN.replace(",", ";")).stdout == PLAIN


@pytest.mark.parametrize("name", ["out.parquet", "out.csv.gz", "out.tsv"])
def test_other_outputs_read_back(cli, name):
    cli("convert", EXPORTS / "pi_datalink.xlsx", "-o", name)
    table = read_table(name)
    assert_expected(table)
    assert table.units.get("TI-204") == ("°C" if name.endswith("parquet") else None)


@pytest.mark.parametrize("name", ["odd_clock_change.csv", "odd_minute_stamps.csv", "grafana.csv"])
def test_converting_again_changes_nothing(cli, name):
    once = cli("convert", EXPORTS / name, "-o", "-").stdout
    assert cli("convert", "-", "-o", "-", input=once).stdout == once


def test_row_numbers_survive(cli):
    once = cli("convert", "-", "-o", "-", "--from", 1, input="a,b\n1,2\n3,4\n5,\n").stdout
    assert once == "row,a,b\n1,3.0,4.0\n2,5.0,\n"
    assert cli("convert", "-", "-o", "-", input=once).stdout == once


def test_formulas_are_written_as_text_and_read_back(tmp_path):
    write_table(Table(np.ones((2, len(NAMES))), NAMES), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text(encoding="utf-8").startswith("row,'=A1+1,''=B,'-x,'@y,")
    assert read_table(tmp_path / "t.csv").tags == NAMES


def test_control_characters_are_spelled_out(cli):
    result = cli("convert", "-", "-o", "out.csv", input="a,[red]b\x1b[31m\n1.5,text\n")
    assert "[red]b\\x1b[31m" in result.stdout


def test_bad_input_exits_with_2_and_keeps_the_old_output(cli):
    Path("out.csv").write_text("old", encoding="utf-8")
    result = cli("convert", EXPORTS / "odd_day_or_month.csv", "-o", "out.csv", status=2)
    assert "--date-order" in result.stderr
    assert "overwrite" in cli("convert", "*.csv", "-o", "out.csv", status=2).stderr
    assert "format" in cli("convert", "out.csv", "-o", "out.xlsx", status=2).stderr
    assert Path("out.csv").read_text(encoding="utf-8") == "old"


def test_options_reach_the_reader(cli):
    options = ["--date-order", "mdy", "--header-line", 0, "--no-sort", "--missing", 41.5]
    result = cli("convert", EXPORTS / "odd_day_or_month.csv", "-o", "-", *options)
    assert result.stdout.startswith("time,x1,x2,x3\n2025-04-03T08:00:00,,88.25")


def test_every_option_is_in_python_the_command_line_and_the_manual(cli):
    usage = cli("convert", "--help").stdout
    manual = (Path(__file__).parents[2] / "docs" / "reading.md").read_text(encoding="utf-8")
    for option in fields(Options):
        assert option.name in inspect.signature(read_table).parameters
        flag = "--" + option.name.replace("_", "-")
        assert flag in usage
        assert flag in manual
