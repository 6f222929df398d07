"""Replies of servers that were saved in place of the data."""

import re

from velproj.core.errors import InputError


def refuse_error_page(head: str, source: object) -> None:
    """Refuse a web page or a server's error message that was saved in place of the data."""
    if re.match(r"\s*(<!doctype|<html|<\?xml|Error\s*\{|version https://git-lfs)", head, re.IGNORECASE):
        words = " ".join(re.sub(r"<[^>]*>", " ", head).split())[:160]
        raise InputError(f"{source}: is a web page or a server's reply: {words!r}. Download it again.")
