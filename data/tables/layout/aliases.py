"""The usual headings of columns, in English and Japanese, and the commonest in other languages."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from firmrisk.data.tables.spec import Column
from firmrisk.data.units import parse_unit

# For each column, groups of headings. An earlier group is preferred; two of one group are ambiguous.
_USUAL = {
    "date": (
        "日付, 年月日, 日時, datetime, timestamp, datum, fecha, dates",
        "order date, 受注日, 受注年月日, 受注日付, 注文日",
        "invoice date, transaction date, posting date, payment date, sales date, trade date, trading date, "
        "document date, event date, report date, as of, as of date, period end, 取引日, 取引日付, "
        "取引年月日, 売上日, 売上日付, 計上日, 伝票日付, 伝票日, 請求日, 約定日, 基準日, 決算日, 期末日, "
        "発生日, 発生年月日",
        "month, year month, period, order month, 年月, 受注月, 受注年月, 計上月, 計上年月, 売上月, 決算期, "
        "月度",
        "day, data, time, 月",
        "observation date, txn date, doc date, issue date, billing date, created, created at, created date, "
        "fiscal date ending, belegdatum, rechnungsdatum, 納品日, 請求日付, 売上年月日, 売上計上日, 注文日時, 受注日時",
        "tran date, trans date, sale date, bill date, date of sale, time period, trad dt, date facture, "
        "date de facture, fecha factura, data fattura, factuurdatum, buchungsdatum, dato, 日期, 交易日期, 날짜, 일자",
    ),
    "year": ("年, 年度, 西暦, fiscal year, financial year, fy, jahr", "会計年度, 事業年度, 決算期"),
    "customer": (
        "client, buyer, 顧客, 得意先, 取引先, 客先, 販売先, 受注先, kunde",
        "customer name, client name, 顧客名, 得意先名, 取引先名, 客先名, 販売先名, 得意先名称, 取引先名称",
        "customer code, customer id, customer no, customer number, client id, client code, 顧客コード, "
        "顧客ID, 顧客番号, 得意先コード, 得意先CD, 取引先コード, 取引先CD",
        "counterparty, account name, company, company name, 会社名, 企業名, 社名, 請求先, row labels, "
        "行ラベル",
        "contact, contact name, customer full name, bill to, sold to, debtor, partner, kundenname, 請求先名, 顧客名称",
        "cliente, klant, kund, klient, debitor, sell to customer name, bill to name, party name, card name, 客户, "
        "客户名称, 거래처, 고객",
        "name",
    ),
    "amount": (
        "金額, betrag, amt",
        "order amount, order value, 受注額, 受注金額, 受注高, 注文金額",
        "net amount, net value, net sales, 税抜金額, 税抜額",
        "sales, sales amount, revenue, invoice amount, total amount, 売上, 売上高, 売上額, 売上金額, "
        "取引金額, 請求金額",
        "value, total, 合計金額",
        "line amount, line total, extended price, extended amount, 明細金額",
        "montant ht, total ht, nettobetrag, net, netto, imponibile, base imponible, untaxed amount, amount untaxed",
        "montant, importe, importo, valor, bedrag, belopp, beløb, kwota, umsatz, monto, 金额, 销售额, 금액, 매출액",
        "order total, invoice total, grand total, total price",
    ),
    "line_amount": (
        "line total, line net amount, line value, item total, item amount, extended price, extended amount, "
        "ext price, line amt, line net, 明細金額, 行金額, 明細小計, 商品金額",
    ),
    "quantity": (
        "qty, units sold, quantity ordered, order quantity, menge, 数量, 個数, 売上数量, 受注数量, 販売数量",
        "quantity sold, qty sold, qty ordered, order qty, qty shipped, quantity shipped, qty invoiced, "
        "invoiced quantity, quantité, qté, cantidad, quantità, quantidade, anzahl, aantal, antal, ilość, 수량",
        "units, pieces, pcs, hours, volume, stück",
    ),
    "unit_price": (
        "unit amount, price each, price per unit, einzelpreis, 単価, 売上単価, 販売単価, 受注単価",
        "unit net price, net price, selling price, sale price, prix unitaire, prix unitaire ht, precio unitario, "
        "prezzo unitario, preço unitário, stückpreis, stukprijs, 单价, 단가",
        "sales price, item price, price",
        "rate, hourly rate, prix, precio, prezzo, preço, preis, prijs, pris, cena",
    ),
    "tax": ("vat, gst, tax amount, vat amount, total tax, sales tax, mwst, tva, iva, 消費税, 消費税額, 税額",),
    "discount_rate": ("discount %, disc %, discount pct, discount percent, 値引率, 割引率",),
    "discount_amount": ("line discount amount, lineitem discount, 値引額, 値引金額, 割引額",),
    "debit": ("debit amount, debits, soll, 借方, 借方金額",),
    "credit": ("credit amount, credits, haben, 貸方, 貸方金額",),
    "document": (
        "invoice number, invoice no, invoice id, invoice, document number, document no, doc number, doc no, "
        "rechnungsnummer, belegnummer, 伝票番号, 伝票No, 請求書番号, 請求番号, 請求書No, 売上番号",
        "order number, order no, order id, 受注番号, 受注No, 注文番号",
        "bill no, bill number, receipt no, receipt number, voucher no, sales order id, n° facture, "
        "factuurnummer, 注文ID",
        "num, transaction id, transaction no, 取引番号, 取引No",
    ),
    "product": (
        "item, 製品, 商品, 品目",
        "product name, item name, 製品名, 商品名, 品名, 品目名",
        "product code, product id, item code, sku, 製品コード, 商品コード, 品番",
    ),
    "price": (
        "adj close, adjusted close, close adjusted, adjusted price, adjusted, 調整後終値, 終値調整値, "
        "調整済み終値, 修正終値",
        "adjustment close, adj close price, adjusted close price, adjusted closing price, split adjusted close, "
        "close adj, adj price, 調整済終値, 調整終値, 終値(調整後), 調整後株価, 権利落修正終値",
        "price",
        "close, closing price, close price, close/last, share price, stock price, 終値, 株価, zamkniecie, "
        "schlusskurs",
        "last, last price, px last, 価格",
        "clôture, dernier, cierre, último, chiusura, fechamento, schluss, slotkoers, cls pric, 收盘, 收盘价, 종가",
    ),
    "traded_price": ("close, closing price, close price, 終値", "clôture, cierre, schlusskurs, 收盘, 收盘价, 종가"),
    "split": (
        "stock splits, stock split, splits, split ratio, split factor, split coefficient, 分割比率, 株式分割, 分割",
        "adjustment factor, adj factor, cumulative adjustment factor, 調整係数, 修正係数",
        "factor, adjustment, cumulative factor, price factor, 係数, 修正率",
    ),
    "equity": (
        "market cap, market capitalisation, market capitalization, market value, market value of equity, "
        "equity value, market equity, 時価総額, 株式時価総額",
    ),
    "shares": (
        "shares outstanding, number of shares, 発行済株式数, 発行済株式総数, 株式数",
        "shares out, outstanding shares, 总股本",
    ),
    "debt": (
        "default point, 負債, 債務",
        "total debt, liabilities, total liabilities, 負債合計, 負債総額, 有利子負債",
    ),
    "rate": ("risk free rate, risk free, interest rate, rf, 金利, 利率, 無リスク金利, リスクフリーレート",),
    "rating": ("credit rating, 格付, 格付け, 信用格付, 信用格付け", "grade"),
    "pd": ("default probability, probability of default, デフォルト確率, 倒産確率",),
    "lgd": ("loss given default, デフォルト時損失率",),
    "obligors": ("債務者数, 先数",),
    "defaults": ("デフォルト数, デフォルト件数, 倒産件数",),
    "cash_flow": ("free cash flow, fcf, キャッシュフロー, フリーキャッシュフロー",),
    "emissions": ("co2, co2e, co2 emissions, ghg emissions, 排出量, CO2排出量, 温室効果ガス排出量",),
    "damage_state": ("damage grade, damage level, ds, 被害度, 被害程度, 損傷度, 被害区分",),
    "firm": ("firm name, company, company name, 企業, 企業名, 会社名, 社名",),
    "currency": ("ccy, currency code, 通貨, 通貨コード, währung",),
    "unit": ("units, 単位, 金額単位", "einheit, unité, unidad, unità, unit measure, unit of measure, 单位, 단위"),
}  # fmt: skip
BEFORE_TAX = re.compile(
    r"^(?:net|netto|subtotal)(?:amount|betrag|total)?$|excl|exvat|untaxed|^(?:montant|total)ht$|税抜|本体"
)
_ADJUSTED = r"(?<!un)(?<!non)(?<!not)(?:adj|bereinigt|ajust|rettificat|複権|复权|수정|(?<!未)調整|修正)"
_CLOSE = r"clos|price|prc|last|kurs|cours|cloture|cierre|precio|prezzo|fechamento|收盘|주가|종가|終値|株価"
_NO_CLOSE = r"open|high|low|vol|change|prev|date|time|flag|type|infl|cpi|fx|currency|adjustments?$|始値|高値|安値|日$"
_FACTOR = r"factor|faktor|facteur|ratio|coef|因子|계수|係数|比率"
# Headings that are put together in too many ways to list, each with the usual one that it means.
_COMPOSED = {
    rf"^(?=.*(?:{_ADJUSTED}|split)).*(?:{_FACTOR})|(?:price|split)adjustments?$": "adjustment factor",
    rf"^(?!.*(?:{_NO_CLOSE}))(?=.*{_ADJUSTED}).*(?:{_CLOSE})": "adj price",
}
_BRACKETS = re.compile(r"[(\[【〔<]([^)\]】〕>]*)[)\]】〕>]")
_BESIDE_A_TICKER = re.compile(r"[A-Z\d.^-]{1,10}[._ ](Close)|(Close)_[A-Z\d.^-]{1,10}|\('(Close)', '.*'\)")


@lru_cache(maxsize=4096)
def meant_by(heading: str) -> str:
    """The key of the usual heading that a composed one means, such as "Closing price (adj.)"; or nothing."""
    key = heading_key(heading)
    found = next((name for pattern, name in _COMPOSED.items() if re.search(pattern, key)), "")
    return heading_key(found or ("last" if _BESIDE_A_TICKER.fullmatch(heading) else ""))


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """Equal for headings that differ only in width, case, accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFKD", heading).casefold()
    kept = "".join(letter for letter in letters if letter.isalnum() or letter in "%\u3099\u309a")
    return unicodedata.normalize("NFC", kept)


