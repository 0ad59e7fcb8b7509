"""One date, in any of the spellings that ledgers and brokers use."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from firmrisk.data.tables.values.cells import Fault, shorten

# Each era's first year and its length. Forms went on using Heisei for years after it ended.
_ERAS = {"明治": (1868, 45), "大正": (1912, 15), "昭和": (1926, 64), "平成": (1989, 40), "令和": (2019, 99)}
_ERAS |= dict(zip("mtshr", list(_ERAS.values()), strict=True)) | {name[0]: era for name, era in _ERAS.items()}
_MONTH_NAMES = (
    "january januar janvier enero jän", "february februar février febrero", "march märz mrz mars marzo",
    "april avril abril", "may mai mayo", "june juni juin junio", "july juli juillet julio",
    "august août agosto", "september septembre septiembre", "october oktober octobre octubre",
    "november novembre noviembre", "december dezember décembre diciembre",
)  # fmt: skip
_WEEKDAY = re.compile(r"\([月火水木金土日]\)|[月火水木金土日]曜日?|\(?\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,)]*")
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?|(?<=日))(?:午[前後]\s*)?\d{1,2}(?::\d\d(?::\d\d(?:[.,]\d+)?)?|時(?:\d+分)?(?:\d+秒)?)"
    r"(?:\s*[ap]\.?m\.?)?(?:\s*[a-z]{1,4})?(?:\s*[-+]\d{1,2}(?::?\d\d)?)?$"
    r"|(?<=\d{8})t?\d{6}(?:z|[-+]\d{4})?$|(?<=\d{4}-\d\d-\d\d)(?:z|\s?[-+]\d\d:\d\d)$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_REMEDY = "Write it like 2014-12-01 or 2014-12"


class Day(NamedTuple):
    """A date, and which of its parts were written. The others are 1."""

    date: dt.date
    precision: str = "day"


class Period(NamedTuple):
    """A year, or its half or quarter number `part`, which is `months` long. A fiscal year goes by its own name."""

    year: int
    part: int = 1
    months: int = 12


def folded(text: str) -> str:
    """`text` in lower case, with ordinary digits, letters and hyphens."""
    return re.sub("[−‐–]", "-", unicodedata.normalize("NFKC", text).lower())


def named_period(text: str) -> Period | None:
    """The period of text such as 2016, FY16, 2016/17, 平成28年度, H28, Q4 16, 4Q16, 2016H1 or 2016年度下期."""
    plain = folded(text).replace("上半期", "上期").replace("下半期", "下期").replace("上期", "h1").replace("下期", "h2")
    plain = re.sub(r"第?([1-4])四半期", r"q\1", plain).removesuffix(".0")
    if year := _named_year(_unformatted(plain)):
        return Period(year)
    part, gap = r"(?P<part>q[1-4]|[1-4]q|[hs][12]|[12]h)", r"[-\s/_.:'’]*"
    for pattern in (rf"{part}{gap}(?P<year>.+)", rf"(?P<year>.+?){gap}{part}"):
        match = re.fullmatch(pattern, plain)
        if match and (year := _named_year(match["year"]) or _named_year(f"fy{match['year']}")):
            return Period(year, int(match["part"].strip("qhs")), 3 if "q" in match["part"] else 6)
    return None


def _unformatted(text: str) -> str:
    """A year without the marks that a spreadsheet's number format gives it, as in 2,016 or 2.016,00."""
    return re.sub(r"^([12])[,.'’ ]?([09]\d\d)(?:[.,]0+)?$", r"\1\2", text)


def _named_year(text: str) -> int:
    """The year of folded text, or else 0. Years such as 2016/17 go by the first. Two digits are 1950 to 2049."""
    text = text if re.search(r"\d[-/]", text) else _without_era(text)
    match = re.fullmatch(
        r"([fc]y[-\s]?['’]?|['’])?((?:1[6-9]|2[01])?\d\d)(?:[-/](\d\d|\d{4}))?\s*(年度?|[fc]y|a)?", text
    )
    if not match or (match[3] and (int(match[3]) - int(match[2])) % 100 != 1):
        return 0
    if len(match[2]) == 4:
        return int(match[2])
    return 1950 + (int(match[2]) - 50) % 100 if match[1] or match[3] or match[4] in ("fy", "cy") else 0


def readings(text: str) -> dict[str, Day]:
    """What `text` may mean: {"": day} if its form settles that, or else a day for each valid order."""
    if _ISO.fullmatch(text):  # Most dates; it spares them the patterns below.
        with suppress(ValueError):
            return {"": Day(dt.date.fromisoformat(text))}
    plain = folded(text)
    plain = _TIME.sub("", _WEEKDAY.sub(" ", plain).strip()).strip() if len(plain) < 80 else ""
    found = {}
    for order, parts in _candidates(plain).items():
        with suppress(ValueError):
            year, month, day = (*parts, 1, 1)[:3]
            found[order] = Day(dt.date(year, month, day), ("year", "month", "day")[len(parts) - 1])
    return found


