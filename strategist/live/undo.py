"""Undo by rollback and replay: back to before a control, then on again without it.

Whatever the control did to the clock, to other controls or to the estimate thus goes with it. So do
the plans made while it stood, which count as skipped: the last one before it stands in for them.
Whom they put in the car stays, as the crew has done that, unless the control itself named a driver.
"""

from collections.abc import Iterable
from copy import copy
from typing import NamedTuple, Self

from strategist.live.estimation.setpoints import Handover
from strategist.live.ingest.timing_report import TimingReport
from strategist.live.pipeline import Input, Outcome, Pipeline
from telemetry.messages.inbound import Control, Telemetry, UndoControl
from telemetry.messages.plan import Plan
from telemetry.messages.status import Contingency

MAX_INPUTS = 12_000
"""Messages and plans kept for replay: 20 min at 10 Hz. An undo or a restart may replay them all."""
MAX_SAVEPOINTS = 200
"""Controls kept for rollback, each with a copy of the pipeline: one a lap for a 6 h race."""

Logged = str | Control | Plan | Handover | Contingency | TimingReport
"""Telemetry is kept as its JSON, which takes a tenth of the memory."""
_NEVER_WITHDRAWN = Telemetry, Plan, Handover, Contingency, TimingReport, UndoControl


class _Savepoint(NamedTuple):
    position: int
    """The control's place among all inputs."""
    control: Control
    before: Pipeline


class UndoLog:
    """The pipeline, a savepoint before each recent control, and every input since the oldest."""

    def __init__(self, pipeline: Pipeline, inputs: Iterable[Logged] = ()) -> None:
        self.pipeline = pipeline
        self._savepoints: list[_Savepoint] = []
        self._inputs: list[Logged] = []
        self._count = 0
        self._replay(inputs)

    def apply(self, item: Input) -> Outcome:
        savepoint = None
        if not isinstance(item, _NEVER_WITHDRAWN):
            savepoint = _Savepoint(self._count, item, self.pipeline.fork())
        outcome = self.pipeline.apply(item)
        points = self._savepoints
        if savepoint:
            points.append(savepoint)
        if points:
            self._inputs.append(_logged(item))
            self._count += 1
        if len(self._inputs) > MAX_INPUTS or len(points) > MAX_SAVEPOINTS:
            oldest = points.pop(0)
            del self._inputs[: (points[0].position if points else self._count) - oldest.position]
        return outcome

    def find(self, control_id: str) -> Control | None:
        """That control, if it can be withdrawn. With no savepoint, only a condition still can."""
        point = self._savepoint(control_id)
        return point.control if point else self.pipeline.condition(control_id)

    def withdraw(self, undo: UndoControl) -> None:
        if point := self._savepoint(undo.of):
            i = point.position - self._savepoints[0].position
            self._inputs, later = self._inputs[:i], self._inputs[i:]
            self._savepoints = [kept for kept in self._savepoints if kept.position < point.position]
            self.pipeline, self._count = point.before.fork(), point.position
            messages = (item for item in later if not isinstance(item, Plan | Contingency))
            self._replay(item for item in messages if _outlives(item, point.control))
        self.apply(undo)

    def fork(self) -> Self:
        """An independent copy. Savepoints are shared, since they never change."""
        twin = copy(self)
        twin.pipeline = self.pipeline.fork()
        twin._savepoints, twin._inputs = self._savepoints.copy(), self._inputs.copy()
        return twin

    def saved(self) -> tuple[Pipeline, list[Logged]]:
        """The arguments that build this log again."""
        return self._savepoints[0].before if self._savepoints else self.pipeline, self._inputs

    def _savepoint(self, control_id: str) -> _Savepoint | None:
        return next((point for point in self._savepoints if point.control.id == control_id), None)

    def _replay(self, inputs: Iterable[Logged]) -> None:
        for item in inputs:
            self.apply(Telemetry.model_validate_json(item) if isinstance(item, str) else item)


def _outlives(item: str | Control | Handover | TimingReport, withdrawn: Control) -> bool:
    if isinstance(item, Handover):
        return withdrawn.type != "driver"
    return isinstance(item, str | TimingReport) or item.id != withdrawn.id


def _logged(item: Input) -> Logged:
    return item.model_dump_json(exclude_defaults=True) if isinstance(item, Telemetry) else item
