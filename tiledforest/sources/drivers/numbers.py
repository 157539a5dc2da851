"""Numbers as spreadsheets print them: decimal commas, thousands marks, any kind of minus."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from tiledforest.errors import InputError

Marks = tuple[set[str], set[str]]  # those that surely stand before decimals, and between thousands

MISSING = ("", "-", "*", "na", "n/a", "#n/a", "nan", "null", "none", "\x1a", "```")
_NUMBER = re.compile(r"[-+]?[.,]?\d+([.,]\d+)*\.?(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a thousand, or one
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


def tidied(word: str) -> str:
    """In plain characters, with the sign in front and no blanks between thousands."""
    if len(word) > 64:  # no number is so long
        return word
    word = unicodedata.normalize("NFKC", word).translate(_SIGNS).strip().lower()
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", word):
        word = f"-{negative[1] or negative[2]}"
    grouped = _GROUPED.fullmatch(word)
    return word.replace(grouped[1], "") if grouped and grouped[1] in " '" else word


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(tidied(word)))


def marks_in(words: Iterable[str]) -> Marks:
    decimal, thousands = set(), set()
    for word in map(tidied, words):
        if _NUMBER.fullmatch(word) and not _EITHER_WAY.fullmatch(word):
            if grouped := _GROUPED.fullmatch(word):
                thousands.add(grouped[1])
                word = word.replace(grouped[1], "")
            decimal.update(re.findall("[.,]", word))
    return decimal, thousands


def parse(words: list[str], file_marks: Marks, url: str) -> np.ndarray:
    """A column's words. Its own marks, or else its file's, say what 1,234 means."""
    own_marks, values = marks_in(words), np.empty(len(words))
    for index, given in enumerate(words):
        word = tidied(given)
        if either := _EITHER_WAY.fullmatch(word):
            if _groups_thousands(either[1], given, (own_marks, file_marks), url):
                word = word.replace(either[1], "")
        elif grouped := _GROUPED.fullmatch(word):
            word = word.replace(grouped[1], "")
        try:
            values[index] = np.nan if word in MISSING else float(word.replace(",", "."))
        except ValueError:
            raise InputError(f"in {url}, {given[:30]!r} is not a number; mend it") from None
    return values


def of_column(column: Any, url: str, file_marks: Marks | None = None) -> np.ndarray:
    """A pandas column of numbers or of text, as floats. Each distinct word is parsed once."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    codes, words = column.factorize()
    return np.append(parse([*map(str, words)], file_marks or (set(), set()), url), np.nan)[codes]


def _groups_thousands(mark: str, word: str, evidence: Iterable[Marks], url: str) -> bool:
    other_is_decimal = False
    for decimal, thousands in evidence:
        if (mark in decimal) != (mark in thousands):
            return mark in thousands
        other_is_decimal |= bool(decimal)
    if other_is_decimal:
        raise InputError(
            f"{word!r} in {url} may have decimals or thousands, since other numbers there use "
            "another mark; save it with one decimal mark and no thousands separators"
        )
    return False