def has_month(text: str) -> bool:
    """Whether `text` may be a day or a month, and not only a year."""
    return any(day.precision != "year" for day in readings(text).values())


def _without_era(text: str) -> str:
    """Folded text with the year of an era, such as h26, as 2014; or nothing if the era has no such year."""
    if match := re.fullmatch(rf"({'|'.join(_ERAS)})\.?\s*(元|\d\d?)(?!\d)(.*)", text):
        first, length = _ERAS[match[1]]
        year = 1 if match[2] == "元" else int(match[2])
        return f"{first + year - 1}{match[3]}" if 1 <= year <= length else ""
    return text


def _candidates(text: str) -> dict[str, tuple[int, ...]]:
    text = _without_era(text)
    if match := (
        re.fullmatch(r"(\d{3,4})\s*年\s*(?:(\d\d?)\s*月\s*(?:(\d\d?)\s*日|[期度分末]|末日)?)?", text)
        or re.fullmatch(r"(\d{4})(?:\s*[-/.m ]\s*(\d\d?)(?:\s*[-/. ]\s*(\d\d?)\.?|期)?)?", text)
        or re.fullmatch(r"(\d{3})(?:[-/](\d\d?)[-/](\d\d?))?", text)
        or re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)?(?:\.0)?", text)
    ):
        return {"": tuple(int(part) for part in match.groups() if part)}
    if re.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?", text):  # Excel's serial numbers, from 1927 to 2119.
        return {"": (_EXCEL_EPOCH + dt.timedelta(int(text[:5]))).timetuple()[:3]}
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return {"": (int(match[2]), int(match[1]))}
    if match := re.fullmatch(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d?)", text):
        a, b, c = match.groups()
        orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
        return {o: (_year(y), int(m), int(d)) for o, (y, m, d) in orders.items() if len(y) > 1 and len(d) < 3}
    return _with_month_name(text)


def _with_month_name(text: str) -> dict[str, tuple[int, ...]]:
    words = re.findall(r"\d+|[^\W\d]+|[^-/.,'\s]", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", " ", text))
    shape = "".join({1: "d", 2: "d", 4: "y"}.get(len(w), "?") if w.isdecimal() else "m" for w in words)
    if shape not in ("dmy", "mdy", "ymd", "my", "ym", "dmd", "mdd", "md"):
        return {}
    name = words[shape.index("m")]
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(w.startswith(name) for w in names.split())]
    year = words[shape.index("y") if "y" in shape else -1]
    if len(months) != 1 or len(name) < 3 or len(year) < 2:
        return {}
    day = (int(words[shape.index("d")]),) if len(shape) == 3 else ()
    return {"": (_year(year), months[0], *day)}


def _year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def not_a_date(text: str) -> Fault:
    """The fault of text with no reading. A range of dates is understood, but has no one date."""
    plain = unicodedata.normalize("NFKC", text)[:80]
    for mark in re.finditer(r"[-–—~〜]|\bto\b|から", plain):
        if has_month(plain[: mark.start()]) and has_month(plain[mark.end() :].removesuffix("まで")):
            return Fault(f"{shorten(text)} is a range of dates, not one date", _REMEDY, aside=True)
    return Fault(f"{shorten(text)} is not a date", _REMEDY)


def read_year(text: str) -> int:
    """A calendar or fiscal year: 2014, FY2014, 2014年度 or 平成26年, or the year of a date."""
    plain = re.sub(r"^[fc]y\s*|(?<=年)度$|(?<=^\d{4})\.0$", "", _unformatted(folded(text)))
    years = {day.date.year for day in readings(plain).values()}
    if len(years) != 1 or re.fullmatch(r"\d{5}|\d{4}\.\d+", plain):
        raise Fault(f"{shorten(text)} is not a year", "Write it like 2014")
    return years.pop()


def parse_day(value: object) -> dt.date:
    """A date in a study. A month alone stands for its first day."""
    if isinstance(value, float) and value % 1 and value < 10_000:
        raise ValueError(f"{value} is a number, not a date. {_REMEDY}, in quotation marks")
    days = {day.date for day in readings(str(value)).values() if day.precision != "year"}
    if len(days) > 1:
        raise ValueError(f"{value!r} could be {' or '.join(map(str, sorted(days)))}. {_REMEDY}")
    if not days:
        raise ValueError(str(not_a_date(str(value))))
    return days.pop()


def parse_month(value: object) -> str:
    """A month in a study, as "YYYY-MM". A full date stands for its month."""
    return parse_day(value).isoformat()[:7]
