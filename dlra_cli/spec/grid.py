"""The runs of a spec."""

import re
from dataclasses import dataclass
from hashlib import sha256

from dlra_cli.errors import under_key
from dlra_cli.files import python_code
from dlra_cli.integrators.table import INTEGRATORS
from dlra_cli.solver.solve import as_integrator
from dlra_cli.spec.models import Method, Spec
from dlra_cli.stepping.contract import Integrator, check_options, default_substep
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.substeps import SUBSTEPS


@dataclass(frozen=True)
class Task:
    """A run that is yet to be made. `position` is the method's place in the spec."""

    method: Method
    position: int
    rank: int
    schedule: Schedule

    @property
    def id(self) -> str:
        """A name that depends on what is computed, and not on the order of lists or on labels."""
        name = re.sub(r"[^a-z0-9.+-]+", "_", self.method.identity, flags=re.ASCII)[:80]
        if self.method.file:  # names of users' own may differ only in what was replaced
            name += "_" + sha256(self.method.identity.encode()).hexdigest()[:6]
        return f"{name}_r{self.rank}_dt{self.schedule.dt!r}"

    def rough_seconds(self, shape: tuple[int, int], forms_matrix: bool) -> float:
        """A guess at the run's time, good enough to rank runs and to weigh a progress bar."""
        (n, m), method = shape, self.method
        integrator = INTEGRATORS.get(method.name, INTEGRATORS["ksl"])
        substep = SUBSTEPS.get(method.substep or default_substep(integrator), SUBSTEPS["heun"])
        rank = self.rank if method.tol is None else max(self.rank, min(16, n, m))
        rank *= 1 + integrator.truncates
        operations = (n + m) * rank * (rank + 10) + forms_matrix * n * m * (rank + 40) / 5
        flows = integrator.order * substep.evaluations * (1 + 2 * substep.is_implicit)
        return self.schedule.steps * flows * (4e-5 + 1.2e-9 * operations)


def tasks_of(spec: Spec) -> list[Task]:
    """The grid of a spec whose `t_end` and `dts` are resolved."""
    assert spec.t_end is not None
    records = None if spec.records == "all" else spec.records
    schedules = [Schedule(spec.t_end, dt, records) for dt in spec.dts or []]
    return [
        Task(method, position, rank, schedule)
        for position, method in enumerate(spec.integrators)
        for rank in spec.ranks
        for schedule in schedules
    ]


def load_integrator(method: Method) -> Integrator:
    """The method's integrator. For one of the user's own, this runs their file."""
    if method.file is None or method.function is None:
        return INTEGRATORS[method.name]
    loaded = python_code.load(method.file, method.function)
    with under_key("function"):
        integrator = as_integrator(loaded)
    check_options(integrator, method.name, method.substep, method.tol, method.max_rank)
    return integrator
