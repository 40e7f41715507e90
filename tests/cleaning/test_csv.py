import bz2
import codecs
import gzip
import io
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import irstream
from tests.cleaning.planted import BAD, FAR, GOOD, NOTES, planted

TEXTS = ['"two\nlines"', '"say ""hi"""', "007", " café ", '"plain"']


def lines(delimiter=",", decimal=".", end="\n"):
    """Numbers with trailing zeros, and texts, that parsing and printing would change."""
    numbers = [["NA" if x != x else f"{x:.4f}".replace(".", decimal) for x in row] for row in planted()]
    return [
        delimiter.join([*row, TEXTS[at % 5] + "x" * (at % 5 == 2)]) + end for at, row in enumerate(numbers)
    ]


@pytest.mark.parametrize(
    ("encoding", "mark", "delimiter", "decimal", "end"),
    [
        ("utf-8", b"", ",", ".", "\n"),
        ("utf-8", codecs.BOM_UTF8, ";", ",", "\r\n"),
        ("utf-16-le", codecs.BOM_UTF16_LE, "\t", ".", "\r\n"),
        ("utf-16-be", codecs.BOM_UTF16_BE, "|", ".", "\n"),
        ("cp1252", b"", ";", ",", "\r"),
    ],
)
def test_kept_rows_are_the_bytes_of_the_input(encoding, mark, delimiter, decimal, end):
    rows = lines(delimiter, decimal, end)
    top = f"Readings of May{end}{end}" + delimiter.join(["a", "größe", "c", "d", "note"]) + end
    body = "".join([*rows[:50], end, f"# a remark{end}", *rows[50:]]).removesuffix(end)
    Path("in.csv").write_bytes(mark + (top + body).encode(encoding))
    irstream.clean("in.csv", "kept.csv", "bad.csv")
    assert Path("kept.csv").read_bytes() == mark + (top + "".join(rows[at] for at in GOOD)).encode(encoding)
    content = Path("bad.csv").read_bytes()
    assert content.startswith(mark)
    text = content.removeprefix(mark).decode(encoding)
    assert all(rows[at].removesuffix(end) + f"{delimiter}{at}{delimiter}" in text for at in BAD)
    bad = pd.read_csv(io.StringIO(text.replace(end, "\n")), sep=delimiter, decimal=decimal, skiprows=2)
    assert bad["irstream_row"].tolist() == BAD.tolist()
    assert (bad["irstream_score"] > 1).sum() == len(FAR)
    assert bad["irstream_reason"][0].startswith("größe too high")


@pytest.mark.parametrize(("suffix", "library"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compression_is_the_inputs_unless_the_name_says_otherwise(stored, suffix, library):
    irstream.clean(stored(f"in.csv{suffix}"), "kept", "bad.csv")
    rows = library.decompress(Path(f"in.csv{suffix}").read_bytes()).splitlines()
    assert library.decompress(Path("kept").read_bytes()).splitlines() == [
        rows[0],
        *(rows[at + 1] for at in GOOD),
    ]
    assert Path("bad.csv").read_text().startswith("a,b,c,d,irstream_row")


def test_zip_and_zstd_outputs_can_be_read(stored, frame):
    irstream.clean(stored("in.csv"), "kept.csv.zip", "bad.csv.zst")
    assert_frame_equal(pd.read_csv("kept.csv.zip"), frame.iloc[GOOD].reset_index(drop=True))
    assert irstream.robust_mean("bad.csv.zst", 0, columns=["irstream_row"]).mean == pytest.approx(BAD.mean())


def test_ragged_rows_leave_the_notes_under_their_names(stored):
    with open(stored("in.csv"), "a") as file:
        file.write("0.1,0.2\n0.1,0.2,0.3,0.4,0.5,0.6\n0.1,200,0.3,0.4,,\n")
    irstream.clean("in.csv", "kept.csv", "bad.csv")
    bad = pd.read_csv("bad.csv", dtype=str).tail(3)
    assert bad["irstream_row"].tolist() == ["600", "601", "602"]
    assert bad["d"].fillna("").tolist() == ["", "0.4,0.5,0.6", "0.4"]
    assert bad["irstream_reason"].tolist()[:2] == [
        "missing value in 'c', 'd'",
        "6 cells where the table has 4",
    ]


def test_a_reason_is_no_formula(frame):
    frame.rename(columns={"b": "=1+1"}).to_csv("in.csv", index=False)
    irstream.clean("in.csv", "kept.csv", "bad.csv")
    assert pd.read_csv("bad.csv")["irstream_reason"][0].startswith("column =1+1 too high")


def test_a_header_without_a_name_for_the_row_names_stays_so(frame):
    frame.index = [f"r{at}" for at in frame.index]
    frame.to_csv("in.csv", index_label=False)
    irstream.clean("in.csv", "kept.csv", "bad.csv")
    assert_frame_equal(pd.read_csv("bad.csv").drop(columns=NOTES), frame.iloc[BAD])


def test_a_file_of_spaced_numbers_without_a_header():
    np.savetxt("in.txt", planted(), "%9.3f")
    irstream.clean("in.txt", "kept.txt", "bad.txt")
    np.testing.assert_array_equal(np.loadtxt("kept.txt"), planted()[GOOD])
    assert pd.read_csv("bad.txt", sep=r"\s+", header=None)[4].tolist() == BAD.tolist()


def test_an_empty_quarantine_has_the_header(frame):
    frame.iloc[GOOD].to_csv("in.csv", index=False)
    irstream.clean("in.csv", "kept.csv", "bad.csv")
    assert Path("bad.csv").read_text() == ",".join([*"abcd", *NOTES]) + "\n"
    assert Path("kept.csv").read_bytes() == Path("in.csv").read_bytes()
