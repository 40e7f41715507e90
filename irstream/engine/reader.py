"""The reads of one run: counted, checked against each other, and kept in a checkpoint if there is one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from irstream.engine.checkpoint import Checkpoint, current_checkpoint
from irstream.engine.reductions import Statistic, reduce_blocks
from irstream.errors import DataChangedError, InputError
from irstream.observer import observer
from irstream.table.rows import Cells, Rows

T = TypeVar("T")
U = TypeVar("U")


class _StaleCheckpoint(Exception):
    """The passes taken from a checkpoint were made on other data."""


class _Touch:
    """Reads the cells for their checksum alone."""

    label = "checkpoint"

    def block(self, cells: Cells, start: int) -> None: ...

    def merge(self, left: None, right: None) -> None: ...


class Reader:
    """Runs statistics over `rows`. Get one from `with_reader`."""

    def __init__(self, rows: Rows, checkpoint: Checkpoint | None) -> None:
        self.rows, self.passes = rows, 0
        self._source, self._checkpoint = rows, checkpoint
        self._positions: tuple[int, ...] | None = None
        self._checksum: int | None = None
        self._confirmed = True
        self._rider: Statistic[Any] | None = None
        self._carried: Any = None

    def along(self, rider: Statistic[U], work: Callable[[], T]) -> tuple[T, U]:
        """Do work that reads, and get another statistic from its first read at no further one."""
        self._rider = rider
        try:
            return work(), self._carried
        finally:
            self._rider = None

    def narrow(self, positions: list[int]) -> None:
        """From now on, give statistics only these of the source's columns."""
        self.rows, self._positions = self._source.take(positions), tuple(positions)

    def read(self, statistic: Statistic[T]) -> T:
        """One pass, as a stage of its own."""
        if self._rider is not None:
            both, self._rider = Both(statistic, self._rider), None
            main, self._carried = self.read(both)
            return main
        if self._positions is not None:
            statistic = Narrowed(statistic, self._positions)
        stored = self._checkpoint.load(self.passes, statistic) if self._checkpoint else None
        if stored is None:
            result, checksum = self._read(statistic)
            if self._checkpoint:
                self._checkpoint.save(self.passes, statistic, result, checksum)
        else:
            result, checksum = stored
            if self._checksum not in (None, checksum):
                raise _StaleCheckpoint
            self._confirmed = self._confirmed and self._checksum is not None
            self._checksum = checksum
        self.passes += 1
        return result

    def confirm(self) -> None:
        """Make sure that passes from a checkpoint were made on the data as they are now."""
        if not self._confirmed:
            self._read(_Touch())

    def _read(self, statistic: Statistic[T]) -> tuple[T, int]:
        result, checksum = observer().stage(statistic.label, lambda: reduce_blocks(self._source, statistic))
        if self._checksum not in (None, checksum):
            if not self._confirmed:
                raise _StaleCheckpoint
            raise DataChangedError(
                f"Rows of {self.rows.name} were rewritten while they were being read. "
                "Run again once the writer has finished."
            )
        self._checksum, self._confirmed = checksum, True
        return result, checksum


@dataclass(frozen=True)
class Both:
    """Two statistics from one read."""

    main: Statistic[Any]
    rider: Statistic[Any]

    @property
    def label(self) -> str:
        return self.main.label

    def block(self, cells: Cells, start: int) -> tuple[Any, Any]:
        return self.main.block(cells, start), self.rider.block(cells, start)

    def merge(self, left: tuple[Any, Any], right: tuple[Any, Any]) -> tuple[Any, Any]:
        return self.main.merge(left[0], right[0]), self.rider.merge(left[1], right[1])


class Narrowed(Statistic[T]):
    """A statistic of some columns. The checksum still covers all, so that it stays comparable."""

    def __init__(self, statistic: Statistic[T], positions: tuple[int, ...]) -> None:
        self.statistic, self.positions = statistic, positions

    @property
    def label(self) -> str:
        return self.statistic.label

    def block(self, cells: Cells, start: int) -> T:
        return self.statistic.block(cells.only_columns(self.positions), start)

    def merge(self, left: T, right: T) -> T:
        return self.statistic.merge(left, right)


def with_reader(rows: Rows, work: Callable[[Reader], T]) -> T:
    """Do work that reads the rows. It starts afresh if its checkpoint turns out to be for other data."""
    checkpoint = current_checkpoint(rows)
    reader = Reader(rows, checkpoint)
    try:
        try:
            result = work(reader)
        except InputError:  # the fault may lie in a stored pass, and have been mended in the data since
            reader.confirm()
            raise
        reader.confirm()
    except _StaleCheckpoint:
        assert checkpoint is not None
        checkpoint.clear()
        result = work(Reader(rows, checkpoint))
    if checkpoint:
        checkpoint.clear()
    return result
