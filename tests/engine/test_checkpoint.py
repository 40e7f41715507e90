import json
import sys
from collections import Counter, namedtuple
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np
import pytest
import zarr

import irstream
from irstream.engine import checkpoint, reader
from irstream.engine.results import digest, from_json, to_json
from irstream.estimate.survey import Survey, Surveyed
from irstream.formats.opening import open_rows
from irstream.table.options import ReadOptions
from tests.damage import damaged
from tests.stored import SAMPLES

SAMPLED_IN_2 = {"a": Counter({None: 2, date(2020, 1, 2): 1}), 3: [0.1, (np.float32(2), "x")]}


class Pair(NamedTuple):
    left: Any
    right: Any


class Grown(NamedTuple):
    first: int
    added: str = "default"
    last: int = 0


@dataclass
class Returns:
    """A pass with this result."""

    name: str
    label = "test"

    def block(self, cells, start):
        return RESULTS[self.name]


RESULTS = {
    "leaves": (None, True, 2**70, "é\ud800", -0.0, float("nan"), float("-inf"), np.float32(0.1), np.int8(3)),
    "arrays": [np.arange(6, dtype=">f4").reshape(2, 3).T, np.zeros((0, 4), bool), np.array(["a", None])],
    "dates": (date(2020, 1, 2), datetime(2020, 1, 2, 3, tzinfo=UTC), np.datetime64("2020-01-02", "ns")),
    "nested": {(1, "a"): Pair(Counter("aab"), [Pair({}, ())]), None: {"record": "Pair", "fields": [1, 2]}},
}


@pytest.fixture
def store(tmp_path):
    values = np.random.default_rng(0).standard_normal((100_000, 3))
    values[-4000:] += 20
    zarr.create_array(tmp_path / "t.zarr", data=values)
    return tmp_path / "t.zarr"


@pytest.fixture
def kept(store, tmp_path):
    return checkpoint.Checkpoint(tmp_path / "kept", open_rows(store, ReadOptions()))


@pytest.mark.parametrize("name", RESULTS)
def test_any_result_comes_back_with_its_types(kept, name):
    kept.save(0, Returns(name), RESULTS[name], 7)
    assert repr(kept.load(0, Returns(name))) == repr((RESULTS[name], 7))
    assert kept.load(0, Returns("another question")) is None


@pytest.mark.parametrize(("question", "result"), [(Returns("x"), Returns("x")), (Returns(lambda: 1), 1)])
def test_what_cannot_be_stored_is_not_passed_over_in_silence(kept, question, result):
    with pytest.warns(RuntimeWarning, match="left out of the checkpoint"):
        kept.save(0, question, result, 7)
    assert kept.load(0, question) is None


def test_a_record_may_move_and_gain_fields_with_defaults_but_not_lose_any():
    stored = {"record": "Grown", "module": "tests.elsewhere", "names": ["first", "last"], "fields": [1, 2]}
    assert from_json(stored) == Grown(1, "default", 2)
    for names in (["first", "gone"], ["added", "last"]):
        with pytest.raises(LookupError):
            from_json(stored | {"names": names})


def test_two_records_of_one_name_are_never_confused():
    twin = namedtuple("Pair", "left right", module="tests.twin")
    assert [type(from_json(json.loads(json.dumps(to_json(kind(1, 2)))))) for kind in (Pair, twin)] == [
        Pair,
        twin,
    ]


def test_a_file_makes_nothing_be_imported_or_called():
    for module, name in (("this", "s"), ("builtins", "print"), ("pathlib", "Path")):
        with pytest.raises(LookupError):
            from_json({"record": name, "module": module, "names": ["a"], "fields": ["x"]})
    assert "this" not in sys.modules


def test_the_stored_samples_open_whole():
    _, survey, _ = checkpoint.decode((SAMPLES / "checkpoint-v1.json").read_bytes())
    assert isinstance(survey, Surveyed)
    assert (survey.complete, survey.mean.tolist(), survey.sample.tolist()) == (2, [2, 3], [[1, 2], [3, 4]])
    _, (second, rest), _ = checkpoint.decode((SAMPLES / "checkpoint-v2.json").read_bytes())
    assert repr((second, rest)) == repr((survey, SAMPLED_IN_2))


def test_a_question_keeps_the_name_that_version_1_gave_it():
    assert digest(Survey(0, 2, 2, 0)) == "20a4a29b8931eeb5"


def test_a_check_resumes_after_its_last_pass(store, tmp_path, monkeypatch):
    baseline = irstream.fit_baseline(zarr.open_array(store)[:5000])
    labels, read = [], reader.reduce_blocks
    monkeypatch.setattr(reader, "reduce_blocks", lambda *given: labels.append(given[1].label) or read(*given))
    monkeypatch.setattr(checkpoint.Checkpoint, "clear", lambda self: None)  # as if killed at the very end
    with checkpoint.checkpointing(tmp_path / "kept"):
        first = irstream.check(store, baseline, report=tmp_path / "report.html")
        assert "weights" in labels
        labels.clear()
        assert irstream.check(store, baseline, report=tmp_path / "report.html").to_dict() == first.to_dict()
    assert labels == ["checkpoint"]


def test_a_damaged_file_only_costs_its_read(tmp_path, monkeypatch):
    rng, folder = np.random.default_rng(0), tmp_path / "kept"
    array = zarr.create_array(tmp_path / "small.zarr", data=rng.standard_normal((50, 2)))
    monkeypatch.setattr(checkpoint.Checkpoint, "clear", lambda self: None)
    with checkpoint.checkpointing(folder):
        expected = irstream.robust_mean(array).to_dict()
        (file,) = folder.iterdir()
        whole = file.read_bytes()
        for broken in (broken for _ in range(3) for broken in damaged(whole, rng)):
            file.write_bytes(broken)
            assert irstream.robust_mean(array).to_dict() == expected
            assert file.read_bytes() == whole
