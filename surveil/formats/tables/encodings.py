"""Detects the encoding of a text file."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO

from surveil.domain.errors import InputError, quoted
from surveil.formats.tables import limits

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_NON_ASCII = re.compile(rb"[\x80-\xff]")
_NON_ASCII_RUN = re.compile(rb"[\x80-\xff]{3,}")
_WAY_OUT = "Set `table.encoding`, to cp1250 for example, or save the file as UTF-8."


_HEAD_BYTES = 4096
"""This many bytes at the start of a file are examined for signs of UTF-16."""


_UTF16_ZEROS_ONE_IN = 8
"""In UTF-16, zeros at even and odd offsets differ in number by over one byte in this many."""


_BLOCK_BYTES = 1 << 18
"""The file is checked in blocks of this size."""


_SAMPLE_LINES, _SAMPLE_LINE_BYTES = 500, 1000
"""A code page is guessed from this many non-ASCII lines, each cut to this many bytes."""


def encoding_of(file: IO[bytes], name: str, given: str | None, notices: list[str]) -> str:
    """Return an encoding that decodes the whole file. A byte-order mark overrules ``given``."""
    head = file.read(_HEAD_BYTES)
    stated = next(
        (encoding for mark, encoding in _BYTE_ORDER_MARKS if head.startswith(mark)), given
    )
    encoding = stated or _unmarked_utf16(head) or "utf-8"
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: `table.encoding` is {quoted(encoding)}, which is not an encoding. "
            "Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    line = _first_undecodable_line(file, name, encoding)
    if line is None:
        return encoding
    guess = _code_page(file) if not stated and encoding == "utf-8" else None
    if guess is None or _first_undecodable_line(file, name, guess) is not None:
        raise InputError(f"{name}, line {line}: the text is not {encoding}. {_WAY_OUT}")
    notices.append(
        f"{name}: line {line} is not UTF-8, so the file was read as {guess}. "
        "If names look wrong, set `table.encoding`."
    )
    return guess


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognise UTF-16 without a byte-order mark, by the zeros in every other byte."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) // _UTF16_ZEROS_ONE_IN:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _blocks(file: IO[bytes], name: str) -> Iterator[bytes]:
    """Yield the file in blocks and then an empty block, enforcing the size and line limits."""
    file.seek(0)
    unbroken = 0
    while block := file.read(_BLOCK_BYTES):
        if file.tell() > limits.MAX_BYTES:
            raise InputError(
                f"{name} is over {limits.MAX_BYTES >> 20:,} MB when unpacked. Split it, by year."
            )
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if unbroken > limits.MAX_LINE_BYTES:
            raise InputError(
                f"{name} has a line of over {limits.MAX_LINE_BYTES >> 20} MB. "
                "Save it as CSV or JSON lines, with one row a line."
            )
        yield block
    yield b""


def _first_undecodable_line(file: IO[bytes], name: str, encoding: str) -> int | None:
    """Return the first line that the encoding cannot decode, or None. Zero bytes are refused."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for block in _blocks(file, name):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise InputError(
                f"{name}, line {line}: there are zero bytes, so this is not text or is damaged. "
                "Save the table as CSV or .xlsx."
            )
        line += text.count("\n")
    return None


def _code_page(file: IO[bytes]) -> str | None:
    """Return the likeliest Windows code page, or None if none fits or some lines are UTF-8."""
    file.seek(0)
    non_ascii = (line[:_SAMPLE_LINE_BYTES] for line in file if not line.isascii())
    lines = list(islice(non_ascii, _SAMPLE_LINES))
    sample = b"".join(lines)
    if 2 * sum(map(len, _NON_ASCII_RUN.findall(sample))) <= len(_NON_ASCII.findall(sample)):
        # Accents among plain letters. A few names cannot tell the Latin code pages apart.
        if any(line.decode(errors="ignore").encode() == line for line in lines):
            return None
        return "cp1250" if re.search(rb"[\x8d\x8f\x9d]|[a-z][\xb3\xb9][a-z]", sample) else "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None
