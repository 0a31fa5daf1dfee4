"""Dates and clock times, as people write them, to microseconds."""

import datetime
import re
from typing import NamedTuple

SECOND = 1_000_000
DAY = 86_400 * SECOND
TIME_UNITS = {
    "ms": SECOND // 1000,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": DAY,
    "week": 7 * DAY,
    "year": DAY * 1461 // 4,
}
_UNIT_WORDS = {"millisecond": "ms", "sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d"}
_UNIT_WORDS |= {"wk": "week", "yr": "year", "y": "year"}

_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october")
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate((*_MONTHS, "november", "december"), 1) for length in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?:^(?P<minus>-)?|(?<=\d)T|,? )(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?P<fraction>[.,]\d+)? ?(?:(?P<half>[AP])\.?M\.?)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?")
# Where the year, the month and the day stand.
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}


def time_unit(word: str) -> int | None:
    """Its length in microseconds, if the word is a unit of time."""
    for spelling in (word.lower(), word.lower().removesuffix("s")):
        if length := TIME_UNITS.get(_UNIT_WORDS.get(spelling, spelling)):
            return length
    return None


class Written(NamedTuple):
    """`date` is the text before the clock time. `clock` counts from midnight, in UTC if a zone is given."""

    date: str
    clock: int
    has_zone: bool


def split_moment(text: str, minutes_first: bool) -> Written | None:
    """With `minutes_first`, a bare 12:30 is minutes and seconds. None if the clock time is impossible."""
    match = _CLOCK.search(text)
    if match is None:
        return Written(text, 0, False)
    date, first, second = text[: match.start()], int(match["first"]), int(match["second"])
    if match["half"]:
        if not 1 <= first <= 12:
            return None
        first = first % 12 + 12 * (match["half"] in "pP")
    if match["third"]:
        seconds = first * 3600 + second * 60 + int(match["third"])
    elif minutes_first and not date:
        seconds = first * 60 + second
    elif match["fraction"]:
        return None
    else:
        seconds = first * 3600 + second * 60
    if date and seconds > 86_400:
        return None
    clock = seconds * SECOND + round(float("0." + (match["fraction"] or ".")[1:]) * SECOND)
    if (zone := match["zone"]) and zone[0] in "+-":
        minutes = int(zone[1:3]) * 60 + (int(zone[-2:]) if len(zone) > 3 else 0)
        clock -= int(f"{zone[0]}1") * minutes * 60 * SECOND
    return Written(date, -clock if match["minus"] else clock, bool(zone))


def _in_its_century(year: int) -> int:
    """As POSIX reads a year of two digits."""
    return year + (2000 if year < 69 else 1900)


def date_readings(text: str) -> dict[str, int]:
    """The day's number under each order that can read the text. One that needs no order has it under them all."""
    match = _DATE.fullmatch(text.lower())
    if match is None:
        return {}
    parts, readings = match.groups(), {}
    for order, positions in _ORDERS.items():
        year, month, day = (parts[position] for position in positions)
        if year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2:
            full_year = int(year) if len(year) == 4 else _in_its_century(int(year))
            try:
                date = datetime.date(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day))
            except ValueError:
                continue
            readings[order] = date.toordinal()
    if len(readings) == 1 and (len(parts[0]) == 4 or not "".join(parts).isdecimal()):
        return dict.fromkeys(_ORDERS, *readings.values())
    return readings
