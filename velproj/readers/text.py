"""The text of an input file, within the limit on line length."""

from velproj.config import text as decoding
from velproj.errors import InputError
from velproj.readers.limits import MAX_LINE_LENGTH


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
