"""What is known about vendors' exports of prices and rates. To add a vendor, add an entry to `VENDORS`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from firmrisk.data.tables.layout.aliases import heading_key


@dataclass(frozen=True, eq=False)
class Vendor:
    """The habits of one kind of export. Patterns match whole headings in lower case, without spaces or punctuation.

    signs: patterns that must each match a heading for a file to be taken for this vendor's.
    columns: its headings for our columns, the preferred one first.
    units: the unit of the columns whose heading matches a pattern.
    decimals: the most decimals that it gives to a rate. Small rates with more have been converted already.
    adjusted: its closing prices are already adjusted for splits.
    signed_prices: a minus sign before a price only marks it as the mean of bid and ask.
    """

    name: str
    signs: Sequence[str]
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimals: int = 0
    adjusted: bool = False
    signed_prices: bool = False

    def unit_of(self, heading: str) -> str | None:
        key = heading_key(heading)
        return next((unit for pattern, unit in self.units.items() if re.fullmatch(pattern, key)), None)


_FRED_RATES = r"(?:d?gs|d?tb|wgs|wtb|dfii)\d+(?:mo|ms|yr)?|dff|fedfunds|effr|sofr|ir(?:ltlt|3tib|stci)01[a-z]{3}156n"
_TERM = r"\d\d?(?:mo|month|yr)"
_JGB_TERM = r"\d\d?[年y]"
_BOE_RATES = r"iu[dmqa][a-z0-9]{4,5}"

VENDORS = (
    # Share prices and accounts.
    Vendor(
        "CRSP",
        ["permno|shrout|cfacpr|dlyprc|mthprc|dlycap|mthcap"],
        {
            "date": ["DlyCalDt", "MthCalDt"],
            "price": ["PRC", "DlyPrc", "MthPrc"],
            "shares": ["SHROUT"],
            "equity": ["DlyCap", "MthCap"],
            "split": ["CFACSHR", "DlyCumFacShr", "CFACPR", "DlyCumFacPr"],
        },
        {"shrout|dlycap|mthcap|tcap": "thousand"},
        signed_prices=True,
    ),
    Vendor(
        "Compustat",
        ["gvkey|datadate|csho[cq]?"],
        {
            "date": ["datadate"],
            "price": ["prccd", "prccm", "prccq"],
            "shares": ["cshoc", "cshom", "cshoq", "csho"],
            "split": ["ajexdi", "ajexm", "ajexq"],
        },
        {"(?:csho|mkvalt|lt|lct|dltt|dlc)q?": "million"},
    ),
    Vendor("Bloomberg", ["eqyshout"], {"shares": ["EQY_SH_OUT"]}, {"eqyshout": "million"}),
    Vendor("Tushare", ["tscode"], {"equity": ["total_mv"], "shares": ["total_share"]}, {"total(?:share|mv)": "万"}),
    Vendor("Datastream", ["nosh"], {"price": ["P", "UP"], "shares": ["NOSH"]}, {"nosh": "thousand", "mv": "million"}),
    Vendor("J-Quants", ["adjc", "adjfactor"], {"price": ["AdjC"], "traded_price": ["C"]}),
    Vendor("Alpha Vantage", ["4close"], {"price": ["5. adjusted close", "4. close"], "traded_price": ["4. close"],
                                         "split": ["8. split coefficient"]}),
    Vendor("Yahoo Finance", ["stocksplits"], adjusted=True),
    Vendor("Nasdaq", ["closelast"], adjusted=True),
    Vendor("Stooq", ["ticker", "per", "close"], adjusted=True),
    # Interest rates.
    Vendor("FRED", [_FRED_RATES], units={_FRED_RATES: "%"}, decimals=3),
    Vendor("FRED", ["observationdate"], units={r"(?!rate$)[a-z0-9]+": "%"}, decimals=3),
    Vendor("the Federal Reserve", ["rif[ls][a-z0-9]+"], units={"rif[ls][a-z0-9]+": "%"}, decimals=2),
    Vendor("the US Treasury", ["1yr", "10yr"], units={_TERM: "%"}, decimals=2),
    Vendor("Japan's Ministry of Finance", ["1[年y]", "9[年y]", "40[年y]"], units={_JGB_TERM: "%"}, decimals=3),
    Vendor("the Bank of England", [_BOE_RATES], units={"iu[dm]a?bedr": "%"}, decimals=2),
    Vendor("the Bank of England", [_BOE_RATES], units={r"(?!.*bedr)" + _BOE_RATES: "%"}, decimals=4),
    Vendor("SDMX", ["timeperiod", "obsvalue"], {"date": ["TIME_PERIOD"], "rate": ["OBS_VALUE"]}),
)  # fmt: skip


@lru_cache(maxsize=256)
def vendors_of(headings: tuple[str, ...], further: tuple[Vendor, ...]) -> tuple[Vendor, ...]:
    """The vendors whose signs are all among these headings."""
    keys = "\n".join(heading_key(heading) for heading in headings if len(heading) < 40)
    return tuple(
        vendor
        for vendor in (*VENDORS, *further)
        if all(re.search(f"^(?:{sign})$", keys, re.MULTILINE) for sign in vendor.signs)
    )
