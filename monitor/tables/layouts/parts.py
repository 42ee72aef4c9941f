"""Times that are spread over several columns: year to second, AM or PM, and milliseconds."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from ...common.arrays import Bools, Floats
from ..cells import words
from ..cells.dates import DAY_ZERO, HALF_OF_DAY, is_clock
from ..cells.kinds import GROUPING
from ..cells.serials import as_numbers
from ..context import Context
from ..grid import Column, Grid, mask

Parts = dict[str, Column]

MIDNIGHT = r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$"
NAMES = {
    "year": words.vocabulary(
        "year yr yy yyyy jahr année año ano anno jaar år vuosi rok év yıl год 年 년"
    ),
    "month": words.vocabulary(
        """month mon mo mm monat mois mes mese maand månad måned kuukausi miesiąc měsíc hónap ay
        месяц 月 월"""
    ),
    "day": words.vocabulary("day dy dd tag jour día giorno dag päivä dzień den nap gün день 日 일"),
    "yearday": words.vocabulary("doy dayofyear yday jday julianday"),
    "hour": words.vocabulary(
        """hour hours hr hh hhmm hhmmss hrmn hourminute stunde heure hora ora uur timme tunti
        godzina hodina saat час 時 时 시"""
    ),
    "minute": words.vocabulary(
        """minute minutes min mi mm mn minuto minuut minut minuutti minuta perc dakika минута 分
        분"""
    ),
    "second": words.vocabulary(
        "second seconds sec ss sekunde seconde segundo secondo sekund sekunda saniye секунда 秒 초"
    ),
    "week": words.vocabulary("week weekno weekofyear woche kw semaine semana"),
    "weekday": words.vocabulary("weekday dayofweek dow wday wochentag"),
}
# The names of a column that holds the parts of a second, by the microseconds in its unit.
_FRACTIONS = {
    10**6: re.compile(r"s|sec(ond)?s?|sekunden?|fraction|(fract\w*|sub)sec(ond)?s?"),
    1000: re.compile(r"ms(ecs?)?|milli(tm|s|se[ck]\w*)|ミリ秒|毫秒|мс"),
    1: re.compile(r"[uμ]s(ecs?)?|mi[ck]ro(s|se[ck]\w*)|マイクロ秒|微秒|мкс"),
    0.001: re.compile(r"ns(ecs?)?|nano(s|se[ck]\w*)"),
}
# The same for a time since midnight, or since the start of a run.
_ELAPSED_UNITS = {
    1e3: words.vocabulary("ms msec millis milliseconds"),
    1e6: NAMES["second"] | words.vocabulary("s secs sekunden"),
    60e6: words.vocabulary("min mins minute minutes minuten"),
    3600e6: words.vocabulary("h hr hrs hours stunden"),
}
_AM_OR_PM = re.compile(HALF_OF_DAY)
# A clock may be named after its zone: UTC, MST, CEST, or LST for local standard time.
_ZONE_NAME = re.compile(r"(UTC|GMT)([+-][\d:]+)?|[A-Z]{1,2}[SDE]T|MES?Z")
# Columns searched for the parts of a time. They come first, and further on a tag may be named Min.
MOST_LEADING_COLUMNS = 20
# The share of rows with the stamp of the last, where a finer column is needed. Two a second give a
# half, and a doubled row far less.
_SHARING_SHARE = 0.25


def is_time_of_day(column: Column) -> bool:
    return column.is_text and words.mostly(column.sample(20), is_clock)


def date_parts(grid: Grid, context: Context) -> Parts:
    """Return the columns of year, month and day, or of year and day of the year; or none."""
    columns = [
        each for each in grid.columns[:MOST_LEADING_COLUMNS] if not context.is_wanted(each.name)
    ]
    for roles in (("year", "month", "day"), ("year", "yearday")):
        found = {role: each for each in columns[::-1] for role in roles if _is_named(each, role)}
        if len(found) == len(roles):
            return {role: found[role] for role in roles}
    return {}


def dates_from(parts: Parts) -> pl.Series:
    """Return the text of each row's date."""
    year = parts["year"].as_text().str.replace(r"^(69|[7-9]\d)$", "19${1}")
    year = year.str.zfill(2).str.replace(r"^\d\d$", "20${0}")
    if "yearday" in parts:
        text = year + "-" + parts["yearday"].as_text().str.zfill(3)
        return text.str.to_date("%Y-%j", strict=False).cast(pl.String).fill_null(text)
    month, day = (parts[role].as_text().str.zfill(2) for role in ("month", "day"))
    return year + "-" + month + "-" + day


def time_parts(dates: list[Column], near: list[Column], grid: Grid, context: Context) -> Parts:
    """Return the columns that give the time of day: one of `near`, and the finer ones after it."""
    hours = next((each for each in near if _is_hours(each, dates, context)), None)
    if hours is None:
        return {}
    parts = {"hour": hours}
    rest = [each for each in grid.columns[grid.columns.index(hours) + 1 :][:3] if each not in dates]
    for role in () if is_time_of_day(hours) else ("minute", "second"):
        if not rest or not _is_minutes_or_seconds(rest[0], role, context):
            break
        parts[role] = rest.pop(0)
    place = grid.columns.index(hours)
    for each in (*grid.columns[max(0, place - 1) : place], *rest[:1]):  # Korean puts it first
        if each.is_text and words.mostly(each.sample(20), _AM_OR_PM.fullmatch):
            parts["half"] = each
    return parts


