"""Numbers and their units as people write them: "△1,200", "30%", "150億円", "200万トン"."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from iso4217 import Currency

Measure = Literal["", "money", "tonnes", "share"]

_CODES = (
    "AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JOD JPY KES KRW "
    "KWD KZT LKR MXN MYR NGN NOK NZD OMR PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD UYU VND ZAR "
    "IQD LYD TND"
)
_DOLLARS = "USD AUD CAD HKD NZD SGD TWD MXN CLP ARS COP"
# Each way of naming a currency, with the currencies that it may stand for, the usual one first.
# CP932 stores the yen sign where ASCII has the backslash.
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {
    "円": "JPY", "yen": "JPY", "¥": "JPY CNY", "\\": "JPY", "jp¥": "JPY", "$": _DOLLARS, "dollars": _DOLLARS,
    "dollar": _DOLLARS, "ドル": _DOLLARS, "us$": "USD", "usdollars": "USD", "米ドル": "USD", "a$": "AUD",
    "c$": "CAD", "hk$": "HKD", "nz$": "NZD", "s$": "SGD", "r$": "BRL", "£": "GBP", "pounds": "GBP",
    "ポンド": "GBP", "€": "EUR", "euro": "EUR", "euros": "EUR", "ユーロ": "EUR", "元": "CNY", "人民元": "CNY",
    "rmb": "CNY", "₩": "KRW", "₹": "INR", "zł": "PLN", "kr": "SEK NOK DKK ISK", "usdollar": "USD",
    "japaneseyen": "JPY", "日本円": "JPY", "sterling": "GBP", "poundsterling": "GBP", "britishpound": "GBP",
    "swissfranc": "CHF", "canadiandollar": "CAD", "australiandollar": "AUD", "yuan": "CNY", "人民币": "CNY",
    "美元": "USD", "원": "KRW", "rs": "INR PKR LKR", "rupees": "INR PKR LKR",
}  # fmt: skip
_POWERS = {
    "千": 3, "万": 4, "十万": 5, "百万": 6, "千万": 7, "億": 8, "十億": 9, "百億": 10, "千億": 11, "兆": 12,
    "thousand": 3, "thousands": 3, "k": 3, "000": 3, "000s": 3, "million": 6, "millions": 6, "m": 6, "mm": 6,
    "mn": 6, "mil": 6, "mio": 6, "billion": 9, "billions": 9, "bn": 9, "b": 9, "trillion": 12,
    "trillions": 12, "lakh": 5, "crore": 7, "100万": 6,
    "10億": 9, "1000": 3, "1,000": 3, "1.000": 3,
    "x1000": 3, "×1000": 3, "百": 2, "tsd": 3, "mrd": 9, "10thousand": 4,
    "100million": 8, "100millions": 8, "hundredmillion": 8, "hundredsmillions": 8, "mln": 6,
    "mld": 9, "tausend": 3, "millionen": 6, "milliarden": 9, "milliers": 3, "milliards": 9,
    "millones": 6, "migliaia": 3, "milioni": 6, "milhares": 3, "milhões": 6, "lakhs": 5, "crores": 7, "亿": 8, "천": 3,
    "백만": 6, "억": 8, "십억": 9, "": 0,
}  # fmt: skip
# Names of minor units, each with its currency if it has only one. ISO 4217 says how many make a whole.
_MINOR = dict.fromkeys(("minorunits", "minorunit", "fils", "paise", "paisa", "centavos", "centimes", "øre", "öre"), "")
_MINOR |= {"gbx": "gbp", "pence": "gbp", "p": "gbp", "penny": "gbp", "usx": "usd", "zac": "zar", "ila": "ils"}
_MINOR |= {"agorot": "ils", "kwf": "kwd", "baisa": "omr", "baiza": "omr", "millimes": "tnd", "cents": ""}
_MINOR_CODE = re.compile("|".join(code[:2] + code[2].lower() for code in _CODES.split()))
"""Exchanges write a minor unit as its currency's code with a small last letter: GBp, ZAr, KWd."""
_PER_CENT = ("%", "%pa", "percent", "pct", "pcpa", "percentperannum", "percentperyear", "パーセント")
_SHARES = dict.fromkeys(_PER_CENT, -2) | {"‰": -3, "bp": -4, "bps": -4, "basispoints": -4}
_SCALE_NAMES = {1.0: "", 1e3: " thousand", 1e6: " million", 1e9: " billion", 1e12: " trillion"}
_TONNES = re.compile(r"(.*?)(?:トン|(?:metric)?ton(?:ne)?s?|t)(?:-?co2-?(?:eq?)?)?(?:/(?:年|y|yr|year))?")

