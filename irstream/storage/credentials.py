"""Storage options from the environment, where neither `ps` nor a Prefect server can see them."""

from __future__ import annotations

import json
import os
from typing import Any

from irstream.errors import InputError
from irstream.storage import StorageOptions

VARIABLE = "IRSTREAM_STORAGE_OPTIONS"


def with_environment(options: StorageOptions) -> dict[str, Any] | None:
    """These storage options, on top of those in the environment."""
    try:
        return {**json.loads(os.environ.get(VARIABLE) or "{}"), **(options or {})} or None
    except (ValueError, TypeError):
        raise InputError(f'{VARIABLE} must hold one JSON object, such as {{"anon": true}}.') from None
