"""Columns whose heading or cells suggest that a table is not what it is read as."""

from __future__ import annotations

import re
import unicodedata
from difflib import get_close_matches

import pandas as pd
import pyarrow as pa

from firmrisk.data.tables.formats.grid import holds, matches
from firmrisk.data.tables.layout.aliases import heading_key, preferences
from firmrisk.data.tables.reading import Reading
from firmrisk.data.tables.spec import Column
from firmrisk.data.tables.values.cells import MISSING, Parsed

# "Rating date" and "share volume" speak of a column without being it.
_ABOUT_IT = {"date", "source", "agency", "outlook", "note", "notes", "traded", "volume", "change", "previous", "prev"}
_ABOUT_IT |= {"county", "country", "floor", "floors", "storeys", "stories", "soil", "id"}
_WORDS_FOR = {
    "count": {"n", "num", "nb", "freq", "cnt", "bldgs", "nbld", "nbldg"},
    "class": {"type", "typology", "taxonomy", "material"},
}
# Headings that often mean the column, but too often something else to be read as it.
_MAY_BE = {
    "count": "number, number of buildings, no of buildings, total, qty, quantity, "
    "frequency, weight, anzahl, nombre, numero, edifici, gebäude, 建物数, 戸数, 度数",
    "area": "town, city, village, comune, commune, gemeinde, municipio, municipality code, istat, ward, 市町村, 町丁目",
    "class": "structure, construction, vulnerability, 構造, 建物種別",
    "split": "af, multiplier, faktor, ratio, corporate action",
    "period": "wave, quarter, snapshot, window, vintage, as of",
    "months": "period length, 月数",
    "rating": "rank, class, risk class, credit grade, moody's, s&p, fitch, ランク, 評点",
    "pd": "edf, default rate, default prob, ausfallwahrscheinlichkeit, 倒産率",
    "lgd": "recovery, recovery rate, 回収率",
    "loading": "rho, correlation, asset correlation, 相関",
    "scenario": "case, pathway, ケース",
    "intensity_sd": "sd, std, sigma, stddev, uncertainty, 標準偏差",
}
_RATING = r"^(?:(?:A{1,3}|B{1,3}|C{1,3}|D)[-+]?|(?:Aaa|Aa|A|Baa|Ba|B|Caa)[123]?|NR)$"
_PERIOD = r"^\D{0,4}(?:\d\d?\D{1,2}){0,2}(?:19[5-9]|20[0-4])\d(?:\.0|\D.{0,16})?$"
_OTHER_MEASURE = re.compile(
    r"(?i)[(\[](?:each|per unit|unit|ytd|cumulative|(?:short|long).?term|lifetime|budget|forecast|prior year"
    r"|due|unpaid|incl?\.? ?(?:vat|gst|tax)|累計|予算|予想|前年|税込)[)\]]"
)
VOID = (
    "void, voided, cancelled, canceled, cancel, cancellation, deleted, delete, draft, rejected, declined, "
    "denied, failed, invalid, expired, lost, closed lost, refunded, reversed, returned, storno, storniert, entwurf, "
    "gelöscht, abgelehnt, annulé, annulée, brouillon, anulada, anulado, cancelada, cancelado, borrador, rascunho, "
    "annullata, annullato, bozza, geannuleerd, makulerad, anulowana, iptal, 已取消, 作废, 已作废, 草稿, 취소, 取消, "
    "取消し, 取り消し, 取消済, 取消済み, 削除, 削除済, 削除済み, 無効, キャンセル, キャンセル済, キャンセル済み, "
    "下書き, 失注, 却下, 破棄, 返金済, 返金済み, 返品済"
)  # fmt: skip
"""The words that mark a row as void."""
_FORECASTS = "forecast, budget, estimate, plan, projected, projection, 予想, 予算, 計画, 見込"
_UNREAL = frozenset(map(heading_key, f"{VOID}, {_FORECASTS}".split(", ")))
_TICKERS = ("ticker", "symbol", "code", "isin", "permno", "銘柄コード", "コード")


