"""Reads a list as people type it: `A,B`, `[A, B]`, `["A", "B"]` or `('A', 'B')`."""

import re
import tomllib

_QUOTED = r""""(?:\\.|[^"\\])*"|'[^']*'"""
_BARE = r"""[^\s,"'\[\]{}][^,"\[\]{}]*"""
_ITEM = re.compile(rf"\s*(?:(?:({_QUOTED})\s*|({_BARE}))(?:,|\Z)|,)")


def split_list(text: str) -> list[str]:
    """The items, each as text, so that `007` keeps its zeros. Raises `ValueError` if malformed."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
    items, position = [], 0
    while position < len(text):
        if not (item := _ITEM.match(text, position)):
            raise ValueError(text)
        quoted, bare, position = item[1], item[2] or "", item.end()
        items.append(tomllib.loads(f"item = {quoted}")["item"] if quoted else bare.strip())
    return items
