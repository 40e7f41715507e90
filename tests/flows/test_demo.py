import json

import pytest

from tests.processes import command, finish


@pytest.mark.slow
def test_the_demo_beats_the_plain_mean_quietly_and_leaves_nothing(tmp_path):
    places = {"IRSTREAM_SCRATCH": str(tmp_path), "PREFECT_HOME": str(tmp_path / "home")}
    with command("demo", "--rows", 100_000, "--json", cwd=tmp_path, env=places) as demo:
        code, output, errors = finish(demo)
    assert (code, len(errors.strip().splitlines())) == (0, 2), errors
    error = json.loads(output)["errors"]
    assert error["irstream"] < 1.25 * error["good_rows_alone"] < error["plain_mean"] / 20
    assert not list(tmp_path.iterdir())


def test_a_scratch_folder_that_cannot_be_made_is_named(cli, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("IRSTREAM_SCRATCH", str(tmp_path / "file" / "scratch"))
    result = cli("demo")
    assert (result.code, len(result.err.splitlines())) == (3, 1)
    assert "IRSTREAM_SCRATCH" in result.err
