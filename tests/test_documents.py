"""Stored files: each version has a sample, the newest are what is written, and damage gives our own error."""

import json
from importlib import import_module

import numpy as np
import pytest

import irstream
from irstream import Baseline, IrstreamError, documents
from irstream.checking import entry
from irstream.engine import checkpoint
from irstream.model import baseline
from tests.damage import JUNK, content_of, damaged, with_junk
from tests.shops import shops
from tests.stored import SAMPLES, goods, write_samples

VERSIONS = {"baseline": baseline.VERSION, "history": entry.VERSION, "checkpoint": checkpoint.VERSION}
FILES = sorted(SAMPLES.rglob("*.json"))


def short(path):
    return str(path.relative_to(SAMPLES))


def envelope(path):
    document = json.loads(path.read_bytes())
    return document["format"].removeprefix("irstream-"), document["version"]


def load(sample, raw, folder):
    """These bytes, read in the place of a sample."""
    kind, _ = envelope(sample)
    if kind == "history":
        return entry.Entry.decode(raw, sample.name, sample.name)
    if kind == "checkpoint":
        import_module(
            "irstream.estimate.survey"
        )  # the samples hold its result, and a run would have it loaded
        return checkpoint.decode(raw)
    (folder / sample.name).write_bytes(raw)
    return Baseline.load(folder / sample.name)


def resealed(sample, rng, *junk):
    """With one wrong field under a right checksum."""
    changed = with_junk(content_of(sample.read_bytes()), rng, *junk)
    return documents.encode(*envelope(sample), changed if isinstance(changed, dict) else {})


def outline(value, path=""):
    """The path and the kind of every value, and the names of a record's fields."""
    if isinstance(value, dict):
        return set().union(*(outline(inner, f"{path}/{key}") for key, inner in value.items()))
    if isinstance(value, list):
        return set().union(*(outline(inner, f"{path}[]") for inner in value))
    if path.endswith(("/names[]", "/format", "/version")):
        return {f"{path}: {value}"}
    return {f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def test_every_version_has_a_sample():
    assert set(map(envelope, FILES)) == {
        (kind, version + 1) for kind, newest in VERSIONS.items() for version in range(newest)
    }


def test_the_newest_samples_have_the_fields_that_are_written(tmp_path):
    """After a change of format: raise its version, keep the old samples, and add those of `tests.stored`."""

    def outlines(path):
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        return [outline(json.loads(file.read_bytes())) for file in files]

    written = list(write_samples(tmp_path / "new").iterdir())
    assert {path.name.partition("-")[0] for path in written} == set(VERSIONS)
    for path in written:
        assert outlines(path) == outlines(SAMPLES / path.name), path.name


@pytest.mark.parametrize("sample", FILES, ids=short)
def test_damaged_bytes_are_refused_unless_they_mean_the_same(sample, tmp_path):
    rng, raw = np.random.default_rng(0), sample.read_bytes()
    load(sample, raw, tmp_path)
    for broken in (broken for _ in range(50) for broken in damaged(raw, rng)):
        try:
            load(sample, broken, tmp_path)
        except IrstreamError:
            continue
        assert content_of(broken) == content_of(raw)


@pytest.mark.parametrize("sample", FILES, ids=short)
def test_a_wrong_field_gives_a_result_or_our_error(sample, tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(120):
        try:
            load(sample, resealed(sample, rng), tmp_path)
        except IrstreamError:
            refused += 1
    assert refused > 40


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("baseline-*")), ids=short)
def test_a_baseline_that_loads_can_be_checked_against(sample, tmp_path):
    rng, checked = np.random.default_rng(1), 0
    batch = shops([60, 60, 8], seed=1) if "groups" in sample.name else goods(100, 1).assign(id=range(100))
    for _ in range(50):
        try:
            assert irstream.check(batch, load(sample, resealed(sample, rng, JUNK), tmp_path)).rows == len(
                batch
            )
        except IrstreamError:
            continue
        checked += 1
    assert checked > 2
