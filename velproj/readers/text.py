"""The text of an input file, within the limit on line length."""

from velproj.core.errors import InputError
from velproj.readers.files import SourceFile
from velproj.readers.limits import MAX_LINE_LENGTH
from velproj.readers.notes import Notes
from velproj.settings import text as decoding


def decode_text(content: bytes, source: object, encoding: str | None = None) -> str:
    """Text in any usual encoding, with plain newlines. Binary data and overlong lines are refused."""
    text = decoding.decode_text(content, source, encoding)
    if text[:4096].lstrip().startswith(("{", "[{")):
        return text  # JSON is often one long line
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(
                f"{source}: line {line} is longer than {MAX_LINE_LENGTH:,} characters, the limit. "
                "The file is damaged, or is not a table."
            )
        start = end + 1
    return text


def read_text(file: SourceFile, encoding: str | None) -> tuple[str, Notes]:
    """The file's text, with a note of its encoding unless that is the usual one."""
    content, notes = file.read_bytes(), Notes()
    if not (found := decoding.find_encoding(content, encoding)).startswith("utf-8"):
        notes.add(f"The text is read as {found} (`encoding`).")
    return decode_text(content, file, found), notes


def decode_head(head: bytes) -> str:
    """The first bytes of a file as text, or none if they are binary. A character cut in two does no harm."""
    try:
        return decode_text(head.decode(decoding.find_encoding(head), "ignore").encode(), "")
    except InputError:
        return ""


def peek_text(file: SourceFile) -> str:
    """The start of a file as text, for recognising its format."""
    return "" if file.is_dataset else decode_head(file.peek(32768))
