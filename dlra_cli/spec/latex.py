"""Labels with mathematics between dollar signs, which both LaTeX and matplotlib must set."""

import re
from functools import cache
from typing import NamedTuple

from dlra_cli.errors import InputError, quoted

_EXAMPLE = r"as in 'RK ($\theta = 1$)'"
_SIGN = r"\\([$%&#_{}])"
"""LaTeX's escape of a sign. Outside the mathematics the bare sign means the same."""


class Piece(NamedTuple):
    text: str
    is_mathematics: bool


def pieces_of(label: str) -> list[Piece]:
    """The label as plain text and formulas, if it is well formed. This loads no matplotlib."""
    texts = [""]
    for token in re.findall(r"\\.|.", label, re.DOTALL):
        if token == "$":
            texts.append("")
        else:
            texts[-1] += token
    if len(texts) % 2 == 0:
        raise InputError(rf"a $ is not closed in {quoted(label)}; close it, or write \$ for a sign")
    return [_formula(text) if k % 2 else _words(text) for k, text in enumerate(texts)]


def _words(text: str) -> Piece:
    if command := re.search(r"\\[A-Za-z]*", re.sub(_SIGN, "", text)):
        raise InputError(
            f"{command[0]} is outside the mathematics, where figures cannot set it; put it between "
            f"dollar signs, {_EXAMPLE}"
        )
    return Piece(re.sub(_SIGN, r"\1", text), False)


def _formula(text: str) -> Piece:
    if not text.strip():
        raise InputError(f"there is nothing between two dollar signs; use single ones, {_EXAMPLE}")
    bare = re.sub(r"\\.", "", text)
    if sign := re.search("[%#&]", bare):
        raise InputError(f"LaTeX cannot set the {sign[0]} in ${text}$; move it out of the dollars")
    braces = re.sub("[^{}]", "", bare)
    while "{}" in braces:
        braces = braces.replace("{}", "")
    if braces:
        raise InputError(f"the braces in ${text}$ do not match; close each {{ with a }}")
    return Piece(text, True)


@cache
def checked_latex(label: str) -> str:
    """The label, if figures can set it too."""
    for piece in pieces_of(label):
        if piece.is_mathematics:
            _try_setting(f"${piece.text}$")
    return label


def _try_setting(formula: str) -> None:
    from matplotlib.mathtext import MathTextParser  # slow to load, and most specs have no formula

    try:
        MathTextParser("path").parse(formula)
    except (ValueError, RecursionError) as error:
        found = re.search(r"Unknown symbol: \\\w+|Double \w+", str(error))  # others list a grammar
        cause = f" ({found[0]})" if found else ""
        raise InputError(
            f"figures cannot set {formula}{cause}; check it against matplotlib's mathtext"
        ) from None


def unescaped(value: object) -> object:
    """In double quotes, YAML has already turned the start of \\theta or \\nu into white space."""
    if isinstance(value, str) and re.search(r"[\x00-\x1f]", value.strip()):
        raise InputError("YAML read a backslash here as an escape; put the label in single quotes")
    return value
