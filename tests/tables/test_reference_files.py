import numpy as np
import pytest
from tables.samples import EXPORTS, VALUES, assert_expected, said

from plantwatch import PlantwatchError, read_table

USUAL = sorted(path.name for path in EXPORTS.glob("[!.]*") if not path.name.startswith("odd_"))


def span(table):
    return [str(time)[:16] for time in table.times[[0, -1]]]


@pytest.mark.parametrize("name", USUAL)
def test_each_export_holds_the_expected_table(name):
    table = read_table(EXPORTS / name)
    assert_expected(table)
    assert sum(table.missing.values()) == 2
    assert not table.cautions


def test_units_and_descriptions_are_kept():
    for name in ("pi_datalink.xlsx", "excel_german.csv", "grafana.csv"):
        assert list(read_table(EXPORTS / name).units.values()) == ["m³/h", "°C", "kPa"]
    assert read_table(EXPORTS / "pi_datalink.xlsx").descriptions["TI-204"] == "Top temperature"


@pytest.mark.parametrize(
    ("name", "note"),
    [("odd_clock_change.csv", "clock went back"), ("odd_minute_stamps.csv", "Times repeat")],
)
def test_odd_times_keep_every_row_in_order(name, note):
    table = read_table(EXPORTS / name)
    np.testing.assert_array_equal(table.values, VALUES)
    assert note in said(table)


def test_day_or_month_needs_an_option():
    with pytest.raises(PlantwatchError, match=r"day and month.*date_order="):
        read_table(EXPORTS / "odd_day_or_month.csv")
    for order, day in (("dmy", "2025-03-04"), ("mdy", "2025-04-03")):
        table = read_table(EXPORTS / "odd_day_or_month.csv", date_order=order)
        assert span(table)[0] == f"{day}T08:00"


def test_petrobras(data):
    table = read_table(data / "petrobras" / "real_process_data.csv")
    assert table.shape == (3169, 108)
    assert (np.nanmax(table.values, axis=0) == np.nanmin(table.values, axis=0)).sum() == 14
    assert table.missing == {"Bad": 340, "Inp OutRange": 156, "Scan Timeout": 2}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_air_quality(data, suffix):
    table = read_table(data / "air_quality" / f"AirQualityUCI.{suffix}")
    assert table.shape == (9357, 13)
    assert span(table) == ["2004-03-10T18:00", "2005-04-04T14:00"]
    assert np.isnan(table["T"]).sum() == 366
    assert np.nanmean(table["T"]) == pytest.approx(18.318, abs=0.002)  # the CSV is rounded
    assert not (table.values == -200).any()


def test_campbell_logger(data):
    table = read_table(data / "loggers" / "MET_2015_11_11.dat")
    assert table.shape == (1351, 19)
    assert span(table) == ["2015-11-11T00:00", "2015-11-11T22:30"]
    assert table.left_out == {"RECORD": "a row counter"}


def test_solar_plant(data):
    table = read_table(data / "loggers" / "example_meas_data_aeheaders.csv")
    assert table.shape == (1440, 19)
    assert span(table) == ["1990-10-09T00:00", "1990-10-13T23:55"]
    assert table.units["Inverter 8, KW"] == "kW"


def test_tennessee_eastman(data):
    train, test = data / "tep" / "d00.dat", data / "tep" / "d01_te.dat"
    table = read_table(train)
    np.testing.assert_array_equal(table.values, np.loadtxt(train).T)
    assert "transpose=False" in table.cautions[0]
    assert read_table(train, transpose=False).shape == (52, 500)
    scored = read_table(test, remembered={"transpose": True}, expect=table.tags)
    np.testing.assert_array_equal(scored.values, np.loadtxt(test))


def test_skab_files_together(data):
    table = read_table(data / "skab" / "valve2" / "*.csv")
    assert len(table.tags) == 10
    assert len(table.starts) == 3