_DIGITS = r"(?:[0-9](?:[0-9.,' ]*[0-9])?[.]?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_WRITTEN = re.compile(rf"([^0-9]*?)({_DIGITS})(.*)", re.DOTALL)
_JAPANESE_PART = re.compile(r"([0-9][0-9,]*(?:\.[0-9]+)?)(千|百万|百)?(兆|億|万)?")
_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—―△▲", "-") | {"’": "'"})


@dataclass(frozen=True)
class MoneyUnit:
    """The unit of a study's amounts: `scale` whole units of an ISO 4217 `currency`."""

    currency: str
    scale: float = 1.0

    def __str__(self) -> str:
        return self.currency + _SCALE_NAMES.get(self.scale, f" {self.scale:.15g}")


@dataclass(frozen=True)
class Unit:
    """What the words beside a number say: "百万円" is money, in yen, times 10**6.

    A `minor` unit is as small as its currency makes it, so its `power` is only the usual one: see `power_in`.
    """

    measure: Measure = ""
    power: int = 0
    currency_word: str = ""
    minor: bool = False

    def power_in(self, currency: str) -> int:
        """The power of ten by which it is a multiple of the whole ``currency``."""
        return -minor_digits(currency) if self.minor else self.power

    @property
    def currencies(self) -> list[str]:
        return _CURRENCIES.get(self.currency_word, "").split()

    @property
    def fixes_scale(self) -> bool:
        """円 means whole yen, but a sign such as $ is also written before thousands and millions."""
        return bool(self.power) or self.currency_word == "円" or self.measure == "tonnes"

    def allows(self, currency: str) -> bool:
        """Whether it may be of ``currency``. Where only ratios matter, that is empty and allows any."""
        return not self.currency_word or not currency or currency in self.currencies


def minor_digits(currency: str) -> int:
    """The exponent of a currency in ISO 4217: 3 for KWD, 2 for USD and 0 for JPY. An unknown one has 2."""
    return next((each.exponent or 0 for each in Currency if each.code == currency), 2)


