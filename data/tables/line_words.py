"""The words with which ledgers say what a line is: its type, its status, or its side of the account."""

from __future__ import annotations

import re
import unicodedata
from typing import Literal

from firmrisk.data.tables.aliases import heading_key

Sense = Literal["sale", "order", "payment", "reversal", "cancelled", "other", "standing", "debit", "credit"]

_WORDS: dict[Sense, str] = {
    "sale": "invoice, inv, sales invoice, customer invoice, tax invoice, sale, sales, cash sale, credit sale, "
    "sales receipt, charge, statement charge, debit note, debit memo, income, revenue, rechnung, ausgangsrechnung, "
    "einnahme, facture, factura, 売上, 売上高, 売上げ, 掛売, 掛売上, 現金売上, 通常売上, 販売, 請求, 請求書, 収入, "
    "収益, 黒, 黒伝",
    "order": "order, sales order, customer order, purchase order, delivery note, auftrag, 受注, 注文, 注文書, 納品書",
    "payment": "payment, pmt, customer payment, invoice payment, receive payment, payment received, receipt, deposit, "
    "prepayment, overpayment, payout, zahlung, 入金, 回収, 振込, 前受金, 相殺",
    "reversal": "credit note, credit memo, credit invoice, sales credit, sales credit note, sales credit memo, "
    "customer credit note, cn, crn, cm, refund, refund receipt, cash refund, return, sales return, discount, rebate, "
    "allowance, chargeback, reversal, gutschrift, retoure, avoir, abono, 返品, 売上返品, 値引, 値引き, 売上値引, "
    "売上値引高, 売上戻り, 売上戻り高, 割戻, 割戻し, 売上割戻, 返金, 赤, 赤伝, 赤伝票",
    "cancelled": "void, voided, cancelled, canceled, cancel, cancellation, deleted, draft, rejected, declined, denied, "
    "failed, expired, lost, closed lost, refunded, reversed, returned, storno, storniert, entwurf, annulé, annulée, "
    "anulada, 取消, 取消し, 取り消し, 取消済, 取消済み, 削除, 削除済, 削除済み, 無効, キャンセル, キャンセル済, "
    "キャンセル済み, 下書き, 失注, 却下, 破棄, 返金済, 返金済み, 返品済",
    "other": "quote, quotation, quoted, estimate, pro forma, pro forma invoice, expense, expenses, expenditure, bill, "
    "vendor bill, bill payment, purchase, purchases, purchase invoice, supplier invoice, vendor credit, "
    "supplier credit, purchase credit note, transfer, opening balance, balance brought forward, budget, forecast, "
    "angebot, ausgabe, eingangsrechnung, devis, 見積, 見積り, 見積もり, 見積書, 見積中, 支出, 支払, 出金, 仕入, "
    "仕入高, 仕入返品, 経費, 費用, 発注, 振替, 繰越, 前月繰越, 消費税, 予算, 見込, 見込み",
    # The stages through which a real sale passes, and plain kinds of sale.
    "standing": "paid, unpaid, not paid, partially paid, partly paid, part paid, partial, partially refunded, open, "
    "closed, overdue, past due, due, outstanding, sent, viewed, issued, posted, approved, authorised, authorized, "
    "submitted, awaiting payment, in payment, pending, processing, in process, in progress, on hold, confirmed, "
    "accepted, complete, completed, done, settled, cleared, succeeded, success, ok, valid, active, new, final, "
    "shipped, delivered, fulfilled, unfulfilled, invoiced, billed, booked, ordered, won, closed won, deposited, "
    "disputed, resolved, actual, normal, standard, regular, retail, wholesale, cash, bezahlt, offen, gebucht, 確定, "
    "完了, 有効, 通常, 正常, 実績, 済, 未, 未入金, 一部入金, 入金待ち, 未決済, 未請求, 未出荷, 未送付, 処理中, 現金, "
    "掛",
    "debit": "debit, dr, d, s, soll, 借方, 借",
    "credit": "credit, cr, c, h, haben, 貸方, 貸",
}  # fmt: skip
_SENSES = {heading_key(word): sense for sense, words in _WORDS.items() for word in words.split(", ")}
SIGNS: dict[str, Sense] = {"+": "standing", "1": "standing", "+1": "standing", "-": "reversal", "-1": "reversal"}
BUYERS_WORDS = ("bill", "purchase", "purchases")
"""A sale as its buyer calls it. They mark an expense only in a column that has another word for a sale."""

# Words that settle a longer phrase, such as "Cancelled by customer". The first that is found counts.
_IN_PHRASES: tuple[tuple[str, Sense | None], ...] = (
    (r"\b(?:not|non|no|part|partly|partial|partially)\b|一部|未|不可|待|依頼|申請|request|pending", None),
    (r"\b(?:cancell?ed|void|voided|deleted)\b|取消|キャンセル|削除", "cancelled"),
    (r"\b(?:quote|quotation|estimate|expense|withdrawal|vendor|supplier)\b|見積|仕入|支出|経費", "other"),
    (r"\b(?:credit note|credit memo|refund|return)\b|返品|値引|返金", "reversal"),
    (r"\bpayment\b|入金", "payment"),
    (r"\b(?:invoice|sale)\b|売上", "sale"),
)

# Patterns for headings, in the form of `heading_key`.
STATUS = re.compile(r"status|^stage$|ステータス|状態|状況")
DOCUMENT_TYPE = re.compile(
    r"(?:transaction|trans|txn|trx|document|doc|voucher|entry|record|invoice|billing|move)type|belegart|blart|fkart"
    r"|(?:伝票|取引|収支|売上|赤黒|明細|書類)(?:区分|種別|種類|タイプ)"
)
ANY_TYPE = re.compile(r"type$|^typ$|^kind$|^art$|^state$|^内訳$|区分|種別|種類|タイプ")
ACCOUNT = re.compile(r"^(?:account|accountname|glaccount|勘定科目|科目|貸方勘定科目|貸方科目)$")
SIDE = re.compile(
    r"debitcredit|creditdebit|drcr|crdr|^(?:dc|cd|sh|side|shkzg|direction)(?:flag|ind|indicator)?$|sollhaben|貸借"
)
SIGN = re.compile(r"^(?:amount)?sign$|^vorzeichen$|符号")
ABOUT_SOMETHING_ELSE = re.compile(
    r"(?:pay|payment|tender|card)(?:type|method|terms?|mode)|method|tax|vat|customer|client|product|item|marital"
    r"|税|顧客|得意先|取引先|商品|品目|品名|(?:支払|決済|入金|回収)(?:方法|区分|種別|条件)"
)
_SUFFIX = r"(?:flag|flg|at|on|date|フラグ|マーク|区分|済み?|日|日時)?"
CANCELLED_FLAG = re.compile(
    rf"(?:is)?(?:void|voided|cancel|cancell?ed|deleted?|draft|削除|取消|無効|キャンセル){_SUFFIX}"
)
REVERSAL_FLAG = re.compile(
    r"is(?:return|refund|credit|creditnote)|(?:return|refund|creditnote|返品|赤伝)(?:flag|フラグ)"
)
NOT_SET = frozenset(
    {"", "0", "00", "false", "f", "no", "n", "na", "null", "none", "なし", "無", "いいえ", "通常", "有効"}
)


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
