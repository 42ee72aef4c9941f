"""A fleet from one table: how it is cut into assets, and one asset file for all."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import plantwatch as pw
from plantwatch.common.errors import PlantwatchError
from plantwatch.fleet import score_fleet, train_fleet
from plantwatch.fleet.reading import read_fleet
from plantwatch.fleet.slots import Slots
from plantwatch.fleet.splitting import file_name, matched, refuse_reading
from plantwatch.models import PCA
from plantwatch.simulations.pumps import simulate_pumps

OWN = ["speed", "flow", "power", "bearing"]
NAMES = {"P1": "007", "P2": "7.0", "P3": "hall/3"}


@pytest.fixture(scope="module")
def rows():
    return simulate_pumps(3, 60).with_columns(pl.col("pump").replace(NAMES))


def wide(rows, name):
    own = (
        each.select(pl.col(OWN).name.map(lambda tag, pump=pump: name(tag, pump)))
        for (pump,), each in rows.group_by("pump", maintain_order=True)
    )
    return pl.concat(
        [rows.select("time", "ambient").unique(maintain_order=True), *own], how="horizontal"
    )


LAYOUTS = {
    "by time": (lambda rows: rows, ["pump"], {}),
    "by asset, newest first": (
        lambda rows: rows.sort("pump", "time", descending=True),
        ["PUMP"],
        {},
    ),
    "shuffled": (lambda rows: rows.sample(fraction=1, shuffle=True, seed=0), ["pump"], {}),
    "aligned": (lambda rows: rows, ["pump"], {"time_step": "10min"}),
    "a line for each reading": (
        lambda rows: rows.unpivot(index=["time", "pump"], variable_name="tag"),
        ["pump"],
        {},
    ),
    "one tag's pattern": (lambda r: wide(r, lambda t, p: f"{t}_{p}"), ["flow_{asset}"], {}),
    "any tag": (lambda r: wide(r, lambda t, p: f"Site:{p}:{t}"), ["Site:{asset}:{tag}"], {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_each_asset_its_own_rows(rows, layout, tmp_path):
    change, by, reading = LAYOUTS[layout]
    change(rows).write_csv(tmp_path / "all.csv")
    parts = read_fleet(tmp_path / "all.csv", by, reading)
    assert set(parts.tables) == set(NAMES.values()) and parts.shared == ["ambient"]
    assert not parts.cautions
    for name, table in parts.tables.items():
        own = rows.filter(pl.col("pump") == name)
        assert np.array_equal(table.times, own["time"].to_numpy()) and not table.cautions
        assert np.array_equal(table.select(["ambient", *OWN]).values, own["ambient", *OWN])


def test_patterns_leave_the_weather_and_longer_numbers_alone():
    columns = [
        "AMBIENT_TEMPERATURE",
        "MODULE_TEMPERATURE",
        "WIND_10",
        "AC_1",
        "AC_11",
        "DC_1",
        "DC_11",
    ]
    assert matched(columns, ["AC_{asset}"]) == {
        "1": {"AC": "AC_1", "DC": "DC_1"},
        "11": {"AC": "AC_11", "DC": "DC_11"},
    }
    assert set(matched(columns, ["{tag}_{asset}"])) == {"1", "11"}


@pytest.mark.parametrize("name", ["../x", "a/b", "CON", "nul.txt", ".done", "x.", "a%2Fb", "a:b"])
def test_no_name_leaves_the_folder_or_is_refused_by_windows(name):
    own = file_name(name)
    assert own != name and not set(own) & set("/\\:") and own[0] != "." != own[-1]


def test_rows_of_loose_clocks_fall_into_one_slot_each():
    random, start = np.random.default_rng(0), np.datetime64("2025-01-01", "s")
    tables = {
        str(lag): pw.Table(
            np.ones((500, 1)),
            ["x"],
            start + (60 * np.arange(500) + lag + random.integers(-9, 9, 500)).astype("m8[s]"),
        )
        for lag in (-25, 0, 1, 3, 29)
    }
    keys, places = Slots.of(tables).rows(tables)
    assert len(keys) == 500 and all((each == np.arange(500)).all() for each in places.values())


def test_one_asset_file_with_exceptions_from_a_query(cli):
    rows = simulate_pumps(3, 400).with_columns(pl.col("pump").replace(NAMES))
    with closing(sqlite3.connect("plant.db")) as database, database:
        database.execute("CREATE TABLE pumps (time, pump, ambient, speed, flow, power, bearing)")
        lines = rows.with_columns(pl.col("time").cast(pl.String)).rows()
        database.executemany("INSERT INTO pumps VALUES (?, ?, ?, ?, ?, ?, ?)", lines)
    Path("pumps.toml").write_text(
        'by = "pump"\ninputs = ["speed"]\ndetector = "pca"\n'
        '[tags.flow]\nunit = "m³/h"\nhigh = 300\n'
        '[assets."hall/3"]\nignore = ["bearing"]\nalpha = 0.002\ntags.flow.high = 150\n',
        encoding="utf-8",
    )
    source = "sqlite:///plant.db", "--query", "pumps", "--workers", 1
    said = cli("fleet", "train", *source, "--asset", "pumps.toml", "-o", "models").stdout
    assert "taken as inputs: ambient" in said
    usual, odd = pw.load("models/007.pw"), pw.load("models/hall%2F3.pw")
    assert (usual.tags_.modelled, odd.tags_.modelled) == (OWN[1:], OWN[1:3])
    assert (usual.alpha, odd.alpha, odd.tags_.inputs) == (0.01, 0.002, ("ambient", "speed"))
    assert odd.asset_.tags == {"flow": {"unit": "m³/h", "high": 150}}
    cli(
        "fleet",
        "score",
        "models",
        *source,
        "-o",
        "out",
        "--no-reports",
        "--fail-on-alert",
        status=3,
    )
    assert pl.read_csv("out/summary.csv")["asset"][0] == "hall/3"
    assert set(pl.read_csv("out/alerts/hall%2F3.csv")["reason"]) == {"limit"}
    # The rows that an asset's model got are kept, and give the same scores by themselves.
    cli("score", "models/007.pw", "out/rows/007.parquet", "-o", "alone.csv")
    assert Path("alone.csv").read_bytes() == Path("out/007.csv").read_bytes()


def test_assets_without_a_model_or_rows_are_told_of(rows, tmp_path):
    train_fleet(rows.filter(pl.col("pump") != "7.0"), tmp_path, PCA(), by="pump", workers=1)
    named = pl.when(pl.int_range(pl.len()) > 0).then("pump")
    later = rows.filter(pl.col("pump") != "007").with_columns(named)
    summary = score_fleet(tmp_path, later, tmp_path / "out", reports=False, workers=1)
    assert [each.asset for each in summary.having("failed", "no data")] == ["7.0", "007"]
    assert summary.notes == ["Left out 1 row in which pump names no asset."]


@pytest.mark.parametrize(
    ("arguments", "asset", "message"),
    [
        ([], "", "say with --by what names the assets"),
        (["--by", "pumps"], "", "Did you mean pump?"),
        (["--by", "x_{asset}"], "", "No tag fits x_{asset}"),
        (["--by", "{asset}"], "", "with {asset} once in it"),
        (["--by", "pump", "--by", "flow"], "", "takes one column"),
        (["--by", "case"], "", "differ only in case"),
        (["--by", "site", "--sisters"], "", "needs two assets or more"),
        (["--by", "pump"], "\n[assets.8]\nalpha = 0.1", "line 2: The fleet has no asset 8"),
        (
            ["--by", "pump"],
            "[assets.007]\ndetector = 'pca'",
            "line 2: detector holds for the whole",
        ),
        (["--by", "pump"], "[assets.007]\nignor = ['flow']", "Did you mean ignore?"),
        (["--by", "pump"], "[assets.007]\ntags.flow.side = 'up'", "line 1: side is 'up'"),
    ],
)
def test_refusals(cli, rows, arguments, asset, message):
    case = pl.Series(["a", "A"] * (len(rows) // 2))
    rows.with_columns(case=case, site=pl.lit("north")).write_csv("all.csv")
    Path("a.toml").write_text(asset, encoding="utf-8")
    said = cli("fleet", "train", "all.csv", "-o", "m", "--asset", "a.toml", *arguments, status=2)
    assert message in " ".join(said.output.split())


def test_a_tag_that_begins_as_one_assets_do_is_not_shared():
    columns = [*(f"Z{n}.oxygen" for n in "6789"), "Z7.ammonia", "Z3.nitrate", "Z77.flow"]
    assert matched(columns, ["Z{asset}.oxygen"])["7"] == {
        "Z.oxygen": "Z7.oxygen",
        "Z.ammonia": "Z7.ammonia",
    }


def test_two_patterns_that_give_one_name_do_not_rest_on_the_order_of_the_columns():
    columns = [
        f"{unit}_{n}_{tag}"
        for unit, tag in [("bio", "level"), ("mbr", "level"), ("bio", "do")]
        for n in "12"
    ]
    for given in (columns, columns[::-1]):
        found = matched(given, ["bio_{asset}_{tag}", "mbr_{asset}_{tag}"])["1"]
        assert found == {"bio_level": "bio_1_level", "mbr_level": "mbr_1_level", "do": "bio_1_do"}


def test_one_mistake_is_told_once_for_all_assets(pumps, cli):
    models, _, rows = pumps
    rows.drop("row", "ambient").write_csv("short.csv")
    result = cli(
        "fleet", "score", models, "short.csv", "-o", "out", "--workers", 1, status=2
    ).output
    assert result.count("lacks 1 tag") == 1 and "P1, P2, P3, P4, P5 and P6: " in result


def test_a_reading_does_not_name_the_assets_but_numbers_with_decimals_may(tmp_path):
    rows = simulate_pumps(24, 30)
    for digits in (1, 4):
        with pytest.raises(PlantwatchError, match="bearing looks like a reading"):
            train_fleet(rows.with_columns(pl.col("bearing").round(digits)), tmp_path, by="bearing")
    numbered = rows.with_columns(pl.col("pump").str.replace("P", "1."))
    tables = read_fleet(numbered, ["pump"], {}).tables
    refuse_reading("pump", tables)
    assert len(tables) == 24
