"""From bytes to text: UTF-8, UTF-16, CP932 or Windows-1252."""

from __future__ import annotations

import codecs
import re
from collections import deque

from firmrisk.data import limits
from firmrisk.data.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REMEDY = 'Save the file as UTF-8 or, for a table, name its encoding, as in encoding = "cp932" or "cp1252"'

# What text in one code page looks like when it is read in the other.
_JAPANESE = "\u3000-\u9fff\uf900-\ufaff\uff00-\uff9f"
_HALF_WIDTH = "\uff61-\uff9f"
_GARBLED = {
    "cp932": re.compile(
        rf"[\x80\ue000-\uf8ff]|(?<=[a-z])[{_JAPANESE}](?![{_JAPANESE}])|(?<![{_JAPANESE}])[{_JAPANESE}](?=[a-z])"
        rf"|(?<![{_JAPANESE}])[{_HALF_WIDTH}]{{1,2}}(?![{_JAPANESE}])"
    ),
    "cp1252": re.compile(
        r"[‚ƒ†‡ˆ‰‹Ž˜›Ÿ¤¦¨¬¯±¶¸¹¼½¾ÐÞ]|[^\x00-\x7f\xa0]{3}|[Šš„Œ•“”‘’–—™][^\x00-\x7f\xa0]"
        r"|[^\x00-\x7f][\\^`{}~_]"
    ),
}


def check_size(content: bytes, file: str) -> None:
    if len(content) > limits.MAX_FILE_BYTES:
        cause = f"The file has {len(content):,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}"
        raise InputError(cause, file, remedy="Leave out the rows and columns that the study does not use")


def decode_text(content: bytes, file: str) -> str:
    """The text of a file, with no byte-order mark."""
    check_size(content, file)
    return to_utf8(content, file)[0].decode()


def to_utf8(content: bytes, file: str, encoding: str | None = None) -> tuple[bytes, str]:
    """The content as UTF-8, and the encoding that it was in. A byte-order mark outranks `encoding`."""
    if encoding and codecs.lookup(encoding).name == "shift_jis":
        encoding = "cp932"  # What Windows calls Shift JIS; it adds ㈱, ① and 髙.
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    encoding = encoding or _detect(content, file)
    if encoding:
        try:
            content = _transcode(content, encoding)
        except UnicodeError:
            line = content.decode(encoding, "replace").partition("\ufffd")[0].count("\n") + 1
            raise InputError(f"The text is not valid {encoding}", file, f"line {line}", _REMEDY) from None
    content = content.rstrip(b"\x1a")  # The end-of-file mark of DOS.
    if b"\x00" in content:  # The padding of fixed-width fields.
        content = content.replace(b"\x00", b"")
    return content, encoding or "utf-8"


def _transcode(content: bytes, encoding: str) -> bytes:
    """Piece by piece, because a whole ledger as one string takes up to four bytes a character."""
    step = 1 << 18
    pieces = codecs.iterdecode((content[at : at + step] for at in range(0, len(content), step)), encoding)
    if encoding == "utf-8":
        deque(pieces, maxlen=0)
    else:
        content = b"".join(piece.encode() for piece in pieces)
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    return content


def _detect(content: bytes, file: str) -> str:
    """The encoding to convert from, or "" for valid UTF-8."""
    start = content[:4096].rstrip(b"\x00")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 20 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 100 or (content and not start):
        raise InputError("The file is not text", file, remedy="Save it again, as UTF-8 text")
    if content.isascii():
        return "iso2022_jp" if b"\x1b$B" in start else ""
    if _is_valid(content, "utf-8"):
        return ""
    first = re.search(rb"[\x80-\xff]", content)
    offset = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = content[offset : offset + 200_000]
    lines = [line for line in sample.splitlines() if not line.isascii()]
    if 2 * sum(_is_valid(line, "utf-8") for line in lines) >= len(lines):
        return "utf-8"  # With a damaged or pasted line, which decoding will name.
    readings = {name: sample.decode(name, "replace") for name in _GARBLED}
    garbled = {name: len(_GARBLED[name].findall(text)) + text.count("\ufffd") for name, text in readings.items()}
    best = [name for name in _GARBLED if garbled[name] == min(garbled.values())]
    best = best if len(best) == 1 else [name for name in best if _is_valid(content, name)]
    if best == ["cp1252"] and re.search(rb"[\xc2\xc3][\x80-\xbf]", sample):
        return "utf-8"
    if len(best) == 1 and not _is_foreign(sample, best[0]):
        return best[0]
    line = content.count(b"\n", 0, offset) + 1
    raise InputError("The text is not UTF-8, and its encoding is unclear", file, f"line {line}", _REMEDY)


def _is_foreign(sample: bytes, encoding: str) -> bool:
    """Russian, Chinese, Korean and EUC-JP come out as runs of accents, or as rare kanji and broken kana."""
    if encoding == "cp1252":
        return bool(re.search(rb"[\xa1-\xff]{4}", sample))
    text = sample.decode(encoding, "replace")
    japanese = [letter.encode(encoding, "replace") for letter in text if not letter.isascii()]
    common, rare = (sum(len(code) == 2 and (code[0] < 0xE0) == usual for code in japanese) for usual in (True, False))
    broken = len(re.findall("[｡｢｣､]|(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ|(?<![ｦ-ﾟ])[ｧ-ｯ]", text))
    return rare + broken > common + len(japanese) / 20


def _is_valid(content: bytes, encoding: str) -> bool:
    try:
        _transcode(content, encoding)
    except UnicodeError:
        return False
    return True
