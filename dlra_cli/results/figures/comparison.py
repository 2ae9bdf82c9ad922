"""The runs of one or more files, as curves that share figures."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dlra_cli.results.figures.labels import accuracy_text, equation, listed, rank_text, verbatim
from dlra_cli.results.figures.style import Key
from dlra_cli.results.reader import Results
from dlra_cli.results.records import Run
from dlra_cli.results.remarks import short_names
from dlra_cli.results.table import is_one_sweep, relative_errors, varied_names

T = TypeVar("T", bound=Hashable)
RANK, ACCURACY = object(), object()
"""Traits that no varied key can be mistaken for."""


@dataclass(frozen=True, kw_only=True)
class Entry(Run):
    """A run among those that it is compared with."""

    results: Results
    varied: dict[str, Any]
    """Its file's values of the varied keys, by their short names."""
    is_relative: bool = False

    @cached_property
    def traits(self) -> dict[Hashable, str]:
        """The words for what tells it from other runs of its method."""
        texts: dict[Hashable, str] = {name: equation(name, v) for name, v in self.varied.items()}
        is_baseline = self.storage == "dense" and any(run.rank for run in self.results.runs)
        rank = "dense" if is_baseline else rank_text(self.rank)
        return texts | {RANK: rank, ACCURACY: accuracy_text(self)}

    @property
    def case(self) -> str:
        return listed(self.traits[name] for name in self.varied)

    @property
    def accuracy(self) -> float:
        return self.dt or self.rtol or 0.0

    @property
    def has_fixed_rank(self) -> bool:
        return self.tol is None and self.rtol is None and self.dense_from is None

    def relative(self) -> "Entry":
        if self.is_relative or "error" not in self.arrays:
            return self
        errors = relative_errors(self)
        arrays = self.arrays | {"error": errors, "reference_norm": np.ones(len(errors))}
        arrays.pop("best_error", None)
        return replace(self, arrays=arrays, is_relative=True)


def entries_of(files: list[Results]) -> list[Entry]:
    """Runs of one problem join into common curves.

    Errors are relative where the problems differ, or where they stand beside rtol alone.
    """
    names = varied_names(files) if is_one_sweep(files) else {}
    runs = [run for results in files for run in results.runs]
    is_one_problem = len({(r.header.fingerprint, r.header.t_end) for r in files}) == 1
    is_repeated = len({(run.label, run.rank, run.dt, run.rtol) for run in runs}) < len(runs)
    names_files = not names and (is_repeated or not is_one_problem)
    stepped = {run.label for run in runs if run.dt}
    entries = []
    for name, results in zip(short_names(files), files, strict=True):
        varied = {short: results.header.varied[key] for key, short in names.items()}
        for run in results.runs:
            label = run.label + " with rtol" * (not run.dt and run.label in stepped)
            label += f" ({name})" * names_files
            entry = Entry(**vars(replace(run, label=label)), results=results, varied=varied)
            entries.append(entry if is_one_problem and stepped else entry.relative())
    if names or names_files:
        return entries
    return sorted(entries, key=lambda entry: (entry.position, entry.rank or 0))


def grouped(runs: Iterable[Entry], key: Callable[[Entry], T]) -> dict[T, list[Entry]]:
    groups: dict[T, list[Entry]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def finest(runs: Iterable[Entry]) -> list[Entry]:
    curves = grouped(runs, lambda run: (run.label, run.case, run.rank))
    return [min(curve, key=lambda run: run.accuracy) for curve in curves.values()]


def error_text(runs: list[Entry], is_final: bool = True) -> str:
    estimates = [bool(run.results.reference and run.results.reference.is_estimate) for run in runs]
    words = ["partly " * (not all(estimates)) + "estimated"] if any(estimates) else []
    words += ["final"] * is_final
    if runs[0].is_relative:
        return " ".join([*words, "relative error"])
    return " ".join([*words, r"error $\Vert X - Y\,\Vert_F$"])


class Curves:
    """Runs drawn as lines: a style for each method, and a colour for whatever else differs.

    `along` is the trait that changes along a line, if one does.
    """

    def __init__(self, runs: list[Entry], along: Hashable = None) -> None:
        traits = [name for name in runs[0].traits if name != along]
        self._differing = [name for name in traits if _differs(runs, name)]
        shared = [name for name in traits if name not in self._differing]
        if along in runs[0].varied:  # the varied key may itself set the rank or the step
            cases = grouped(runs, lambda run: run.traits[along]).values()
            self._differing = [n for n in self._differing if any(_differs(c, n) for c in cases)]
        if RANK in shared and not all(run.has_fixed_rank for run in runs):
            shared.remove(RANK)
        self._shared = listed(runs[0].traits[name] for name in shared)
        by_rank = sorted(runs, key=lambda run: 0 if run.varied else _rank_or_full(run))
        methods = [run.label for run in runs]
        self.key = Key(methods, [(run.label, self._colour(run)) for run in by_rank])
        self.lines = list(grouped(runs, lambda run: (run.label, self._colour(run))).values())

    def style(self, run: Entry, markers: bool) -> dict[str, Any]:
        return self.key.style(run.label, self._colour(run), markers)

    def titled(self, title: str) -> str:
        """The title, with what all the curves share."""
        gap = "\n" if len(title) > 40 else ", "
        return verbatim(title, 70) + (self._shared and gap + self._shared)

    def _colour(self, run: Entry) -> str:
        return listed(run.traits[name] for name in self._differing)


def _rank_or_full(run: Entry) -> float:
    return np.inf if run.storage == "dense" else run.rank or 0


def _differs(runs: list[Entry], trait: Hashable) -> bool:
    return len({run.traits[trait] for run in runs}) > 1
