"""Any bytes in a stored file give a result or our own error."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from irstream import Baseline, IrstreamError, documents
from irstream.engine import checkpoint
from tests.damage import with_junk

SAMPLES = Path(__file__).parent / "samples"


def load_baseline(raw, folder):
    (folder / "baseline.json").write_bytes(raw)
    return Baseline.load(folder / "baseline.json")


def load_checkpoint(raw, folder):
    import_module("irstream.estimate.survey")  # the samples hold its result, and a run would have it loaded
    return checkpoint.decode(raw)


@pytest.mark.parametrize(
    ("kind", "version", "load"),
    [
        ("baseline", 1, load_baseline),
        ("baseline-groups", 2, load_baseline),
        ("baseline", 2, load_baseline),
        ("checkpoint", 1, load_checkpoint),
        ("checkpoint", 2, load_checkpoint),
    ],
)
def test_damage_gives_a_result_or_our_error(kind, version, load, tmp_path):
    rng, raw = np.random.default_rng(0), (SAMPLES / f"{kind}-v{version}.json").read_bytes()
    content = {
        key: value for key, value in json.loads(raw).items() if key not in ("format", "version", "checksum")
    }
    load(raw, tmp_path)
    refused = 0
    for _ in range(300):
        start, length = rng.integers(len(raw)), rng.integers(5)
        changed = with_junk(content, rng)
        # This one has a valid checksum.
        resealed = documents.encode(kind.split("-")[0], version, changed if isinstance(changed, dict) else {})
        for damaged in (raw[:start] + rng.bytes(length) + raw[start + length :], raw[:start], resealed):
            try:
                load(damaged, tmp_path)
            except IrstreamError:
                refused += 1
    assert refused > 600
