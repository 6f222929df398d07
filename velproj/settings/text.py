"""Bytes to text, however the file was saved. The config and every text reader go through here."""

import codecs
import re

from velproj.core.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def find_encoding(content: bytes, encoding: str | None = None) -> str:
    """The encoding by the byte-order mark, else the one given, else UTF-16, UTF-8 or a Western code page."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    if encoding:
        return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.isascii():
        return "utf-8"
    for name in ("utf-8", "cp1252"):
        try:
            content.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def decode_text(content: bytes, source: object, encoding: str | None = None) -> str:
    """The text, without byte-order marks, and with a plain newline at the end of each line."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source}: is a spreadsheet or a zip archive. Save it as CSV, or unpack it.")
    encoding = find_encoding(content, encoding)
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        raise InputError(
            f"{source}: is not whole {encoding} text ({error}). Download it again, or set `encoding`."
        ) from error
    if "\x00" in text or _CONTROL.search(text, 0, 65536):
        raise InputError(f"{source}: is not text, or is damaged: it holds binary data. Check the file.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined end to end keep their marks, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")
