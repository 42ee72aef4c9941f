"""The words and numbers of a time stamp, apart from its time of day."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from .words import plain, vocabulary

CLOCK = r"(\d{1,2}):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?"
# What spreadsheets and databases put before a time of day that has no date.
DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01|30[./]12[./]1899|12/30/1899)[ T]"
# Stands for the time of day in a stamp, so that all stamps of one day become the same text.
CUT = "\x1f"

# AM and PM in other languages, after the Unicode CLDR. English is read as it stands.
_MORNING = (
    r"[Dd]op\.?|vorm\.?|de\.|ap\.|f\.?[mh]\.?|vm\.|p\.d\.|PD|PG|SA|ÖÖ|π\.?μ\.?|ΠΜ|дп|ДП|пр\.об\.|ص"
    r"|priešpiet|priekšp\.|ق\.ظ\.?|לפנה״צ|ก่อนเที่ยง|पूर्वाह्न|上午|午前|오전"
    r"|e paradites"
)
_AFTERNOON = (
    r"[Oo]dp\.?|pop\.|nachm\.?|du\.|ip\.|e\.?[mh]\.?|nm\.|m\.d\.|MD|PTG|CH|ÖS|μ\.?μ\.?|ΜΜ|пп|ПП"
    r"|сл\.об\.|م|popiet|pēcp\.|ب\.ظ\.?|אחה״צ|หลังเที่ยง|अपराह्न|下午|午後|오후"
    r"|e pasdites"
)
HALF_OF_DAY = rf"[AaPp]\.?\s?[Mm]\.?|{_MORNING}|{_AFTERNOON}"
_CLOCK_FIRST = (
    rf"(?:(?:{_MORNING}|{_AFTERNOON}) ?)?\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?(?:{HALF_OF_DAY}))?"
)
_DATE_LAST = r"\d{1,4}[./-] ?\w+[./-] ?\d{1,4}|\d{8}"

# Other spellings, each with the usual one. Both Python and polars read these patterns.
RESPELLINGS = (
    (r'^(?:L?DT#|D#|=")([^"]*)"?$', r"\1"),
    (r"^\[(.*)\]$", r"\1"),
    (rf"^({_CLOCK_FIRST})[\s,_/-]+({_DATE_LAST})$", r"\2 \1"),
    (r"^(\d\d?)[.-](\d\d)[.-](\d\d)[ _]+(\d\d?[./-]\d\d?[./-]\d{4})$", r"\4 \1:\2:\3"),
    (r"^(.*\d:\d\d) - \d+[./-]\d+[./-]\d+ [\d:]+", r"\1"),  # a period, known by its start
    (r"^(\d{4}-\d\d-\d\dT\d\d)(Z?)$", r"\1:00\2"),
    (r"^([^:]{6,} \d\d?) ?([AP]M)$", r"\1:00 \2"),
    (r"(\d) h (\d\d) min (\d\d) s", r"\1:\2:\3"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[Tt _-]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[Tt _-]?(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)($|[T ])", r"\1-\2-\3\4"),
    (r"(\d) ?[時时시] ?(\d\d?) ?[分분] ?(\d\d?) ?[秒초]", r"\1:\2:\3"),
    (r"(\d) ?[時时시h] ?(\d\d)[分분]?", r"\1:\2"),
    (r"^([^:]{6,}[ T_-]\d\d?)[.-](\d\d)[.-](\d\d)($|[ .,])", r"\1:\2:\3\4"),
    (r"^([^:]{6,}[ T_]\d\d?)\.(\d\d)($| )", r"\1:\2\3"),
    (rf"(:\d\d(?:[.,]\d+)?)\s?(?:A|{_MORNING})( [A-Z]+)?$", r"\1 AM\2"),
    (rf"(:\d\d(?:[.,]\d+)?)\s?(?:P|{_AFTERNOON})( [A-Z]+)?$", r"\1 PM\2"),
    (rf"([\s\d.日일])(?:{_MORNING})\s?(\d\d?:[\d:.,]+)", r"\1 \2 AM"),
    (rf"([\s\d.日일])(?:{_AFTERNOON})\s?(\d\d?:[\d:.,]+)", r"\1 \2 PM"),
    (r"^(\d\d?[A-Za-z]{3}\d{2,4}|\d\d?/[A-Za-z]{3}/\d{4}):", r"\1 "),
)

_MONTHS = """
january february march april may june july august september october november december
januar februar märz april mai juni juli august september oktober november dezember
jänner feber mrz april mai juni juli august september oktober november desember
janvier février mars avril mai juin juillet août septembre octobre novembre décembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
januari februari maart april mei juni juli augustus september oktober november december
januari februari mrt april maj juni juli augusti september oktober november december
stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada grudnia
styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień
ledna února března dubna května června července srpna září října listopadu prosince
január február március április május június július augusztus szeptember október november december
ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık
января февраля марта апреля мая июня июля августа сентября октября ноября декабря
январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь
січня лютого березня квітня травня червня липня серпня вересня жовтня листопада грудня
"""
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes
miércoles jueves viernes sábado domingo segunda terça quarta quinta sexta lunedì martedì mercoledì
giovedì venerdì sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
понедельник вторник среда четверг пятница суббота воскресенье пн вт ср чт пт сб вс"""
_FILLERS = vocabulary(
    "t de del of on at à às um uhr h kl klo ч г р r st nd rd th er feira 年 月 日 년 월 일"
)
_OFFSET = re.compile(r"(?:^|(?<=[\sMm]))(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?(?!\d)")
# A word that is not known may stand beside it too, so that the column is refused, and not dropped.
_TIME_OF_DAY = re.compile(
    rf"({DAY_ZERO}|\D\D ?|(?:{HALF_OF_DAY}) ?)?"
    r"\d\d?(:\d\d?(:\d\d?([.,:]\d+)?)?|\.\d\d\.\d\d([.,]\d+)?|h\d\d)"
    rf"\s?({HALF_OF_DAY}|[^\W\d]{{1,6}}\.|[^\0-\x7f]{{1,12}})? ?([A-Z]{{1,5}})?([+-][\d:]+)?"
)
_TWO_NUMBERS = re.compile(r"\d\D+\d|\d{8}")
_ZONE = re.compile(r"\b(?![AP]M\b)(?:[A-Z]{1,5}|[A-Z][a-z]+/[A-Z]\w+)\b")
# Characters. It leaves room for a weekday, a month and a zone in full, and skips long remarks.
LONGEST_STAMP = 80
# Two-digit years from this one on are in the 1900s, as in POSIX and `strptime`.
_CENTURY_PIVOT = 69


