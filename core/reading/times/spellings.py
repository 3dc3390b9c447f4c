"""The ways of writing a date, as patterns that do not depend on the machine's locale or zone."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

from ...errors import ChronoKrigeError
from ..table import quoted

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_ZONE = r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)"
_HALF = r"(?P<half>[ap])\.?m\.?"
TIME_OF_DAY = (
    r"(?P<H>\d\d?)(?:[:.h]?(?P<M>\d\d)(?:[:.]?(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?|h)?"
    rf"(?: ?{_HALF})?(?: ?{_ZONE})?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CODES = {
    "Y": r"(?P<Y>\d{4})",
    "y": r"(?P<y>\d\d)",
    "m": r"(?P<m>\d\d?)",
    "b": r"(?P<b>[^\W\d_]{3,10})\.?",
    "d": r"(?P<d>\d\d?)(?:st|nd|rd|th)?",
    "j": r"(?P<j>\d{1,3})",
    "H": r"(?P<H>\d\d?)",
    "M": r"(?P<M>\d\d)",
    "S": r"(?P<S>\d\d)",
    "f": r"(?P<f>\d+)",
    "p": _HALF,
    "z": _ZONE,
    "a": r"[^\W\d_]+\.?",
    "%": "%",
}
_CODES |= {alias: _CODES[code] for alias, code in zip("BeIZA", "bdHza")}
_QT_CODES = {"yyyy": "%Y", "yy": "%y", "MMMM": "%b", "MMM": "%b", "MM": "%m", "M": "%m"}
_QT_CODES |= {"dddd": "%a", "ddd": "%a", "dd": "%d", "d": "%d", "HH": "%H", "H": "%H", "hh": "%H"}
_QT_CODES |= {"h": "%H", "mm": "%M", "ss": "%S", "zzz": "%f", "AP": "%p", "ap": "%p", "'": ""}


@dataclass(frozen=True)
class Spelling:
    """One way of writing a date. ``unit`` is the finest part of the calendar that it names."""

    name: str
    pattern: re.Pattern[str]
    unit: str = "day"

    def read(self, text: str) -> tuple[float, bool] | None:
        """Seconds since 1970 and whether an offset was given, or None if the text does not fit."""
        match = self.pattern.fullmatch(text)
        if match is None:
            return None
        parts = match.groupdict()
        try:
            return _day(parts) * 86_400 + seconds_of_day(parts), bool(parts.get("zone"))
        except (ValueError, KeyError):
            return None


def seconds_of_day(parts: dict[str, str]) -> float:
    """The matched time of day in UTC. ``24:00`` is the end of the day."""
    hour, minute, second = (int(parts.get(key) or 0) for key in "HMS")
    if half := parts.get("half"):
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second + float(f"0.{parts.get('f') or 0}")
    if minute > 59 or second > 60 or seconds > 86_400:
        raise ValueError(seconds)
    zone = (parts.get("zone") or "").upper().lstrip("ZUTCGM")
    if not zone:
        return seconds
    digits = zone[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    if hours > 14 or minutes > 59:
        raise ValueError(zone)
    return seconds - (hours * 3600 + minutes * 60) * (-1 if zone[0] == "-" else 1)


def _day(parts: dict[str, str]) -> int:
    year = int(parts["Y"]) if "Y" in parts else 1969 + (int(parts["y"]) - 69) % 100  # as in POSIX
    if "j" in parts:
        day = datetime.date(year, 1, 1).toordinal() + int(parts["j"]) - 1
        if datetime.date.fromordinal(day).year != year:
            raise ValueError(day)
        return day - _EPOCH
    if "W" in parts:
        date = datetime.date.fromisocalendar(year, int(parts["W"]), int(parts["u"] or 1))
        return date.toordinal() - _EPOCH
    if "q" in parts:
        month = 3 * int(parts["q"]) - 2
    else:
        month = MONTHS[parts["b"].lower()] if "b" in parts else int(parts.get("m", 1))
    return datetime.date(year, month, int(parts.get("d", 1))).toordinal() - _EPOCH


def _spelling(name: str, template: str, unit: str = "day") -> Spelling:
    pattern = re.sub(r"%(.)", lambda code: _CODES[code[1]], template)
    if unit == "day" and "<H>" not in pattern:
        pattern = rf"{_WEEKDAY}{pattern}(?:(?:[T_ ]|, | - | at ){TIME_OF_DAY}|Z)?"
    return Spelling(name, re.compile(pattern, re.IGNORECASE), unit)


def _codes(time_format: str) -> str:
    codes = " ".join(time_format.split())
    if "%" not in codes:
        codes = codes.replace("YY", "yy").replace("DD", "dd")
        if "h" not in codes.lower():
            codes = codes.replace("m", "M")
        codes = re.sub("|".join(_QT_CODES), lambda code: _QT_CODES[code[0]], codes)
    return codes.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").replace("%-", "%")


def digit_count(time_format: str) -> int:
    """The length of a date in a format of digits alone, such as ``%y%m%d``; else 0."""
    codes = _codes(time_format)
    digits = re.fullmatch("(%[YymdjHMS])+", codes)
    return len(codes) + 2 * codes.count("Y") + codes.count("j") if digits else 0


def from_format(time_format: str) -> Spelling:
    """A spelling from strptime codes (``%d/%m/%Y``) or QGIS's (``dd/MM/yyyy``)."""
    codes = _codes(time_format)
    used = set(re.findall(r"%(.)", codes))
    unit = "day" if used & set("dej") else "month" if used & set("mbB") else "year"
    complete = used & set("Yy") and (used & set("mbB") or not used & set("de"))
    try:
        if complete:
            return _spelling(time_format, re.escape(codes), unit)
    except (KeyError, re.error):
        pass
    raise ChronoKrigeError(
        f"TIME_FORMAT {quoted(time_format)} does not describe a date; write it like "
        "%d/%m/%Y %H:%M, with each of %Y %y %m %b %d %j %H %M %S %f %p %z at most once."
    )


