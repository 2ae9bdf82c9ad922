"""Finished figures, and their files. Nothing here loads matplotlib."""

import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

NAMES = (
    *("error-vs-time", "rank-vs-time", "step-vs-time"),
    *(
        "error-vs-dt",
        "error-vs-rtol",
        "error-vs-rank",
        "work-precision",
        "work-precision-evaluations",
    ),
    *("solution", "mean-and-spread", "profiles", "singular-values", "states"),
    *("observable-*", "error-by-*", "observables-by-*", "solutions"),
)
"""Of the figures, as patterns."""


class ImageFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"
    gif = "gif"
    csv = "csv"


@dataclass(frozen=True)
class Wishes:
    """The options of `dlra plot` that choose figures and change their look."""

    only: tuple[str, ...] = ()
    size: tuple[float, float] | None = None
    """In inches."""
    title: str | None = None
    style: Path | None = None


@dataclass(frozen=True)
class Image:
    name: str
    caption: str
    data: bytes
    format: str


def file_word(name: str) -> str:
    """A user's name, as part of a file's name on any system."""
    return re.sub(r"[^\w.]+", "-", name, flags=re.ASCII).strip("-.")[:60] or "unnamed"


def save(images: list[Image], folder: Path) -> list[Path]:
    paths = [folder / f"{image.name}.{image.format}" for image in images]
    for path, image in zip(paths, images, strict=True):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image.data)
    return paths