@dataclass(frozen=True)
class Date:
    """A date whose order may be unknown.

    Attributes:
        numbers: three, as written. A month's name has become its number.
        order: ``dmy``, ``mdy`` or ``ymd`` where the spelling shows it, else empty.
        named: whether the month was a name.
        half: 0 for AM, 12 for PM, None for a 24-hour clock.
        offset: the minutes east of UTC, where the stamp gives them.
        zone: a zone's name, which does not tell its offset for certain.
    """

    numbers: tuple[str, ...]
    order: str = ""
    named: bool = False
    half: int | None = None
    offset: int | None = None
    zone: str = ""

    def parts(self, order: str) -> tuple[int, int, int]:
        """Return the year, month and day, taking `order` where the spelling leaves it open."""
        year, month, day = (self.numbers[(self.order or order).index(part)] for part in "ymd")
        century = 0
        if len(year) <= 2:
            century = 2000 if int(year) < _CENTURY_PIVOT else 1900
        return century + int(year), int(month), int(day)


@cache
def _months() -> dict[str, int]:
    """Return the month for each name and each abbreviation of three letters or more."""
    months: dict[str, int] = {}
    for language in _MONTHS.strip().splitlines():
        names = plain(language).split()
        for number, name in enumerate(names, start=1):
            for short in (name[:length] for length in range(3, len(name) + 1)):
                if sum(other.startswith(short) for other in names) == 1:
                    months.setdefault(short, number)
    return months


@cache
def _weekdays() -> frozenset[str]:
    names = plain(_WEEKDAYS).split()
    return frozenset(name[:length] for name in names for length in range(2, len(name) + 1))


@lru_cache(maxsize=4096)
def read_date(text: str) -> Date | None:
    """Read a stamp in which `CUT` stands for the time of day, or return None if it is no date."""
    before, _, after = text.partition(CUT)
    offset, zone = None, ""
    after = re.sub(r"\(.*\)|\[.*\]", "", after)
    if match := _OFFSET.search(after):
        offset = int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0))
        after = after.replace(match[0], " ", 1)
    after = re.sub(r"(?i)\b([ap])\.\s?m\b\.?", r"\1m", after)
    if (match := _ZONE.search(after)) and plain(match[0]) not in _months():
        after = after.replace(match[0], " ", 1)
        if offset is None:
            offset, zone = (0, "") if match[0] in ("Z", "UTC", "GMT") else (None, match[0])

    rest = re.sub(r"\(.\)|星期.|周.", "", f"{before} {after}")
    if re.search(r"[^\w\s./,'\"-]", rest):
        return None
    numbers: list[str] = []
    month, half, year_first = None, None, bool(re.search("[年년]", rest))
    for token in re.findall(r"\d+|[^\W\d_]+", plain(rest)):
        if token.isdecimal():
            numbers.append(token)
        elif token in _months():
            month = _months()[token]  # the last, since Tuesday is also "mar"
        elif token in ("am", "pm"):
            half = 12 if token == "pm" else 0
        elif token not in _FILLERS and token not in _weekdays():
            return None
    if month is not None and len(numbers) == 2:
        numbers.insert(1, str(month))
    elif month is not None or len(numbers) != 3:
        return None
    if not any(map(int, numbers)):  # 0000-00-00, which MySQL and loggers write for no date
        return None
    first, middle, last = map(len, numbers)
    if middle > 2 or {first, last} - {1, 2, 4} or first == last == 4 or max(first, last) < 2:
        return None
    order = "ymd" if first == 4 or year_first else "dmy" if month and last == 4 else ""
    return Date(tuple(numbers), order, month is not None, half, offset, zone)


def respell(text: str) -> str:
    """Return a stamp in the usual spelling, by the rules in `RESPELLINGS`."""
    for pattern, usual in RESPELLINGS:
        text = re.sub(pattern, usual, text)
    return text


def is_stamp(text: str) -> bool:
    """Return whether `text` is spelled like a date, with or without a time of day."""
    if not 5 < len(text) < LONGEST_STAMP or not _TWO_NUMBERS.search(text):
        return False
    return read_date(re.sub(CLOCK, CUT, respell(text), count=1)) is not None


def is_clock(text: str) -> bool:
    """Return whether `text` is spelled like a time of day alone."""
    return bool(_TIME_OF_DAY.fullmatch(text))
