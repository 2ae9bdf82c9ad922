"""The numbers behind a figure's curves, as CSV that pgfplots reads."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from dlra_cli.results.figures.images import file_word

_Place = tuple[float, int]
"""An abscissa, and how often its curve has had it before."""


class Numbers:
    """A table for each abscissa, with a column for each curve."""

    def __init__(self) -> None:
        self._tables: dict[str, dict[str, dict[_Place, float]]] = {}

    def add(self, across: str, name: Iterable[str], x: ArrayLike, y: ArrayLike) -> None:
        across, stem = _heading(across), _heading(*name)
        table, seen = self._tables.setdefault(across, {}), Counter[float]()
        column = {}
        for a, b in zip(np.ravel(x).tolist(), np.ravel(y).tolist(), strict=True):
            column[a, seen[a]] = b
            seen[a] += 1
        word, k = stem, 1
        while word == across or table.get(word, column) != column:
            k += 1
            word = f"{stem}-{k}"
        table[word] = column

    def as_csv(self) -> Iterator[tuple[str, str]]:
        """Each table, after the end of its file's name. pgfplots joins a curve across a `nan`."""
        for k, (across, table) in enumerate(self._tables.items()):
            lines = [",".join([across, *table])]
            for place in sorted({place for column in table.values() for place in column}):
                values = [place[0], *(column.get(place, np.nan) for column in table.values())]
                lines.append(",".join(repr(v) if isfinite(v) else "nan" for v in values))
            yield f"-by-{across}" if k else "", "\n".join([*lines, ""])


def _heading(*parts: str) -> str:
    """A column's name that TeX and a spreadsheet both take as it is."""
    return "-".join(file_word(part.replace("_", "-")) for part in parts if part)
