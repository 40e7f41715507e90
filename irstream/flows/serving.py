"""Serve the check on a schedule."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

import httpx
from prefect import get_client, serve
from prefect.client.schemas.actions import VariableCreate
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound, PrefectException
from prefect.schedules import Cron, Interval
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from irstream.checking.checking import check_arguments, grouping
from irstream.checking.levels import with_defaults
from irstream.engine.cluster import check_cluster
from irstream.errors import ClusterError, InputError
from irstream.estimate.request import Request
from irstream.flows.checking import check_flow
from irstream.flows.naming import long_slug, slug
from irstream.storage import StorageOptions, absolute, redact
from irstream.storage.credentials import VARIABLE
from irstream.storage.destination import check_destination
from irstream.table.options import ReadOptions

_LOCATIONS = ("data", "baseline", "history", "report", "checkpoint")


def serve_check(
    name: str | None = None,
    every: float | None = None,
    cron: str | None = None,
    timezone: str | None = None,
    storage_options: StorageOptions = None,
    **given: Any,
) -> None:
    """Run `check_flow` on a schedule until stopped. `given` holds its parameters and those of `check`."""
    parameters = _parameters(given, storage_options)
    try:
        if every is None:
            schedule = Cron(cron or "", timezone=timezone)
        else:
            schedule = Interval(timedelta(seconds=every), timezone=timezone)
        deployment: Any = check_flow.to_deployment(
            name or slug(given["data"]),
            schedule=schedule,
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except (ValueError, OverflowError, PrefectException) as error:
        cause = error.errors()[0]["msg"] if hasattr(error, "errors") else str(error)
        raise InputError(f"{cause.rstrip('.')}. Check --every, --cron, --timezone and --name.") from None
    _check_server()
    if name is None:
        with _free_name(parameters) as free:
            deployment.name = free
            deployment.apply()
    # A deployment's parameters are stored on the server, so the runs get these from this process instead.
    os.environ[VARIABLE] = json.dumps(storage_options or {})
    serve(deployment, limit=1)


@contextmanager
def _free_name(parameters: dict[str, Any]) -> Iterator[str]:
    """The name that this table is served under, or else one that no other has. Deploy it within the block.

    Prefect replaces a deployment of the same name without a word.
    """
    short, long = slug(parameters["data"]), _table(parameters)
    claim = f"irstream-serving-{short}"
    with get_client(sync_client=True) as client, ExitStack() as stack:

        def holder(name: str) -> str | None:
            with suppress(ObjectNotFound):
                return _table(client.read_deployment_by_name(f"{check_flow.name}/{name}").parameters)
            return None

        # Only one can make a variable, so of two that start at once only one finds the short name free.
        try:
            client.create_variable(VariableCreate(name=claim, value=long))
            stack.callback(client.delete_variable_by_name, claim)
            first = True
        except ObjectAlreadyExists:
            first = False
        except httpx.HTTPStatusError:  # an account that may deploy need not be one that may make variables
            first = True
        held = holder(short)
        yield short if held == long or (first and not held and not holder(long)) else long


def _table(parameters: dict[str, Any]) -> str:
    return long_slug(str(parameters.get("data")), (parameters.get("options") or {}).get("variable"))


def _parameters(given: dict[str, Any], storage_options: StorageOptions) -> dict[str, Any]:
    """The flow's parameters, checked now: a mistake would otherwise fail every run, and only later."""
    given = {key: absolute(value) if key in _LOCATIONS else value for key, value in given.items()}
    for key in _LOCATIONS:
        if redact(given.get(key)) != str(given.get(key)):
            raise InputError(
                f"{redact(given[key])} holds a password or token, which the Prefect server would store. "
                f"Give it with --storage-option or in {VARIABLE} instead."
            )
    own = inspect.signature(check_flow.fn).parameters
    options = {key: value for key, value in given.items() if key not in own}
    settings = {key: value for key, value in options.items() if key in ("epsilon", "roles", "seed")}
    reading = ReadOptions(**{key: options[key] for key in options.keys() - {*settings, "min_rows"}})
    check_arguments(
        given.get("baseline"),
        given.get("history"),
        given.get("new_rows", False),
        given.get("min_rows"),
    )
    check_cluster(given.get("scheduler"), given.get("workers"))
    with_defaults(given.get("levels"))
    request = Request.of(baseline=given.get("baseline"), storage_options=storage_options, **settings)
    grouping(request, replace(reading, by=given.get("by")))
    if "report" in given:
        check_destination(given["report"], [given["data"], given.get("baseline")], storage_options)
    return {**{key: value for key, value in given.items() if key in own}, "options": options}


def _check_server() -> None:
    address = get_current_settings().api.url
    if not address:
        raise InputError(
            "A schedule needs a Prefect server, and none is set. Start one with `prefect server start`, "
            "and set PREFECT_API_URL=http://127.0.0.1:4200/api."
        )
    try:
        with get_client(sync_client=True) as client:
            client.read_deployments(limit=1)
    except httpx.HTTPError as error:
        raise ClusterError(
            f"Cannot reach the Prefect server at {redact(address)}: {redact(error)}. "
            "Check PREFECT_API_URL, and that the server is running."
        ) from None
