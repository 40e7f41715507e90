"""Many rows at a time, and on several threads, must give what one line at a time gives."""

import gzip
import random
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from irstream.formats.csv import parsing, stretches
from irstream.formats.csv.origin import CsvOrigin
from tests.formats.reading import csv_rows, labels_of, opened, values_of

NUMBERS = ["", "NA", "-", '"7"', " 8 ", "oops", "<0.5", "$3", '""', "#N/A"]
LABELS = ["none", "NA", "Köln", '"a,;b"', '"two\nlines"', '"\r\n\r"', '"say ""hi"""', "\ufeffx", "\xa0", "#1"]
UNCLEAR_LABELS = ['5" disk', ' "spaced"', '"closed"early', "\udce9"]
LINES = ["", "  ", ",,", '"";""', "# a remark", "```", "1", "1,2,3,4,5", "\xa0\t", "\x1a"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(stretches, "_BATCH_BYTES", 150)
    monkeypatch.setattr(stretches, "_BYTES_A_COLUMN", 1)
    monkeypatch.setattr(parsing, "_WAVE_BYTES", 600)


def messy(seed):
    chance = random.Random(seed)
    delimiter, mark = chance.choice([",.", ";,", "\t.", "|."])
    ends = chance.choice([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n", "\r"]])
    lines = [delimiter.join(["site", "a", "b"])]
    for row in range(150):
        cells = ["Ulm", f"{chance.gauss(0, 9):.2f}".replace(".", mark), str(chance.randrange(99))]
        for at, odd, share in (
            (0, LABELS, 0.2),
            (0, UNCLEAR_LABELS, 0.01),
            (1, NUMBERS, 0.1),
            (2, NUMBERS, 0.1),
        ):
            if row > 5 and chance.random() < share:
                cells[at] = chance.choice(odd)
        lines.append(chance.choice(LINES) if row > 5 and chance.random() < 0.04 else delimiter.join(cells))
    text = "".join(line + chance.choice(ends) for line in lines)
    return text.rstrip(chance.choice(["", "\r\n"])).encode(errors="surrogateescape"), delimiter


def test_any_text_gives_the_same_records_or_the_same_refusal(tmp_path):
    def outcome(rows):
        try:
            return list(rows)
        except InputError as error:
            return str(error)

    chance, kinds = random.Random(0), set()
    scraps = [*"1a,,\n\n\r #`\xa0é\0", '"x"', ',"\n",', '""', '"', "\r\n"]
    for _ in range(300):
        (tmp_path / "t").write_text("".join(chance.choices(scraps[: chance.choice([13, 15, 18])], k=200)))
        origin = CsvOrigin(str(tmp_path / "t"), None, None, "utf-8", names=("a", "b"))
        origin = replace(origin, skip_lines=chance.randrange(3))
        batches = stretches.csv_batches(origin)
        found = outcome(kinds.add(type(batch)) or row for batch in batches for row in batch)
        assert found == outcome(csv_rows(origin))
    assert kinds == {list, stretches.Stretch}


@pytest.mark.parametrize("seed", range(16))
def test_a_messy_file_gives_the_same_cells_and_warnings(tmp_path, monkeypatch, seed):
    content, delimiter = messy(seed)
    (path := tmp_path / "t.csv").write_bytes(gzip.compress(content) if seed % 4 == 0 else content)
    quick = opened(path, by="site", delimiter=delimiter)
    assert any(isinstance(batch, stretches.Stretch) for batch in stretches.csv_batches(quick.origin))
    monkeypatch.setattr(stretches, "_locate", lambda *_: None)
    slow = opened(path, by="site", delimiter=delimiter)
    assert_array_equal(values_of(quick), values_of(slow))
    assert (labels_of(quick), quick.warnings, quick.origin) == (labels_of(slow), slow.warnings, slow.origin)


@pytest.mark.parametrize("seed", range(4))
def test_clean_copies_each_row_once(tmp_path, seed):
    content, delimiter = messy(seed)
    (path := tmp_path / "t.csv").write_bytes(content)
    irstream.clean(path, tmp_path / "kept.csv", tmp_path / "bad.csv", delimiter=delimiter)
    origin = opened(path, delimiter=delimiter).origin
    bad = values_of(opened(tmp_path / "bad.csv", delimiter=delimiter, columns=["irstream_row"]))[:, 0]
    kept = [row.text for at, row in enumerate(csv_rows(origin)) if at not in bad]
    assert len(bad) > 5
    assert (tmp_path / "kept.csv").read_bytes() == "".join([origin.preamble, *kept]).encode(
        errors="surrogateescape"
    )


def test_the_quarantine_is_the_same_text(tmp_path, monkeypatch):
    content, delimiter = messy(5)
    (path := tmp_path / "t.csv").write_bytes(content)
    irstream.clean(path, tmp_path / "kept.csv", tmp_path / "quick.csv", delimiter=delimiter)
    monkeypatch.setattr(stretches, "_locate", lambda *_: None)
    irstream.clean(path, tmp_path / "other.csv", tmp_path / "slow.csv", delimiter=delimiter)
    assert (tmp_path / "quick.csv").read_bytes() == (tmp_path / "slow.csv").read_bytes()


def test_a_decimal_mark_that_shows_late_holds_for_all_later_rows(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "a;b\n" + "1;2\n" * 99 + "1;2,5\n" + "1;2\n" * 40 + "1;1.250\n" * 99
    )
    assert_array_equal(values_of(opened(path, header=True, skip_lines=0))[[99, -1], 1], [2.5, 1250])


def test_totals_are_known_by_the_sums_of_all_batches(tmp_path):
    rows = np.random.default_rng(0).integers(1, 99, (300, 2))
    np.savetxt(path := tmp_path / "t.csv", [*rows, rows.sum(0)], "%d", ",", header="a,b", comments="")
    assert_array_equal(values_of(opened(path)), [*rows, [np.nan] * 2])