_GAP = r"(?:[-/._ ]|[.,] )"
WORDED = (
    _spelling("year-month-day", rf"%Y{_GAP}%m{_GAP}%d"),
    _spelling("year-month-day", r"%Y ?[年년] ?%m ?[月월] ?%d ?[日일]"),
    _spelling("day/month/year", rf"%d{_GAP}%m{_GAP}%Y"),
    _spelling("month/day/year", rf"%m{_GAP}%d{_GAP}%Y"),
    _spelling("day/month/year", r"%d[-/.]%m[-/.]%y"),
    _spelling("month/day/year", r"%m[-/.]%d[-/.]%y"),
    _spelling("year/month/day", r"%y[-/.]%m[-/.]%d"),
    _spelling("day month year", rf"%d{_GAP}?(?:de )?%b{_GAP}?(?:de )?%Y"),
    _spelling("day month year", rf"%d{_GAP}?%b{_GAP}?%y"),
    _spelling("month day year", rf"%b{_GAP}%d(?:{_GAP}|,)%Y"),
    _spelling("year month day", rf"%Y{_GAP}%b{_GAP}%d"),
    _spelling("year-month-day", r"%Y(?P<m>\d\d)(?P<d>\d\d)"),
    _spelling("year-month-day", r"%Y(?P<m>\d\d)(?P<d>\d\d)(?P<H>\d\d):%M"),
    _spelling("year and day of the year", r"%Y[-_/ ](?P<j>\d{3})"),
    _spelling("year and ISO week", r"%Y-?W(?P<W>\d\d)(?:-?(?P<u>[1-7]))?", "week"),
    _spelling("year-month", r"%Y[-_/ M]%m", "month"),
    _spelling("month/year", r"%m[-_/]%Y", "month"),
    _spelling("month year", rf"%b{_GAP}?%Y", "month"),
    _spelling("year month", rf"%Y{_GAP}?%b", "month"),
    _spelling("year and quarter", r"%Y[-_ ]?Q(?P<q>[1-4])", "month"),
)
# Plain numbers are dates only in these years, so that a step number is seldom taken for one.
_YEAR = r"(?P<Y>1[7-9]\d\d|2[01]\d\d)"
_DAY = rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)"
DIGITS = (
    _spelling("years", _YEAR, "year"),
    _spelling("YYYYMM", rf"{_YEAR}(?P<m>\d\d)", "month"),
    _spelling("YYYYDDD", rf"{_YEAR}(?P<j>\d{{3}})"),
    _spelling("YYYYMMDD", rf"{_DAY}(?:(?P<H>\d\d)(?:%M%S?)?)?"),
)
