"""The `problem` section for `kind: pde`, and building what it describes."""

from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dlra_cli.errors import InputError, quoted, shape_text, under_key
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.pde.formula.expression import as_expr
from dlra_cli.pde.formula.names import Constants
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import Grid, Line
from dlra_cli.pde.problem import SIDES, scope_of
from dlra_cli.spec.values import ArrayInput, Count, FormulaText, Kind, Section, lowered

MAX_COORDINATES = 3
MAX_NAMES = 200
MAX_GAUSS_POINTS = 5000

_FORMS = ("interval", "gauss", "uniform", "values")


def _named(value: Any) -> Any:
    for name in value if isinstance(value, dict) else ():
        if str(name).endswith(")"):  # YAML ends a value in {…} at its first comma
            raise InputError("inside {…}, a formula that has a comma needs quotes; add them")
    return value


Formulas = Annotated[dict[str, FormulaText], BeforeValidator(_named)]
Ends = tuple[FormulaText, FormulaText]


class EndValues(Section):
    keys_of_others = {
        "neumann": "alone, since a Neumann boundary takes no values: boundary: neumann"
    }

    dirichlet: Ends
    """u at the left and right ends, as formulas in t and the other coordinates."""


def _boundary_form(value: Any) -> str:
    return "<values>" if isinstance(value, dict | EndValues) else "<word>"


def _values_form(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<array>"


Boundary = Annotated[
    Annotated[Literal["periodic", "dirichlet", "neumann"], BeforeValidator(lowered), Tag("<word>")]
    | Annotated[EndValues, Tag("<values>")],
    Discriminator(_boundary_form),
]
Values = Annotated[
    Annotated[list[FormulaText], Field(min_length=1), Tag("<list>")]
    | Annotated[ArrayInput, Tag("<array>")],
    Discriminator(_values_form),
]


class CoordinateSpec(Section):
    """A coordinate of space or velocity if it has a boundary, and otherwise a parameter."""

    interval: Ends | None = None
    gauss: Ends | None = None
    """Gauss–Legendre nodes between these ends."""
    uniform: Ends | None = None
    """Seeded random nodes between these ends."""
    values: Values | None = None
    """The nodes themselves, or a file that holds them."""
    points: Count | None = None
    boundary: Boundary | None = None
    scheme: Annotated[Literal["central", "upwind", "spectral"], BeforeValidator(lowered)] | None = (
        None
    )
    """By default central."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise InputError(
                "give one of interval: [a, b], gauss: [a, b], uniform: [a, b] and values"
            )
        if self.values is None and self.points is None:
            raise InputError("the number of points is missing; add one such as points: 64")
        if self.boundary and not self.interval:
            raise InputError(
                "only an interval has a boundary; use one, or remove this", ("boundary",)
            )
        if self.scheme and not self.boundary:
            raise InputError(
                "the boundary is missing; add boundary: periodic, dirichlet or neumann"
            )
        if self.scheme == "spectral" and self.boundary != "periodic":
            raise InputError(
                "spectral needs boundary: periodic; otherwise use central", ("scheme",)
            )
        least = 3 if self.boundary else 2 if self.interval else 1
        if self.points and self.points < least:
            raise InputError(f"must be at least {least}, not {self.points}", ("points",))
        if self.gauss and self.points and self.points > MAX_GAUSS_POINTS:
            raise InputError(f"gauss takes at most {MAX_GAUSS_POINTS:,}; use fewer", ("points",))
        return self

    def line(self, name: str, constants: Constants) -> Line:
        form: Any = next(form for form in _FORMS if getattr(self, form) is not None)
        with under_key(form):
            nodes = _real_numbers(getattr(self, form), constants)
            if form != "values" and not nodes[0] < nodes[1]:
                raise InputError("the lower end must come first, and the two must differ")
        ends = float(nodes.min()), float(nodes.max())
        if form == "values":
            if self.points not in (None, len(nodes)):
                raise InputError(f"there are {len(nodes)} values; leave points out", ("points",))
            return Line(name, form, len(nodes), ends, given=nodes)
        form = "dirichlet" if isinstance(self.boundary, EndValues) else self.boundary or form
        return Line(name, form, self.points or 0, ends, self.scheme or "central")


def _real_numbers(given: Any, constants: Constants) -> Array:
    if isinstance(given, list | tuple):
        numbers = []
        for k, text in enumerate(given):
            with under_key(k):
                numbers.append(constants.number(text))
        nodes = np.array(numbers)
    else:
        matrix = given.read()
        if min(matrix.shape) > 1:
            found = f"{given.file.name} holds {shape_text(matrix.shape)} numbers"
            raise InputError(f"{found}; give one row or one column")
        nodes = as_dense(matrix).ravel()
    if np.iscomplexobj(nodes):
        raise InputError("a coordinate must be real; remove the imaginary parts")
    return nodes


def _coordinates(value: Any) -> Any:
    if not isinstance(value, dict) or not value or "points" in value:
        example = "{x: {interval: [0, 1], points: 64, boundary: periodic}}"
        raise InputError(f"expected named coordinates, as in {example}, not {quoted(value)}")
    if len(value) > MAX_COORDINATES:
        raise InputError(f"a side has at most {MAX_COORDINATES} coordinates, not {len(value)}")
    return value


Coordinates = Annotated[dict[str, CoordinateSpec], BeforeValidator(_coordinates)]


class PdeSpec(Kind):
    """An equation for u, typed as a formula."""

    default_title: ClassVar[str] = "The equation for u"

    keys_of_others = dict.fromkeys(
        ("boundary", "scheme", "points"), "to a coordinate in rows or columns"
    )

    kind: Literal["pde"]
    rows: Coordinates
    """One to three coordinates. The first varies slowest."""
    columns: Coordinates
    constants: Formulas = Field(default_factory=dict)
    define: Formulas = Field(default_factory=dict)
    """Named formulas, in order. Each may use those before it."""
    equation: FormulaText
    """The right side of u_t = …"""
    initial: FormulaText | None = None
    """By default exact, at the start."""
    exact: FormulaText | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.initial is None and self.exact is None:
            raise InputError("this key is missing; add one such as initial: 0", ("initial",))
        for key in ("constants", "define"):
            if len(getattr(self, key)) > MAX_NAMES:
                raise InputError(f"there are more than {MAX_NAMES} names; use fewer", (key,))
        return self

    @property
    def bytes_to_build(self) -> float:
        sides = (self.rows, self.columns)
        return 8.0 * 40 * sum(prod(float(c.points or 1) for c in side.values()) for side in sides)

    def scope(self) -> Scope:
        constants = Constants()
        for name, text in self.constants.items():
            with under_key("constants", name):
                constants.define(name, as_expr(constants.number(text)))
        sides: list[list[Line]] = [[], []]
        end_values = {}
        for side, lines in zip(SIDES, sides, strict=True):
            for name, coordinate in getattr(self, side).items():
                with under_key(side, name):
                    lines.append(coordinate.line(name, constants))
                if isinstance(coordinate.boundary, EndValues):
                    end_values[name] = coordinate.boundary.dirichlet
        return scope_of(Grid(*sides), constants, self.define, end_values)