def rescale(value: float, power: int, scale: float = 1.0) -> float:
    """value * 10**power / scale, in decimal arithmetic so that "0.7%" is exactly 0.007."""
    if power == 0 and scale == 1:
        return value
    return float(Decimal(repr(value)).scaleb(power) / Decimal(repr(scale)))


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that the whole of `text` names, or None."""
    words = _MINOR_CODE.sub(r"\g<0> minor units", unicodedata.normalize("NFKC", text)).lower().translate(_SIGNS)
    word = re.sub(r"\b(?:in|of|en|de|di)\b|\bd'|[\s_']|\.(?!\d)", "", words)
    word = re.sub(r"(?<=.)(?:/|per)(?:share|株|(?:トン|tonne|ton|t)(?:-?co2e?)?)$", "", word)  # A price.
    word = re.sub(r"(?:shares|株|股)$", "", word)
    if word in _SHARES:
        return Unit("share", _SHARES[word])
    if word in _POWERS:
        return Unit("", _POWERS[word])
    for name, currency in _MINOR.items():
        for rest in (word.removeprefix(name), word.removesuffix(name)):
            rest = "usd" if rest == "us" else rest
            if word == name or (len(name) > 3 and rest != word and rest in _CURRENCIES):
                return Unit("money", -2, rest or currency, minor=name != "cents")
    if word in ("teur", "tusd", "tchf"):
        return Unit("money", 3, word[1:])
    for name in _CURRENCIES:
        for rest in (word.removeprefix(name), word.removesuffix(name)):
            if rest != word and rest in _POWERS:
                return Unit("money", _POWERS[rest], name)
    if word.startswith("kg") and _TONNES.fullmatch("t" + word[2:]):
        return Unit("tonnes", -3)
    if (match := _TONNES.fullmatch(word)) and (match[1] in _POWERS or match[1] == "g"):
        return Unit("tonnes", _POWERS.get(match[1], 9))
    return None


def parse_money_unit(text: str) -> MoneyUnit:
    """Read "JPY million", "USD", "JPY 1e8" or "百万円"."""
    plain = unicodedata.normalize("NFKC", text).strip()
    unit = parse_unit(plain)
    if unit and unit.currencies:
        return MoneyUnit(unit.currencies[0], 10.0 ** unit.power_in(unit.currencies[0]))
    if match := re.fullmatch(r"([A-Z]{3})(?:\s+(.+))?", plain):
        scale = parse_unit(match[2] or "")
        if scale and not scale.measure:
            return MoneyUnit(match[1], 10.0**scale.power)
        number = _plain(match[2].replace("_", ""), ".")
        if number is not None and 0 < number < math.inf:
            return MoneyUnit(match[1], number)
    raise ValueError(
        f"{text!r} is not a unit of money. Write a currency code, then thousand, million, billion or a "
        'number, as in "JPY million", "USD" or "JPY 1e8"'
    )


def split_number(text: str, decimal: str = ".") -> tuple[float, Unit]:
    """A written number and its unit, which is not yet applied: "▲1.5億円" gives -1.5 and 億円."""
    # NFKC would turn a footnote mark or a fraction into digits: "12²" is not 122.
    odd = not text.isascii() and re.search(r"[0-9０-９][²³¹⁰-⁹¼-¾①-⑳]|[①-⑳]", text)
    match = _WRITTEN.fullmatch(_sum_japanese(unicodedata.normalize("NFKC", text).translate(_SIGNS)))
    if match and not odd:
        before, after = match[1].strip(), match[3].strip()
        value = _plain(match[2], decimal)
        signs = "".join(re.findall(r"[-+()]", before)) + "0"
        signs += "".join(re.findall(r"[+()]|-(?!\s*co2)", after, re.IGNORECASE))
        unit = parse_unit(re.sub(r"[-+()]", "", f"{before} {after}"))
        leads = parse_unit(re.sub(r"[-+()]", "", before))
        fits = leads and (leads.measure == "money" or leads == Unit()) and not re.match(r"[\W_]*[0-9]|[,']", after)
        fits = fits and not (match[2].endswith(".") and after.startswith("-"))  # 120.- is a round 120.
        if value is not None and unit and fits and signs in ("0", "+0", "-0", "0-", "(0)"):
            if not math.isfinite(value * 10.0**unit.power):
                raise ValueError(f"{text!r} is too large to be a number")
            return (value if signs in ("0", "+0") else 0.0 - value), unit
    raise ValueError(f"{text!r} is not a number")


def _plain(digits: str, decimal: str) -> float | None:
    """Unsigned digits, in groups of three (or India's two and three) if they are grouped at all."""
    group = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    match = re.fullmatch(rf"({whole})(?:[{decimal}]([0-9]*))?([eE][-+]?[0-9]+)?", digits)
    if not match or not (match[1] or match[2]) or decimal in match[1]:
        return None
    return float(f"{re.sub(group, '', match[1]) or 0}.{match[2] or 0}{match[3] or ''}")


def _sum_japanese(text: str) -> str:
    """Add up an amount in several parts, such as 1億2,000万 or 3万5千, into ones of 万."""
    match = re.search(r"[0-9][0-9,.]*[千百]?[兆億万千](?:[0-9][0-9,.]*(?:百万|[千百]?[兆億万]?))+", text)
    if not match:
        return text
    total, ceiling = Decimal(0), Decimal("Infinity")
    parts = list(_JAPANESE_PART.finditer(match[0]))
    for part in parts:
        size = Decimal(10) ** sum(_POWERS[word or ""] for word in part.groups()[1:])
        digits = _plain(part[1], ".")
        if digits is None or Decimal(repr(digits)) * size >= ceiling:
            return text
        total, ceiling = total + Decimal(repr(digits)) * size, size
    if "".join(part[0] for part in parts) != match[0]:
        return text
    return f"{text[: match.start()]}{total.scaleb(-4):f}万{text[match.end() :]}"


def parse_number(text: str) -> float:
    """One number of a study, such as "1,200", "30%" or "△1,200". The decimal mark is a point."""
    value, unit = split_number(text)
    if unit.measure not in ("", "share"):
        raise ValueError(f"{text!r} is in {unit.measure}, where a plain number is needed")
    return rescale(value, unit.power)


def parse_money(text: str, unit: MoneyUnit) -> float:
    """An amount in `unit`. A bare number is in that unit already; "150億円" is converted."""
    value, stated = split_number(text)
    if stated.measure not in ("", "money"):
        raise ValueError(f"{text!r} is not an amount of money")
    if not stated.allows(unit.currency):
        raise ValueError(f"{text!r} is not in {unit.currency}, the study's currency. Convert it first")
    return value if stated == Unit() else rescale(value, stated.power_in(unit.currency), unit.scale)


def parse_tonnes(text: str) -> float:
    """A mass in tonnes, from "2,000,000", "200万トン" or "2 MtCO2e"."""
    value, unit = split_number(text)
    if unit.measure not in ("", "tonnes"):
        raise ValueError(f"{text!r} is not a mass in tonnes")
    return rescale(value, unit.power)
