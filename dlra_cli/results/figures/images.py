"""Finished figures, and their files. Nothing here loads matplotlib."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

NAMES = (
    "error-vs-time",
    "error-vs-dt",
    "error-vs-rank",
    "work-precision",
    "rank-vs-time",
    "solution",
    "profiles",
    "singular-values",
)


class ImageFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


@dataclass(frozen=True)
class Image:
    name: str
    caption: str
    data: bytes
    format: str


def save(images: list[Image], folder: Path) -> list[Path]:
    paths = [folder / f"{image.name}.{image.format}" for image in images]
    for path, image in zip(paths, images, strict=True):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image.data)
    return paths
