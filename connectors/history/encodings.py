"""Turns a text file, however it is encoded, into blocks of whole lines in UTF-8.

charset-normalizer takes a table whose only odd byte is a degree sign for Korean, so the tags decide the code page.
"""

import codecs
from collections.abc import Iterator, Sequence
from typing import IO

from connectors.history.settings import LARGEST_FILE, LONGEST_LINE, HistoryError
from connectors.history.words import folded

BLOCK = 4 * 2**20  # bytes
MOST_LINES_IN_A_CELL = 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1256", "cp1253", "cp1254", "cp1255", "cp1257", "cp874"),
    *("gbk", "cp932", "cp949", "cp950", "cp850", "mac-roman"),
)
_TELLING = ("°c", "°f", "дата", "время", "زمان", "تاریخ", "时间", "日時", "時刻")


def line_blocks(file: IO[bytes], name: str, encoding: str | None, tags: Sequence[str]) -> Iterator[bytes]:
    """Each block ends in a newline, unless the file does not."""
    pending, size, code_page = b"", 0, None
    for chunk in _ascii_compatible(file, encoding):
        if (size := size + len(chunk)) > LARGEST_FILE:
            raise HistoryError(f"{name} unpacks to more than {LARGEST_FILE // 2**30} GB, the limit; split it")
        pending += chunk
        end = _end_of_whole_rows(pending) if chunk else len(pending)
        block, pending = pending[:end], pending[end:]
        if len(pending) > LONGEST_LINE:
            raise HistoryError(f"{name} has a line of more than {LONGEST_LINE // 2**20} MB, the limit; is it a table?")
        if not block.isascii() and (repaired := _as_utf8(block)) is not block:
            if repaired is None:
                code_page = code_page or _code_page(block, tags)
                repaired = block.decode(code_page, "replace").encode()
            block = repaired
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if block:
            yield block.replace(b"\0", b"\xef\xbf\xbd")


def _ascii_compatible(file: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """The file in chunks and then an empty one. An encoding that is given, marked or wide is turned into UTF-8."""
    chunk = file.read(BLOCK)
    encoding = next((name for mark, name in _MARKS if chunk.startswith(mark)), encoding)
    even, odd = chunk[0:2000:2].count(0), chunk[1:2000:2].count(0)
    if (
        encoding in (None, "utf-16")
        and max(even, odd) > len(chunk[:2000]) / 8
        and not chunk.startswith((b"\xff", b"\xfe"))
    ):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    while chunk:
        if text := decoder.decode(chunk).encode(errors="replace") if decoder else chunk:
            yield text
        chunk = file.read(BLOCK)
    yield b""


def _end_of_whole_rows(text: bytes) -> int:
    """After the last line break that is not inside a quoted cell."""
    newline = b"\n" if b"\n" in text else b"\r"
    last = end = text.rfind(newline) + 1
    if b'"' not in text:
        return last
    quotes = text.count(b'"', 0, end)
    for _ in range(MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0 and end:
            return end
        start = text.rfind(newline, 0, max(end - 1, 0)) + 1
        quotes, end = quotes - text.count(b'"', start, end), start
    return last


def _as_utf8(block: bytes) -> bytes | None:
    """The block itself if it is UTF-8, a mended copy if it is so but for a stray byte, and otherwise None."""
    try:
        block.decode()
    except UnicodeDecodeError:
        text = block.decode(errors="replace")
        broken = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - broken
        return text.encode() if sound > 2 * broken else None
    return block


def _code_page(block: bytes, tags: Sequence[str]) -> str:
    """The first under which most of the wanted tags, and then of some common words, can be found."""
    sample = b"\n".join(line for line in block.split(b"\n", 20_000)[:20_000] if not line.isascii())[: 2**18]
    wanted = [folded(tag) for tag in tags if not tag.isascii()]

    def found(code_page: str) -> tuple[int, int]:
        text = folded(sample.decode(code_page, "replace"))
        return sum(tag in text for tag in wanted), sum(folded(word) in text for word in _TELLING)

    return max(_CODE_PAGES, key=found)
