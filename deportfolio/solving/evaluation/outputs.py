"""What the user's functions gave for a batch of points, by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.problems.arrays import Array


class Layout(NamedTuple):
    """How many values of each kind a point has, besides the objective's."""

    inequalities: int = 0
    equalities: int = 0
    residuals: int = 0

    @property
    def constraints(self) -> int:
        return self.inequalities + self.equalities


OBJECTIVE_ONLY = Layout()


@dataclass(slots=True)
class Outputs:
    table: Array
    """A row for each point. Only the code that stores or compiles over outputs reads it by position."""
    layout: Layout = OBJECTIVE_ONLY
    extras: list[dict[str, Any]] | None = None
    """For each point, whatever else the objective returned to be kept."""
    names: tuple[str, ...] = ()
    """What the user calls each constraint, or "" for one without a name. It may be empty if none has one."""

    @classmethod
    def of(
        cls,
        objective: Array,
        inequalities: Sequence[Array] = (),
        equalities: Sequence[Array] = (),
        residuals: Sequence[Array] = (),
        extras: list[dict[str, Any]] | None = None,
        names: tuple[str, ...] = (),
    ) -> "Outputs":
        """From the objective's values, and blocks of other values with a row for each point."""
        table = np.concatenate([objective.reshape(-1, 1), *inequalities, *equalities, *residuals], axis=1)
        counts = (sum(block.shape[1] for block in blocks) for blocks in (inequalities, equalities, residuals))
        return cls(np.ascontiguousarray(table), Layout(*counts), extras, names)

    @classmethod
    def failed(cls, count: int = 1, layout: Layout = OBJECTIVE_ONLY) -> "Outputs":
        return cls(np.full((count, 1 + sum(layout)), np.nan), layout)

    @classmethod
    def join(cls, parts: Sequence["Outputs"]) -> "Outputs":
        layout = max((part.layout for part in parts), key=sum)
        extras = None
        if any(part.extras for part in parts):
            extras = [extra for part in parts for extra in part.extras or [{}] * len(part)]
        table = np.concatenate([part.conformed(layout).table for part in parts])
        return cls(table, layout, extras, max((part.names for part in parts), key=len))

    @property
    def objective(self) -> Array:
        return self.table[:, 0]

    @property
    def inequalities(self) -> Array:
        return self.table[:, 1 : 1 + self.layout.inequalities]

    @property
    def equalities(self) -> Array:
        return self.table[:, 1 + self.layout.inequalities : 1 + self.layout.constraints]

    @property
    def constraints(self) -> Array:
        """The inequalities, and then the equalities."""
        return self.table[:, 1 : 1 + self.layout.constraints]

    @property
    def residuals(self) -> Array:
        return self.table[:, 1 + self.layout.constraints :]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "Outputs":
        extras = self.extras and [self.extras[i] for i in np.arange(len(self))[rows].tolist()]
        return Outputs(self.table[rows], self.layout, extras, self.names)

    def conformed(self, layout: Layout) -> "Outputs":
        """These outputs in `layout`. They may lack it only if every point has failed."""
        if self.layout == layout:
            return self
        if np.isfinite(self.objective).any():
            what = "constraints" if self.layout.residuals == layout.residuals else "residuals"
            raise DeportfolioError(
                f"the {what} gave {getattr(layout, what)} values for a point, "
                f"then {getattr(self.layout, what)}; "
                "return the same number every time, and in a batch a row for each point"
            )
        return Outputs(Outputs.failed(len(self), layout).table, layout, self.extras)
