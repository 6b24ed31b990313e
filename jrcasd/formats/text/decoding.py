"""The one place where a file's bytes become text."""

import codecs
import logging
import re
from pathlib import Path

from jrcasd.formats.text import code_pages
from jrcasd.formats.text.files import read_bytes
from jrcasd.formats.text.wording import shown
from jrcasd.model.errors import InputError, refusal

_log = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,40})["']""")
_SAMPLE_BYTES = 1 << 16


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with plain line ends. A guessed code page is logged as a warning."""
    data = read_bytes(path)
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise refusal("", f"{path} is {what}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    text = _decode(path, data, known) if known else _decode_unmarked(path, data)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # some tools pad, or end with Ctrl-Z
    if "\x00" in text:
        raise refusal("", f"{path} is not a text file")
    if not text or text.isspace():
        raise refusal("", f"{path} is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
        text.encode()  # a few codecs can yield halves of characters
    except UnicodeDecodeError as error:
        raise _undecodable(path, data, error, f"is not {encoding}") from None
    except (LookupError, ValueError):
        raise refusal("", f"{path}: cannot be read in the encoding {shown(encoding)}") from None
    return text


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark: most of every format is ASCII, so every other byte is zero."""
    even, odd = data[0:400:2], data[1:400:2]
    for name, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 > low.count(0):
            return name
    return None


def _decode_unmarked(path: Path, data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        first = error
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode(path, data, declared[1].decode())
    start = max(0, first.start - _SAMPLE_BYTES)
    sample = data[start : data.find(b"\n", first.start + _SAMPLE_BYTES) + 1 or None]
    sample = sample[: 4 * _SAMPLE_BYTES]
    if b"\x00" in sample:
        raise refusal("", f"{path} is not a text file")
    fitting = code_pages.readings(sample)
    if len(fitting) == 1:
        ((code_page, word),) = fitting.items()
        _log.warning("%s is not UTF-8; read as %s, as in %s", path, code_page, shown(word))
        return _decode(path, data, code_page)
    choices = " or ".join(f"{shown(word)} in {name}" for name, word in fitting.items())
    doubt = f"could be {choices}" if choices else "its code page cannot be told"
    problem = f"is not UTF-8, and {doubt}; save the file as UTF-8"
    raise _undecodable(path, data, first, f"{problem}, or give `jrcasd import` its --encoding")


def _undecodable(path: Path, data: bytes, error: UnicodeDecodeError, problem: str) -> InputError:
    line = data.count(b"\n", 0, error.start) + 1
    return refusal("", f"{path}: line {line}: byte 0x{error.object[error.start]:02x} {problem}")
