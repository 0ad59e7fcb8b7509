"""What is known about particular accounting packages' exports."""

from firmrisk.data.tables.layout.vendors import Vendor

FREEE = Vendor("freee", ["収支区分", "発生日"])
"""In its export, a row with no date is a further line of the transaction above it."""

VENDORS = (
    Vendor(
        "Xero",
        ["contactname", "invoicenumber", "lineamount"],
        {"date": ["InvoiceDate"], "customer": ["ContactName"], "amount": ["LineAmount"]},
    ),
    Vendor(
        "Shopify",
        ["lineitemquantity", "lineitemprice"],
        {
            "date": ["Created at"],
            "customer": ["Billing Name", "Email"],
            "document": ["Name"],
            "quantity": ["Lineitem quantity"],
            "unit_price": ["Lineitem price"],
        },
    ),
    Vendor("PayPal", ["gross", "fee", "net"], {"amount": ["Gross"]}),
    Vendor("Amazon", ["amazonorderid"], {"date": ["purchase-date"], "customer": ["buyer-name"],
                                         "amount": ["item-price"]}),
    Vendor("WooCommerce", ["ordertotalamount", "itemcost"], {"unit_price": ["Item Cost"]}),
    Vendor("Odoo", ["invoicepartnerdisplayname"], {"date": ["Invoice/Bill Date"], "amount": ["Untaxed Amount Signed"],
                                                   "customer": ["Invoice Partner Display Name"]}),
    Vendor("SAP", ["kunnr"], {"date": ["FKDAT", "BUDAT"], "customer": ["KUNNR"], "amount": ["NETWR", "DMBTR"]}),
    Vendor("Money Forward", ["貸方取引先"], {"customer": ["貸方取引先"], "amount": ["貸方金額"]}),
    Vendor("Stripe's API", ["livemode", "created", "amount"], units={"amount": "minor units"}),
    FREEE,
)  # fmt: skip

TYPE_CODES = {
    "Sage": {"SI": "invoice", "SC": "credit note", "SD": "credit note", "SR": "payment", "SA": "payment",
             "SP": "payment", "PI": "expense", "PC": "expense", "PP": "expense", "PA": "expense", "BP": "expense",
             "BR": "payment", "JD": "transfer", "JC": "transfer"},
    "SAP": {"RV": "invoice", "DR": "invoice", "F2": "invoice", "DG": "credit note", "G2": "credit note",
            "DZ": "payment", "KR": "expense", "KZ": "expense", "F5": "quote", "F8": "quote"},
    "Xero": {"ACCREC": "invoice", "ACCRECCREDIT": "credit note", "ACCPAY": "expense", "ACCPAYCREDIT": "expense"},
    "Odoo": {"out_invoice": "invoice", "out_receipt": "invoice", "out_refund": "credit note", "in_invoice": "expense",
             "in_receipt": "expense", "in_refund": "expense", "entry": "transfer"},
    "UN/CEFACT": {"380": "invoice", "381": "credit note", "383": "debit note", "325": "quote"},
    "NetSuite": {"CustInvc": "invoice", "CashSale": "invoice", "CustCred": "credit note", "CashRfnd": "credit note",
                 "CustPymt": "payment", "SalesOrd": "order", "Estimate": "quote", "VendBill": "expense"},
}  # fmt: skip
"""Codes for the type of a ledger's line, in words of `line_words`. A column must hold one vendor's codes alone."""