def split_heading(heading: str) -> tuple[str, list[str]]:
    """A heading's name and its qualifiers: "Amount (net, JPY)" and "amount_jpy" are both named amount."""
    plain = unicodedata.normalize("NFKC", heading)
    qualifiers = [part for inside in _BRACKETS.findall(plain) for part in _pieces(inside)]
    name = _BRACKETS.sub(" ", plain).strip()
    name = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    for gap in re.finditer(
        r"[\s_:,/]+|(?<![\d十百千万億])(?=[十百千万億]+(?:円|トン|株)$|円$)|(?<=\w)(?=[%$£€¥])", name[:80]
    ):
        rest = name[gap.end() :].removeprefix("単位").lstrip(": ")
        unit = parse_unit(rest)
        if gap.start() and unit and rest and rest.lower() not in ("b", "bp", "p", "shares", "株"):
            return name[: gap.start()], [rest, *qualifiers]
    return name, qualifiers


def _pieces(text: str) -> list[str]:
    """The text if it is a unit, or else its clauses, each without a leading "Unit:" or "Amounts in"."""
    clauses = [text] if parse_unit(text) else re.split(r"[,;、・]\s*(?!000)|\s[-–—]\s|\s{2,}|\.\s", text)
    lead = r"^.*(?:単位[はを]?|\bunits?\b|\bin\b)\s*[:=]?|^.*:"
    cleaned = (re.sub(lead, "", clause, flags=re.IGNORECASE) for clause in clauses)
    return [piece for text in cleaned if (piece := re.sub(r"^[#※*\s]+|(です|で表示)?[。.\s]*$", "", text))]


def preferences(column: Column, vendors_own: Sequence[str] = ()) -> dict[str, int]:
    """The rank of each heading that may stand for the column. The lowest rank is preferred."""
    usual = [group.split(", ") for group in _USUAL.get(column.name, ())]
    own = [[name] for name in (column.name, *column.aliases, *vendors_own)]
    # A share price is better adjusted for splits, even beside a column that is called "price".
    adjusted = (2 if column.kind == "price" else 1) if column.name == "price" else 0
    groups = usual[:adjusted] + own + usual[2:] + usual[adjusted:2] if adjusted else own + usual
    ranks: dict[str, int] = {}
    for rank, group in enumerate(groups):
        for heading in group:
            ranks.setdefault(heading_key(heading), rank)
    return ranks


def is_usual(heading: str) -> bool:
    """Whether some column goes by this heading."""
    return heading_key(heading) in _USUAL_KEYS


_USUAL_KEYS = frozenset(key for name in _USUAL for key in preferences(Column(name, "text")))