def warn_of_near_misses(reading: Reading) -> None:
    """Warn of a column that is not read and may be an absent one, or that mixes real figures with others."""
    header, layout, ref = reading.header, reading.header.layout, reading.ref
    absent = [column for column in layout.columns if column.name not in header.found and not column.required]
    absent = [column for column in absent if not column.auxiliary and column.kind not in ("date", "year")]
    if "date" in header.found:
        absent = [column for column in absent if column.name != "period"]
    for found in (each for each in layout.columns if each.name in header.found and each.name not in ref.columns):
        name, heading = found.name, header.heading(found.name)
        if found.auxiliary and (rivals := [at for at in header.suiting(found) if at in header.spare]):
            other = header.headings[rivals[0]]
            message = f"column {heading!r} is read as the {name}, and {other!r} is not."
            choices = ref.either("columns", [{name: heading}, {name: other}])
            reading.warn("rival_columns", message, f"Choose one, as in {choices}.")
        elif _OTHER_MEASURE.search(unicodedata.normalize("NFKC", heading)):
            message = f"column {heading!r} is read as the {name}, but may measure something else."
            reading.warn("other_measure", message, f"If it is right, write {ref.with_key('columns', {name: heading})}.")
    for index in () if layout.other_columns or (layout.conventions and not absent) else header.spare:
        heading, cells = header.headings[index], reading.text(index)
        if (layout.conventions and index in reading.consulted) or holds(cells, *MISSING, "0", "0.0", "0.00").all():
            continue
        ignoring = f"If not, write {ref.with_key('ignore', [heading])}."
        if column := next((each for each in absent if _resembles(heading, each) or _holds_like(cells, each)), None):
            message = f"column {heading!r} is not read, and the table has no {column.name}."
            naming = ref.with_key("columns", {column.name: heading})
            reading.warn("unread_column", message, f"If that is it, write {naming}. {ignoring}")
        elif layout.conventions or any(header.named(name) == [index] for name in ref.where):
            continue
        elif real := _real_among_others(cells):
            message = f"column {heading!r} marks some rows as forecasts or as void. They are used too."
            keeping = ref.with_key("where", {heading: real})
            reading.warn("mixed_rows", message, f"If they should not be, write {keeping}. {ignoring}")
        elif layout.defers_faults and heading_key(heading) in _TICKERS and len(cells.unique()) > 1:
            message = f"column {heading!r} names several shares. All are read as one."
            keeping = ref.with_key("where", {heading: cells[-1].as_py()})
            reading.warn("mixed_rows", message, f"If they are several firms, write {keeping}. {ignoring}")


def warn_of_values(reading: Reading, parsed: Parsed) -> None:
    """Warn of marks that take a default, and of fractions that state no unit and are as likely to be per cent."""
    cells, column = parsed.cells, parsed.cells.column
    if column.has_default and (marked := cells.only(holds(cells.text, *MISSING[1:]))):
        message = (
            f"column {cells.heading!r} has {marked.text[0].as_py()!r} and no value, first in row "
            f"{marked.positions[0] + reading.grid.first_row}. Such cells take the default."
        )
        reading.warn("no_value", message, "Fill them in, or empty them to confirm the default.")
    most = column.usually_below
    if most and not parsed.has_unit and (middle := pd.Series(parsed.values[parsed.values < 1]).median()) > most:
        message = f"the median of {cells.heading!r} is read as {middle:.0%}. It may mean {middle:g}%."
        choices = reading.ref.either("unit", [{column.name: "%"}, {column.name: "fraction"}])
        reading.warn("unit", message, f"Name the unit, as in {choices}.")


def _holds_like(cells: pa.Array, column: Column) -> bool:
    """Whether the cells could hardly be anything else, whatever their heading."""
    filled = cells.filter(~holds(cells, ""))
    if column.name == "period":
        return bool(matches(filled, _PERIOD).all()) and 1 < len(filled.unique()) <= len(filled) / 2
    if column.name == "rating":
        return bool(matches(filled, _RATING).all() and matches(filled, r"^.{2}").any())
    return False


def _real_among_others(cells: pa.Array) -> list[str]:
    """The texts that mark real rows, in a column of kinds where some other text does not."""
    texts = cells.unique()
    if len(texts) > max(10, len(cells) / 2):  # Names or figures, which tell no kind.
        return []
    real = [text for text in texts.to_pylist() if heading_key(text).lstrip("0123456789") not in _UNREAL]
    return real if len(real) < len(texts) else []


def _resembles(heading: str, column: Column) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200])).lower()
    words = set(re.findall(r"[a-z]+", spaced))
    key, names = heading_key(heading[:200]), list(preferences(column))
    if words & _ABOUT_IT or key.endswith("日"):
        return False
    if words & _WORDS_FOR.get(column.name, set()):
        return True
    if key in map(heading_key, _MAY_BE.get(column.name, column.name).split(", ")):
        return True
    own = column.name.split("_")
    if words >= set(own) or words >= {*own[:-1], f"{own[-1]}s"}:
        return True
    if any(len(name) > 1 and not name.isascii() and name in key for name in names):
        return True
    return len(key) > 3 and bool(get_close_matches(key, names, 1, 0.85))
