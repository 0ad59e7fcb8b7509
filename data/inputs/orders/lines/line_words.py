"""The words with which ledgers say what a line is: its type, its status, or its side of the account."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal

from firmrisk.data.tables.layout.aliases import heading_key
from firmrisk.data.tables.layout.near_misses import VOID

Sense = Literal["sale", "order", "payment", "reversal", "cancelled", "other", "standing", "debit", "credit"]

_WORDS: dict[Sense, str] = {
    "sale": "invoice, inv, sales invoice, customer invoice, tax invoice, sale, sales, cash sale, credit sale, "
    "sales receipt, charge, statement charge, debit note, debit memo, income, revenue, inflow, incoming, money in, "
    "rechnung, ausgangsrechnung, einnahme, einnahmen, verkauf, facture, vente, recette, factura, venta, ingreso, "
    "fattura, vendita, fatura, venda, receita, factuur, verkoop, faktura, 销售, 发票, 매출, 수입, 売上, "
    "売上高, 売上げ, 掛売, 掛売上, 現金売上, 通常売上, 販売, 請求, 請求書, 収入, 収益, 黒, 黒伝",
    "order": "order, sales order, customer order, purchase order, delivery note, auftrag, lieferschein, commande, "
    "pedido, ordine, 订单, 주문, 受注, 注文, 注文書, 納品書",
    "payment": "payment, pmt, customer payment, invoice payment, receive payment, payment received, receipt, deposit, "
    "prepayment, overpayment, payout, zahlung, paiement, règlement, pago, cobro, pagamento, incasso, betaling, 收款, "
    "입금, 入金, 回収, 振込, 前受金, 相殺",
    "reversal": "credit note, credit memo, credit invoice, sales credit, sales credit note, sales credit memo, "
    "customer credit note, adjustment note, cn, crn, cm, refund, refund receipt, cash refund, return, sales return, "
    "discount, rebate, allowance, chargeback, reversal, gutschrift, retoure, stornorechnung, rechnungskorrektur, "
    "avoir, remboursement, abono, nota de crédito, factura rectificativa, devolución, devolução, reembolso, "
    "nota di credito, nota credito, reso, creditnota, creditfactuur, kreditnota, kreditfaktura, 退货, 退款, 반품, "
    "환불, 返品, 売上返品, 値引, 値引き, 売上値引, 売上値引高, 売上戻り, 売上戻り高, 割戻, 割戻し, 売上割戻, 返金, "
    "赤, 赤伝, 赤伝票",
    "cancelled": VOID,
    "other": "quote, quo, quotation, quoted, estimate, pro forma, pro forma invoice, expense, expenses, expenditure, "
    "cost of goods sold, cost of sales, outflow, outgoing, money out, bill, vendor bill, bill payment, purchase, "
    "purchases, purchase invoice, supplier invoice, vendor credit, supplier credit, purchase credit note, transfer, "
    "opening balance, beginning balance, balance forward, balance brought forward, subtotal, budget, forecast, plan, "
    "projected, angebot, ausgabe, ausgaben, eingangsrechnung, einkauf, devis, achat, dépense, presupuesto, cotización, "
    "gasto, compra, preventivo, acquisto, orçamento, despesa, offerte, offert, oferta, inkoop, 报价, 采购, 견적, 매입, "
    "지출, 見積, 見積り, 見積もり, 見積書, 見積中, 支出, 支払, 出金, 仕入, 仕入高, 仕入返品, 経費, 費用, 発注, 振替, "
    "繰越, 前月繰越, 前期繰越, 消費税, 予算, 予想, 計画, 見込, 見込み",
    # The stages through which a real sale passes, and plain kinds of sale.
    "standing": "paid, unpaid, not paid, partially paid, partly paid, part paid, partial, partially refunded, open, "
    "closed, overdue, past due, due, outstanding, sent, viewed, issued, posted, approved, authorised, authorized, "
    "submitted, awaiting payment, awaiting shipment, in transit, in payment, pending, processing, in process, "
    "in progress, on hold, confirmed, accepted, complete, completed, done, settled, cleared, succeeded, success, ok, "
    "valid, active, new, final, shipped, delivered, fulfilled, unfulfilled, invoiced, billed, booked, ordered, won, "
    "closed won, deposited, disputed, resolved, actual, actuals, normal, standard, regular, retail, wholesale, cash, "
    "paid in full, fully applied, applied, unapplied, 有效, 有效发票, "
    "detail, bezahlt, offen, gebucht, payé, payée, validée, pagada, pagado, pendiente, emitida, pagata, emessa, paga, "
    "betaald, betald, 已完成, 已付款, 완료, 정상, 確定, 完了, 有効, 通常, 正常, 実績, 済, 未, 未入金, 一部入金, "
    "入金待ち, 未決済, 未請求, 未出荷, 未送付, 処理中, 現金, 掛",
    "debit": "debit, dr, db, dbit, d, s, soll, debe, dare, debet, 차변, 借方, 借",
    "credit": "credit, cr, crdt, c, h, haben, haber, avere, kredit, 대변, 贷, 贷方, 貸方, 貸",
}  # fmt: skip
_SENSES = {heading_key(word): sense for sense, words in _WORDS.items() for word in words.split(", ")}
NOT_SALES = ("payment", "reversal", "cancelled", "other")
SIGNS: dict[str, Sense] = {"+": "standing", "1": "standing", "+1": "standing", "-": "reversal", "-1": "reversal"}
BUYERS_WORDS = ("bill", "purchase", "purchases")
"""A sale as its buyer calls it. They mark an expense only in a column that has another word for a sale."""
EVERYDAY_WORDS = (
    *BUYERS_WORDS,
    "draft",
    "deposit",
    "transfer",
    "discount",
    "receipt",
    "plan",
    "cn",
    "cm",
    "赤",
    "振込",
)
"""These are also names, goods or ways to pay, so alone they cast no doubt on a column."""
TWO_WAYS = ({"in", "out"}, {"ar", "ap"}, {"receivable", "payable"}, {"入", "出"})
CREDIT_NOTE_NUMBER = r"^(?P<prefix>CN|CM|CRN?|GS|AV|NC)[-_ /#]?\d"
TAX_OR_BALANCE = (
    r"(?i)^\PL*(?:(?:opening|beginning|closing|previous) balance|(?:balance )?(?:brought|carried) forward"
    r"|balance (?:forward|[bc]/[fd])|saldovortrag|(?:前[月期回]|[次翌][月期])?繰越(?:残?高|金?額)?|期首残高"
    r"|(?:output )?(?:vat|gst)|sales tax|mwst|umsatzsteuer|(?:仮受)?消費税[等額]?)\PL*$"
)
"""A whole cell, but for a rate or a date, that describes its line as tax or as a balance."""

# Words that settle a longer phrase, such as "Cancelled by customer". The first that is found counts.
_IN_PHRASES: tuple[tuple[str, Sense | None], ...] = (
    (r"\b(?:not|non|no|part|partly|partial|partially)\b|一部|未|不可|待|依頼|申請|request|pending", None),
    (r"\b(?:cancell?ed|void|voided|deleted)\b|取消|キャンセル|削除|作废", "cancelled"),
    (r"\b(?:quote|quotation|estimate|expense|withdrawal|vendor|supplier)\b|見積|仕入|支出|経費|消費税", "other"),
    (r"\bpurchase (?:invoice|return)\b", "other"),
    (r"\b(?:credit note|credit memo|refund|return)\b|返品|値引|返金", "reversal"),
    (r"\bpayment\b|入金", "payment"),
    (r"\b(?:invoice|sale)\b|^sales\b(?!\W*(?:order|tax|comm|disc|allow|journal|ledger))|売上", "sale"),
)
LIKE_A_SALE = re.compile(r"(?i)\b(?:sales|revenues?|income|turnover|ventes|ventas)\b|erlös|売上|収益")
SELDOM_A_SALE = re.compile(
    r"(?i)\b(?:receipts?|purchases?|journal|contra|bank|cash|receivables?|payables?|debtors|creditors|vat|rent|wages"
    r"|salar\w+|forderungen|kasse)\b|売掛|買掛|預金|未[収払]|仮[受払]|借入|家賃|給[与料]|費$"
)
"""Kinds of voucher and accounts that a whole day book or journal has beside its sales."""

# Patterns for headings, in the form of `heading_key`.
STATUS = re.compile(
    r"status|statut|^(?:stage|estado|stato|etat|situacao|durum|lifecycle|result)$|outcome$|ステータス|状態|状況|状态|상태"
)
DOCUMENT_TYPE = re.compile(
    r"(?:transaction|trans|txn|trx|document|doc|voucher|vch|entry|record|invoice|billing|move)(?:type|kind|class)"
    r"|(?:tipo|type)(?:de|di)?(?:doc|piece|comprobante)|beleg(?:art|typ)|blart|fkart|postingkey|^(?:measure|metric)$"
    r"|(?:伝票|取引|収支|売上|赤黒|明細|書類)(?:区分|種別|種類|タイプ)|^入出金"
)
ANY_TYPE = re.compile(r"type$|^(?:typ|tipo|kind|art|soort|nature|state|内訳)$|区分|種別|種類|タイプ|类型|구분|유형")
ACCOUNT = re.compile(r"^(?:(?:gl|credit|cr)?account(?:name)?|habenkonto|勘定科目|科目|貸方勘定科目|貸方科目)$")
ANY_ACCOUNT = re.compile(
    r"account|acct|konto|compte|cuenta|科目|^(?:debit|credit|dr|cr|soll|haben|借方|貸方)(?:code|gl)?$"
)
SIDE = re.compile(
    r"debitcredit|creditdebit|drcr|crdr|cdtdbt|sollhaben|貸借|借贷|^(?:dc|cd|sh|side|shkzg|sens|direction)?"
    r"(?:flag|ind|indicator)$|^(?:dc|cd|sh|side|shkzg|sens|direction|entry)$"
)
SIGN = re.compile(r"^(?:amount)?(?:sign|signe|signo|segno|multiplier|factor|)$|^vorzeichen$|符号")
WAYS_AND_PLACES = re.compile(
    r"(?:pay|payment|tender|card)(?:type|method|terms?|mode)|method|^(?:payment|paid(?:by|with|via)|card|terms)$"
    r"|department|^dept|zahlungsart|部門|部署|(?:支払|決済|入金|回収)(?:方法|区分|種別|条件)"
)
"""How a line was paid, or who booked it, says nothing of what it is."""
ABOUT_TAX = re.compile(r"tax|vat|gst|steuer|mwst|税")
ABOUT_SOMETHING_ELSE = re.compile(r"tax|vat|customer|client|product|item|marital|税|顧客|得意先|取引先|商品|品目|品名")

_FLAG = re.compile(r"(?:is)?(.+?)(?:flag|flg|フラグ|マーク|区分|(at|on|date|reason|日時?|理由))?")
_REVERSAL_FLAGS = ("return", "refund", "creditnote", "creditmemo", "gutschrift", "avoir", "返品", "返金", "赤伝")
_NOT_SET = "0 00 false f no n na null none nan nat nein non nao falsch faux なし 無 いいえ 否 通常 有効"
_SET = "1 10 true t yes y x ja j oui si sim wahr vrai あり 有 はい 是"
_VALID = ("posted", "valid", "active", "approved", "confirmed", "invoiced", "livemode", "計算対象", "有効", "確定")
_NOT_REAL = ("test", "duplicate", "intercompany", "quote", "estimate", "expense", "proforma", "debit", "credit", "振替")


def sense_of(text: str) -> Sense | None:
    """What a cell says of its line, if the word is known. A code before the word, as in "2:返品", is passed over."""
    key = re.sub(r"^\d+", "", heading_key(text))
    if key not in _SENSES and re.search("済み?$", key):  # 入金済, 出荷済み and every other step that is done.
        return "standing"
    return _SENSES.get(key)


def sense_in_phrase(text: str) -> Sense | None:
    """As `sense_of`, but one word of a phrase will do. That is safe only in a column of types or statuses."""
    plain = unicodedata.normalize("NFKC", text).lower().replace("_", " ")
    return sense_of(text) or next((sense for pattern, sense in _IN_PHRASES if re.search(pattern, plain)), None)


def flag_senses(key: str, texts: list[str]) -> dict[str, Sense | None] | None:
    """The senses of a column such as "Voided", whose heading says what its marked lines are; None for any other.

    A mark is a yes, or anything at all under a heading such as "Cancelled at". A sense of None is in doubt.
    """
    match = _FLAG.fullmatch(key)
    if match is None:
        return None
    word, is_detail = match[1], bool(match[2])
    marked = {text: bool(text.strip("-–—")) and heading_key(text) not in _NOT_SET.split() for text in texts}
    if not is_detail and any(marked[text] and heading_key(text) not in (*_SET.split(), "", word) for text in texts):
        return None
    sense: Sense | None = None
    if sense_of(word) == "cancelled" and not (is_detail and word in ("cancel", "draft", "expired", "returned")):
        sense = "cancelled"
    elif is_detail:
        return None
    elif word in _REVERSAL_FLAGS or key == "iscredit":
        sense = "reversal"
    elif word in _VALID:
        marked = {text: not mark for text, mark in marked.items()}
    elif word not in _NOT_REAL:
        return None
    return {text: sense if mark else "standing" for text, mark in marked.items()}
