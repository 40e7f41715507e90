"""How irstream's flows differ from Prefect's plain ones: they record no secret."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.settings import PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS, temporary_settings

from irstream.storage import redact

P = ParamSpec("P")
R = TypeVar("R")
Address = str | Path  # never the data themselves, which Prefect would walk and record

# The temporary server's first start, which makes its database, can take longer than Prefect waits.
_STARTUP_SECONDS = 180


def declare(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    """Make a function a flow. Its result is never stored, since it holds the storage options."""
    return lambda function: _DiscreetFlow(function, name=name, persist_result=False)


class _DiscreetFlow(Flow[P, R]):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        patience = {PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: _STARTUP_SECONDS}
        with temporary_settings(set_defaults=patience):  # type: ignore[arg-type]
            return super().__call__(*arguments, **keywords)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the Prefect server keeps of a call. The run itself gets the parameters as they were given."""
        return dict(_masked(super().serialize_parameters(parameters)))

    def with_options(self, **options: Any) -> Flow[P, R]:
        """Prefect's copy is a plain flow, which would record the secrets again."""
        copy = super().with_options(**options)
        copy.__class__ = type(self)
        return copy


def _masked(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: "***" if key == "storage_options" else _masked(item) for key, item in value.items()}
    return redact(value) if isinstance(value, str) else value