def elapsed_unit(column: Column) -> float:
    """Return the microseconds in the unit that a column's name gives, or 0 if it gives none."""
    name = [*words.words(column.name), *words.words(column.unit)]
    units = {unit for unit, names in _ELAPSED_UNITS.items() if not names.isdisjoint(name)}
    return units.pop() if len(units) == 1 else 0


def counts_from(column: Column, stamps: list[Column], longest: float) -> bool:
    """Return whether a column counts up while the stamp stands, and starts anew with each stamp.

    The stamp is then a run's start, or a date. The count must stay below `longest` microseconds.
    """
    micro = as_numbers(column) * elapsed_unit(column)
    same, known = _as_before(stamps), np.isfinite(micro)
    if known.mean() <= 0.5 or not (0 <= micro[known].min() <= micro[known].max() <= longest):
        return False
    steps = np.diff(micro)
    within, across = (steps[rows & ~np.isnan(steps)] for rows in (same, ~same))
    if len(within) <= len(across) or (within <= 0).any() or (across >= 0).any():
        return False
    # A few rows within one minute also share a stamp that lacks its seconds.
    return bool(len(across) or within.sum() >= 60e6 or micro[known][0] <= within[0])


def names_a_fraction(column: Column) -> bool:
    name = _unit_name(column) if column.name else ""
    return any(names.fullmatch(name) for names in _FRACTIONS.values())


def beside_times(column: Column, stamps: Column) -> Column:
    """Return a column without any total under it, nor the thousands marks of 120,000 µs."""
    cells = column.cells
    if column.is_text and any(_FRACTIONS[n].fullmatch(_unit_name(column)) for n in (1, 0.001)):
        cells = cells.str.replace_all(rf"[.,{GROUPING}](\d{{3}})", "${1}")
    if stamps.is_text:
        cells = cells.set(stamps.cells.str.contains(r"^\D*$").fill_null(False), None)
    return replace(column, cells=cells)


def fraction_unit(column: Column) -> float:
    """Return the microseconds in a unit of a column that may hold parts of a second, or else 0."""
    if column.cells.dtype.is_temporal() or column.is_empty:
        return 0
    name = _unit_name(column)
    unit = next((unit for unit, names in _FRACTIONS.items() if names.fullmatch(name)), 0)
    if column.name and not unit:
        return 0
    if not np.isfinite(numbers := as_numbers(column)).any():
        return 0
    numbers = np.nan_to_num(numbers)
    unit = unit or (1000 if numbers.max() < 1000 else 1)
    fits = numbers < 60 if unit == 10**6 else (numbers * unit < 1e6) & (numbers % 1 == 0)
    return unit if (fits & (numbers >= 0)).all() else 0


def is_fraction(column: Column, stamps: list[Column], context: Context, is_near: bool) -> bool:
    """Return whether a column holds parts of a second, or the seconds that the stamps lack."""
    if context.is_wanted(column.name) or not (unit := fraction_unit(column)):
        return False
    micro, name = np.nan_to_num(as_numbers(column)) * unit, _unit_name(column)
    steps = np.diff(micro) % 1e6
    if not is_near and not (steps.any() and _rises(micro, stamps)):
        return False
    if not column.name:  # then it must go round the second evenly, as no number of a tag does
        is_even = len(steps) > 3 and np.ptp(steps) < steps.min() and (np.diff(micro) < 0).any()
        return bool(is_even) and _have_repeats(stamps)
    if micro.max() >= 1e6:
        colons = {cell.count(":") for each in stamps for cell in each.sample(5)}
        return max(colons) == 1 and len(name) > 1 and column.name != "SEC"
    # MS, SEC and µS may be tags, and so may a fraction or a time of a few ms. They need proof.
    is_sure = column.name == "ms" or (len(name) > 2 and unit < 1e6) or bool(re.search(".sec", name))
    is_sure |= unit <= 1 and (words.is_time_name(column.name) or micro.max() >= 1e5)
    is_constant = not np.ptp(micro) and (unit < 1e6 or not micro.any())
    return bool(is_sure or is_constant or _rises(micro, stamps))


def _unit_name(column: Column) -> str:
    """Return ``ms`` for ``ms``, ``Time (ms)``, and a ``Time`` whose unit is ms."""
    own = (word for word in words.words(column.name) if word not in words.TIME)
    return "".join(own) or words.key(column.unit)


def _as_before(stamps: list[Column]) -> Bools:
    """Return for each row but the first whether it has the stamp of the row before."""
    return np.logical_and.reduce([mask(each.cells == each.cells.shift())[1:] for each in stamps])


def _rises(micro: Floats, stamps: list[Column]) -> bool:
    """Return whether many rows share their stamp, and the numbers run one way among those."""
    same = _as_before(stamps)
    steps = np.diff(micro)[same]
    is_common = len(steps) >= _SHARING_SHARE * len(same)
    return is_common and bool((steps >= 0).all() or (steps <= 0).all())


