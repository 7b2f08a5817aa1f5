"""Letters five pixels high, drawn with block characters."""

import functools

_SHEETS = {
    "ABCDEFGHILMN": """
        .##. ###. .### ###. #### #### .### #..# ### #... #...# #...#
        #..# #..# #... #..# #... #... #... #..# .#. #... ##.## ##..#
        #### ###. #... #..# ###. ###. #.## #### .#. #... #.#.# #.#.#
        #..# #..# #... #..# #... #... #..# #..# .#. #... #...# #..##
        #..# ###. .### ###. #### #... .### #..# ### #### #...# #...#
    """,
    "OPRSTUWXY :": """
        .##. ###. ###. .### ##### #..# #...# #...# #...# .. .
        #..# #..# #..# #... ..#.. #..# #...# .#.#. .#.#. .. #
        #..# ###. ###. .##. ..#.. #..# #.#.# ..#.. ..#.. .. .
        #..# #... #.#. ...# ..#.. #..# ##.## .#.#. ..#.. .. #
        .##. #... #..# ###. ..#.. .##. #...# #...# ..#.. .. .
    """,
    "0123456789": """
        .##. ..#. ###. ###. #..# #### .##. #### .##. .##.
        #..# .##. ...# ...# #..# #... #... ...# #..# #..#
        #..# ..#. .##. .##. #### ###. ###. ..#. .##. .###
        #..# ..#. #... ...# ...# ...# #..# .#.. #..# ...#
        .##. .### #### ###. ...# ###. .##. .#.. .##. .##.
    """,
}
_GLYPHS = {
    letter: [row.split()[column] for row in sheet.strip().splitlines()]
    for letters, sheet in _SHEETS.items()
    for column, letter in enumerate(letters)
}
_CONDENSED = {1: (2,), 2: (1, 1), 3: (1, 2, 1), 4: (2, 1, 1, 2), 5: (2, 1, 2, 1, 2)}
"""Cells for each pixel of a narrow letter, by its width: the stems stay thick."""


@functools.lru_cache(maxsize=64)
def large(text: str, width: int) -> tuple[str, ...]:
    """Five lines that show `text` in the widest letters that fit, or else in ordinary ones."""
    if set(text) <= _GLYPHS.keys():
        for stretch, gap in ((_full, "  "), (_condensed, " ")):
            rows = tuple(gap.join(stretch(_GLYPHS[c][row]) for c in text) for row in range(5))
            if len(rows[0]) <= width:
                return tuple(row.replace(".", " ").replace("#", "█") for row in rows)
    return ("", "", text, "", "")


def _full(pixels: str) -> str:
    return "".join(2 * pixel for pixel in pixels)


def _condensed(pixels: str) -> str:
    return "".join(map(str.__mul__, pixels, _CONDENSED[len(pixels)]))
