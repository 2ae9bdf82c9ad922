"""A solution of either form: one matrix, or for a system a matrix for each unknown."""

from collections.abc import Mapping
from math import hypot
from typing import TypeVar

from dlra_cli.lowrank.matrix import LowRank, distance
from dlra_cli.lowrank.products import frobenius

Matrices = LowRank | Mapping[str, LowRank]

ALONE = ""
"""The name of a matrix that is no part of a system."""

_Part = TypeVar("_Part")


def by_name(Y: _Part | Mapping[str, _Part]) -> Mapping[str, _Part]:
    return Y if isinstance(Y, Mapping) else {ALONE: Y}


def as_given(parts: Mapping[str, _Part]) -> _Part | Mapping[str, _Part]:
    """The inverse of `by_name`."""
    return parts.get(ALONE, parts)


def joint_norm(Y: Matrices) -> float:
    """Of all the entries, for orthonormal bases."""
    return hypot(*(frobenius(part.G) for part in by_name(Y).values()))


def joint_distance(X: Matrices, Y: Matrices) -> float:
    return hypot(*(distance(part, by_name(Y)[name]) for name, part in by_name(X).items()))


def highest_rank(Y: Matrices) -> int:
    return max(part.rank for part in by_name(Y).values())


def key_in(name: str, key: str) -> str:
    """That of an unknown's array, among those of its whole system."""
    return f"unknowns/{name}/{key}" if name else key


def last_word(key: str) -> str:
    """The key within its unknown."""
    return key.rpartition("/")[2]


def keyed(name: str, arrays: Mapping[str, _Part]) -> dict[str, _Part]:
    return {key_in(name, key): array for key, array in arrays.items()}


def arrays_of(name: str, arrays: Mapping[str, _Part]) -> dict[str, _Part]:
    """The inverse of `keyed`."""
    start = key_in(name, "")
    return {key.removeprefix(start): each for key, each in arrays.items() if key.startswith(start)}