def joined(dates: pl.Series, parts: Parts) -> pl.Series:
    """Return stamps from a date and a time of day. A date may be left out until it changes."""
    if dates.dtype.is_temporal():
        dates = dates.dt.to_string("%Y-%m-%d")
    dates = dates.str.replace(MIDNIGHT, "")
    hours = _times_of_day(parts)
    if "half" in parts:
        hours = hours + " " + parts["half"].as_text()
    return (dates.forward_fill() + " " + hours).fill_null(dates.str.replace(r"^\d.*", "${0} ?"))


def _times_of_day(parts: Parts) -> pl.Series:
    clock = parts["hour"]
    if "minute" in parts:
        text = clock.as_text() + ":" + parts["minute"].as_text()
        if "second" in parts:
            text = text + ":" + parts["second"].as_text()
        return text
    if any(map(is_clock, clock.sample())):
        text = clock.as_text().str.replace(DAY_ZERO, "")
        return text.str.replace("^1900-01-01 00:00:00$", "24:00:00")
    numbers = as_numbers(clock)
    seconds = pl.Series(_seconds(numbers, words.key(clock.name)), nan_to_null=True)
    seconds = seconds.cast(pl.Int64, strict=False)
    hour, minute, second = (
        part.cast(pl.String) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
    )
    return hour + ":" + minute + ":" + second


def _seconds(numbers: Floats, name: str) -> Floats:
    """Return the seconds since midnight for 0.979, 23.5, 23.30, 2330 or 233000."""
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    largest = np.nanmax(numbers, initial=0)
    hundredths = np.round(np.nan_to_num(numbers) % 1 * 100, 6)
    if name not in ("hhmm", "hhmmss", "hrmn", "hourminute"):
        if largest < 1 or (largest == 1 and hundredths.any()):
            return np.round(numbers * 86400)
        if largest <= 24:
            if (hundredths % 50 == 0).all() or (hundredths >= 60).any() or (hundredths % 1).any():
                return np.round(numbers * 3600)
            numbers = np.round(numbers * 100)
    numbers = numbers * (100 if largest <= 2400 and name != "hhmmss" else 1)
    return numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def _is_named(column: Column, role: str) -> bool:
    return words.key(column.name) in NAMES[role]


def _have_repeats(columns: list[Column]) -> bool:
    """Return whether the columns leave some rows to be told apart by a finer one."""
    frame = pl.DataFrame({str(each.position): each.cells for each in columns})
    return frame.n_unique() < frame.height or frame.height == 1


def _is_hours(column: Column, dates: list[Column], context: Context) -> bool:
    if is_time_of_day(column):
        return True
    name = words.key(column.name)
    if context.is_wanted(column.name):
        return False
    if name not in words.TIME | NAMES["hour"]:
        return column.position == dates[-1].position + 1 and _runs_like_a_clock(column, dates)
    if column.is_empty or (name in {*words.ALSO_TAGS, "hours"} and not _have_repeats(dates)):
        return False
    numbers = as_numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers) or numbers.min() < 0:
        return False
    if numbers.max() <= 24:
        return True
    is_digits = (numbers % 1 == 0).all() and (name not in words.ALSO_TAGS or numbers.max() > 100)
    return bool(is_digits and numbers.max() <= 240000)


def _runs_like_a_clock(column: Column, dates: list[Column]) -> bool:
    """Return whether numbers such as 950, 1000 and 1010 tell the rows of each day apart."""
    numbers = as_numbers(column) if not column.cells.dtype.is_temporal() else np.array([-1.0])
    if not ((numbers % 1 == 0) & (numbers >= 0) & (numbers % 100 < 60) & (numbers <= 240000)).all():
        return False
    if not _have_repeats(dates):
        return False
    steps = np.diff(_seconds(numbers, ""))
    rises = (steps >= 0).sum() > 2 * (steps < 0).sum() or not len(steps)
    if _ZONE_NAME.fullmatch(column.name):
        return bool(rises)
    # Under another name it must pass an hour evenly, as no count or reading does.
    forward = steps > 0
    is_even = forward.any() and (steps == np.median(steps[forward])).mean() > 0.5
    passes = numbers.max() >= 100 and len(np.unique(np.diff(numbers)[forward])) > 1
    is_padded = column.is_text and all(len(cell) in (4, 6) for cell in column.sample())
    is_bare = not column.name and (is_padded or numbers.max() >= 100)
    return bool(rises and is_even and (is_bare or (passes and np.ptp(steps[forward]) == 0)))


def _is_minutes_or_seconds(column: Column, role: str, context: Context) -> bool:
    """Return whether a column is named like minutes or seconds, and its numbers fit."""
    if not _is_named(column, role) or context.is_wanted(column.name) or column.is_empty:
        return False
    numbers = np.nan_to_num(as_numbers(column))
    is_whole = role == "second" or (numbers % 1 == 0).all()
    return bool(is_whole and ((numbers >= 0) & (numbers < 61)).all())
