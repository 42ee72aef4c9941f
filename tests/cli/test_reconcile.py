import json
import re
from pathlib import Path

import polars as pl
import pytest

PLANT = """balances = ["F1 = F2 + F3", "F2 = F4", "F3 = F5", "F4 + F5 = F6", "F6 = G + H"]
[meters]
""" + "".join(f"F{number} = {{ sd = 1 }}\n" for number in range(1, 7))
ROWS = """F1,F2,F3,F4,F5,F6
101.91,64.45,34.65,64.20,36.44,98.88
101.91,68.45,34.65,64.20,36.44,98.88
101.91,,,,,98.88
"""


@pytest.fixture
def files(cli):
    Path("plant.toml").write_text(PLANT, encoding="utf-8")
    Path("data.csv").write_text(ROWS, encoding="utf-8")


def charts(path):
    page = Path(path).read_text(encoding="utf-8")
    return json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])


def test_each_row(cli, files):
    said = cli("reconcile", "plant.toml", "data.csv", "--each-row", "-o", "r.csv").output
    table = pl.read_csv("r.csv")
    assert table.columns[:3] == ["row", "F1", "F1_sd"]
    assert table["F1"].round(3).to_list() == [100.22, 100.232, 100.395]
    assert table["chi2"].round(2).to_list()[:2] == [6.41, 16.67]
    assert table["suspects"][1] == "F2" and not table["suspects"][0]
    assert table["G"].is_null().all() and table["F2"].is_null().to_list() == [False, False, True]
    assert "Unobservable, and so left empty: G and H." in said


@pytest.mark.parametrize("row", [1, 2, 3])
def test_one_row_is_a_period(cli, files, row):
    Path("one.csv").write_text("\n".join(ROWS.splitlines()[: row + 1 : row]), encoding="utf-8")
    cli("reconcile", "plant.toml", "one.csv", "-o", "r.csv", "--report", "r.html")
    assert pl.read_csv("r.csv")["F6"].to_list() == pytest.approx([100.3], abs=0.1)


def test_without_data_it_classifies(cli, files):
    said = cli("reconcile", "plant.toml").output
    assert "Unobservable (left empty): G and H." in said and "4 independent checks" in said
    assert "no data" in cli("reconcile", "plant.toml", "-o", "r.csv", status=2).output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data.csv", "plant.toml"], "plant file first"),
        (["none.toml", "data.csv"], "Check the path"),
        (["plant.toml", "data.csv", "-o", "data.csv"], "data.csv"),
        (["plant.toml", "data.csv", "--alpha", "2"], "alpha"),
        (["plant.toml", "data.csv", "--gross-errors", "all"], "eliminate"),
    ],
)
def test_bad_usage(cli, files, arguments, message):
    assert message in cli("reconcile", *arguments, status=2).output
    assert Path("data.csv").read_text(encoding="utf-8") == ROWS


def test_a_plant_that_never_settles_says_so(cli, files):
    rows = [f"{2 * k + 100},{k + 60},{k + 40},{k + 60},{k + 40},{2 * k + 100}" for k in range(300)]
    Path("ramp.csv").write_text("\n".join([ROWS.splitlines()[0], *rows]), encoding="utf-8")
    said = cli("reconcile", "plant.toml", "ramp.csv", "-o", "r.csv", "--report", "r.html").output
    assert "Few rows are steady" in said and len(pl.read_csv("r.csv")) == 0


def test_the_mill_demo_and_its_page(cli):
    said = cli("demo", "--mill", ".").output
    assert re.search(r"F7 reads \d+ m³/h high", said) and "F2 reads 0" in said
    shown = {"overview", "imbalances", "adjustments", "suspect-0", "suspect-1"}
    assert set(charts("mill.html")) == shown
    cli("demo", "--mill", ".")
    Path("mill.toml").write_text("# mine", encoding="utf-8")
    assert "would replace mill.toml" in cli("demo", "--mill", ".", status=2).output


def test_names_stay_text_in_the_page(cli):
    name = "<img src=x>"
    text = f'balances = ["A = \'{name}\'"]\n[meters]\nA = {{ sd = 1 }}\n"{name}" = {{ sd = 1 }}'
    Path("p.toml").write_text(text, encoding="utf-8")
    Path("d.csv").write_text(f"A,{name}\n1.5,90\n2.5,95\n", encoding="utf-8")
    cli("reconcile", "p.toml", "d.csv", "--each-row", "--report", "r.html")
    assert name not in Path("r.html").read_text(encoding="utf-8")
    assert name not in json.dumps(charts("r.html"))
