"""The spec as a whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dlra_cli.errors import InputError, Key, quoted, under_key, unknown
from dlra_cli.integrators.table import INTEGRATORS, canonical, integrator_named
from dlra_cli.spec import yaml_text
from dlra_cli.spec.problems import AnyProblem, with_kind
from dlra_cli.spec.values import (
    Count,
    FilePath,
    Line,
    Positive,
    Section,
    distinct,
    listed,
    lowered,
    or_just,
)
from dlra_cli.stepping.contract import check_options, default_substep
from dlra_cli.stepping.substeps import SUBSTEPS

MAX_RUNS = 10_000
MAX_STEPS = 10**9

Name = Annotated[Line, AfterValidator(canonical)]
_NAMES = Annotated[str, Field(examples=list(INTEGRATORS))]


class Method(Section):
    """An integrator with its options."""

    name: Annotated[Name, Field(examples=list(INTEGRATORS))]
    substep: Annotated[Name, Field(examples=list(SUBSTEPS))] | None = None
    """The solver for the small flows."""
    tol: Positive | None = None
    """What truncation may discard per unit of time. The rank then adapts."""
    max_rank: Count | None = None
    label: Line | None = None
    """The name shown in tables and figures."""
    file: FilePath | None = None
    """A Python file with an integrator of your own."""
    function: str | None = None
    """Its Integrator or step function in that file."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"name": value}

    @model_validator(mode="after")
    def _options_make_sense(self) -> Self:
        if (self.file is None) != (self.function is None):
            raise InputError("an integrator of your own needs both file and function")
        if self.file is None:
            with under_key("name"):
                integrator = integrator_named(self.name)
            check_options(integrator, self.name, self.substep, self.tol, self.max_rank)
        elif self.name in INTEGRATORS or not self.name:
            raise InputError(f"{quoted(self.name)} is taken; give yours another name", ("name",))
        elif self.substep not in (None, *SUBSTEPS):
            raise InputError(unknown("substep solver", self.substep, SUBSTEPS), ("substep",))
        return self

    @property
    def identity(self) -> str:
        """The name and every option that affects the numbers."""
        usual = None if self.file else default_substep(INTEGRATORS[self.name])
        words = [self.name]
        words += [self.substep] if self.substep and self.substep != usual else []
        words += [f"tol={self.tol:.15g}"] if self.tol else []
        words += [f"max_rank={self.max_rank}"] if self.max_rank else []
        return " ".join(words)

    @property
    def shown(self) -> str:
        return self.label or self.identity


class ReferenceSpec(Section):
    """What errors are measured against."""

    method: Annotated[
        Literal["auto", "none", "euler", "rk4", "imex", "imex2"], BeforeValidator(lowered)
    ] = "auto"
    dt: Positive | None = None
    columns: Count | None = None
    """Where columns are independent: solve only this many, and estimate the error from them."""

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"method": "none" if value is None else value}

    @model_validator(mode="after")
    def _step_goes_with_method(self) -> Self:
        if self.method in ("auto", "none"):
            if self.dt is not None:
                raise InputError("dt needs a method: euler, rk4, imex or imex2", ("dt",))
            if self.method == "none" and self.columns is not None:
                raise InputError("columns has no use without a reference", ("columns",))
        elif self.dt is None:
            raise InputError(f"a step is missing; write {{method: {self.method}, dt: 1e-5}}")
        return self


class FigureOptions(Section):
    """Choices for the figures."""

    rank: Count | None = None
    """The rank whose solution is pictured; by default the highest."""


def _records(value: Any) -> Any:
    if lowered(value) == "all":
        return "all"
    if not str(value).strip().isdecimal() or int(value) < 2:
        raise InputError(f"expected a whole number of at least 2, or all, not {quoted(value)}")
    return int(value)


def _list_of(item: Any) -> Any:
    return BeforeValidator(listed, json_schema_input_type=list[item] | item | str)


class Spec(Section):
    """An experiment: a problem, solved by each integrator at each rank and time step."""

    keys_of_others = {
        key: f"to an integrator, as in integrators: [{{name: bug-augmented, {key}: ...}}]"
        for key in ("substep", "tol", "max_rank")
    }

    title: Line | None = None
    problem: Annotated[AnyProblem, Field(discriminator="kind"), BeforeValidator(with_kind)]
    t_end: Positive | None = None
    """The final time: by default 1, or the last snapshot's."""
    integrators: Annotated[list[Method], Field(min_length=1), _list_of(Method | _NAMES)] = [
        Method(name="ksl"),
        Method(name="chart"),
    ]
    ranks: Annotated[list[Count], Field(min_length=1), _list_of(Count), AfterValidator(distinct)]
    dts: (
        Annotated[list[Positive], Field(min_length=1), _list_of(Positive), AfterValidator(distinct)]
        | None
    ) = None
    """The time steps. Only snapshots have a default: their spacing."""
    reference: Annotated[ReferenceSpec, or_just(ReferenceSpec | Literal["auto", "none"] | None)] = (
        ReferenceSpec()
    )
    records: Annotated[int | Literal["all"], BeforeValidator(_records)] = 201
    """At most this many evenly spread steps are recorded, ends included."""
    figures: FigureOptions | None = None

    @model_validator(mode="after")
    def _grid_makes_sense(self) -> Self:
        if self.dts is None and self.problem.kind != "snapshots":
            raise InputError("this key is missing; add one such as dts: [1e-3]", ("dts",))
        if (runs := self.run_count) > MAX_RUNS:
            message = f"the grid has {runs:,} runs and the limit is {MAX_RUNS:,}; split it"
            raise InputError(message, ("ranks",))
        identities, labels = set(), set()
        for k, method in enumerate(self.integrators):
            if method.identity in identities:
                message = f"{method.identity} is listed twice; remove one"
                raise InputError(message, ("integrators", k))
            if method.shown in labels:
                message = f"two integrators are labelled {quoted(method.shown)}; change one"
                raise InputError(message, ("integrators", k, "label"))
            identities.add(method.identity)
            labels.add(method.shown)
        return self

    @property
    def run_count(self) -> int:
        return len(self.integrators) * len(self.ranks) * len(self.dts or [None])

    def to_yaml(self) -> str:
        return yaml_text.dump(self.model_dump(mode="json"))


def files_in(value: Any, key: Key = ()) -> Iterator[tuple[Key, Path]]:
    """Every file that a spec or a part of it names, with its key."""
    if isinstance(value, Path):
        yield key, value
    elif isinstance(value, Section):
        for name, inner in value:
            yield from files_in(inner, (*key, name))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from files_in(inner, (*key, index))
