"""From bytes to text."""

from __future__ import annotations

import codecs

from charset_normalizer import from_bytes

from firmrisk.data import limits
from firmrisk.data.errors import InputError
from firmrisk.data.tables.formats.grid import TOO_LARGE

_ENCODINGS = ["utf_8", "cp1252", "cp932", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_REMEDY = 'Save the file as UTF-8 or, for a table, name its encoding, as in encoding = "cp932" or "cp1252"'


def check_size(content: bytes, file: str) -> None:
    if len(content) > limits.MAX_FILE_BYTES:
        cause = f"The file has {len(content):,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}"
        raise InputError(cause, file, remedy=TOO_LARGE)


def decode_text(content: bytes, file: str) -> str:
    """The text of a file, with no byte-order mark."""
    check_size(content, file)
    return to_utf8(content, file)[0].decode()


def to_utf8(content: bytes, file: str, encoding: str | None = None) -> tuple[bytes, str]:
    """The content as UTF-8, without NUL padding or DOS's end-of-file mark, and the encoding that it was in."""
    name = codecs.lookup(encoding or _likeliest(content, file)).name
    name = "cp932" if name == "shift_jis" else name  # What Windows calls Shift JIS; it adds ㈱, ① and 髙.
    try:
        text = content.decode(name)
    except UnicodeError:
        line = content.decode(name, "replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"The text is not valid {name}", file, f"line {line}", _REMEDY) from None
    content = content if name == "utf-8" else text.encode()
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    return content.rstrip(b"\x1a").replace(b"\x00", b""), name


def _likeliest(content: bytes, file: str) -> str:
    """UTF-8 where it is valid, and else the least garbled reading. The library's own ranking suits prose."""
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=100, preemptive_behaviour=False)
    if not readings:
        raise InputError("The file is not text, or its encoding is not one of the usual", file, remedy=_REMEDY)
    usual = "utf_16" if 0 in content[:8] else "utf_8"
    return min(
        readings, key=lambda r: (r.encoding != usual, r.chaos, -r.multi_byte_usage, _ENCODINGS.index(r.encoding))
    ).encoding
