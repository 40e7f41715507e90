import pytest
import zarr

import irstream
from tests.cleaning.planted import contents


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "COMMAND"),
        ("estimate nowhere.zarr -o new/mean.json", "does not exist"),
        ("estimate bad.csv --epsilon 0.5", "share of bad rows"),
        ("estimate bad.csv --epsilon nan", "share of bad rows"),
        ("estimate bad.csv --epsilon many", "share of bad rows"),
        ("estimate bad.csv --eps 0.1", "unrecognized"),
        ("estimate bad.csv --columns z", "no column 'z'"),
        ("estimate bad.csv --covariance good.csv", "square matrix"),
        ("estimate bad.csv --baseline good.csv", "baseline"),
        ("estimate bad.csv --scheduler host", "tcp://host:8786"),
        ("estimate bad.csv --scheduler 127.0.0.1:1 --workers 2", "only one"),
        ("estimate bad.csv --workers 0", "from 1 up"),
        ("estimate bad.csv --wait soon", "length of time"),
        ("estimate bad.csv --checkpoint good.csv", "not a writable folder"),
        ("estimate store.zarr --checkpoint store.zarr/c", "change the input"),
        ("estimate bad.csv -o mean.xlsx", ".parquet"),
        ("estimate bad.csv -o ./bad.csv", "change the input"),
        ("estimate bad.csv -o link.csv", "change the input"),
        ("estimate bad.csv --baseline baseline.json -o baseline.json", "change the input"),
        ("estimate store.zarr -o store.zarr/mean.json", "change the input"),
        ("estimate store.zarr/zarr.json -o store.zarr", "change the input"),
        ("estimate *.parquet -o mean.parquet", "change the input"),
        ("estimate bad.csv -o store.zarr", "not a mean that irstream wrote"),
        ("estimate bad.csv -o good.csv/mean.json", "not a writable folder"),
        ("baseline good.csv -o good.csv", "change the input"),
        ("baseline good.csv -o store.zarr", "is a folder"),
        ("check bad.csv", "--baseline"),
        ("check bad.csv --baseline baseline.json --level drift=1", "KIND=WARN,FAIL"),
        ("check bad.csv --baseline baseline.json --level shift=1,2", "no kind of finding"),
        ("check bad.csv --baseline baseline.json --report link.csv", "change the input"),
        ("clean bad.csv -o bad.csv --quarantine aside.csv --overwrite", "input"),
        ("demo --rows 5", "--rows"),
        ("serve bad.csv --baseline baseline.json", "--every"),
        ("serve bad.csv --baseline baseline.json --every 1h", "prefect server start"),
        ("serve bad.csv --baseline baseline.json --cron often", "cron"),
        ("serve bad.csv --baseline baseline.json --every 1h --timezone Mars", "timezone"),
        ("serve bad.csv --baseline baseline.json --every 1h --new-rows", "--history"),
        ("serve bad.csv --baseline nowhere.json --every 1h", "does not exist"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(cli, batches, arguments, cause):
    zarr.create_array("store.zarr", shape=(9, 2), dtype=float)[:] = 1
    (batches / "link.csv").symlink_to("bad.csv")
    before = contents(batches)
    run = cli(*arguments.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1), run.err
    assert cause in run.err
    assert contents(batches) == before


@pytest.mark.parametrize(
    "arguments",
    [
        "estimate memory://me:hunter2@nowhere/t.csv?token=hunter2",
        "estimate bad.csv --storage-option hunter2",
        "estimate bad.csv --storage-option key=me secret=hunter2",
        "estimate bad.csv --scheduler tcp://me:hunter2@127.0.0.1",
        "estimate bad.csv -o memory://me:hunter2@folder/mean.txt",
        "serve memory://me:hunter2@folder/t.csv --baseline baseline.json --every 1h",
    ],
)
def test_a_refusal_repeats_no_secret(cli, batches, arguments):
    run = cli(*arguments.split())
    assert run.code == 2
    assert "hunter2" not in run.err


def test_a_crash_is_not_taken_for_a_failed_check_and_shows_no_secret(cli, batches, monkeypatch):
    def crash(data, **options):
        raise KeyError(options["storage_options"])

    monkeypatch.setattr(irstream, "check", crash)
    monkeypatch.setenv("IRSTREAM_STORAGE_OPTIONS", '{"token": "hunter3"}')
    run = cli("check", "bad.csv", "--baseline", "baseline.json", "--storage-option", "secret=hunter2")
    assert (run.code, run.out) == (3, "")
    assert "KeyError: {'token': '***', 'secret': '***'}" in run.err
