"""`accept`."""

from __future__ import annotations

from irstream.checking.history import History
from irstream.errors import InputError
from irstream.storage import Location, StorageOptions, redact


def accept(history: Location, *, storage_options: StorageOptions = None) -> str:
    """Make the last run the new normal, although it failed or warned.

    Later checks with this history and no baseline are held to that run and those after it. What the history
    has learned of how much runs vary is kept.

    Args:
        history: The folder or URL that `check` was given.
        storage_options: For fsspec.

    Returns:
        The summary of the run that was accepted.

    Raises:
        IrstreamError: If the last run passed, was checked against a baseline, or had too few rows.
    """
    runs, name = History(history, storage_options), redact(history)
    last = runs.last()
    if last is None:
        raise InputError(
            f"The history {name} holds no run to accept. Give the folder that --history was given."
        )
    if last.status == "pass":
        raise InputError(f"The last run in {name} passed, so there is nothing to accept.")
    if last.number is None:
        raise InputError(
            f"The last run in {name} was checked against a baseline, which a history does not change. "
            "Make a new baseline, or check without one."
        )
    if not last.lessons:
        raise InputError(
            f"The last run in {name} had too few usable rows to learn from. Check a fuller batch first."
        )
    runs.add(last, accepted=True)
    return str(last.verdict["summary"])
