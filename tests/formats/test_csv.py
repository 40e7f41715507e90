import bz2
import gc
import gzip
import io
import lzma
import pickle
import random
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from irstream.errors import InputError, IrstreamError, PermanentStorageError
from irstream.formats.opening import open_rows
from irstream.table.columns import MAX_COLUMNS
from irstream.table.spool import Spool
from tests.formats.reading import csv_rows, labels_of, opened, read, values_of

CLEAN = "site,größe,mass\nKöln,1234.5,3\nBonn,-2.25,4000\nUlm,7,5\n"
VALUES = [[1234.5, 3], [-2.25, 4000], [7, 5]]
NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "t.csv"

    return save


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", content)
    return buffer.getvalue()


SAME = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", "   ")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,\n", "\n  \n")},
    "zip": zipped(CLEAN),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'site,größe,mass\nKöln,"1234,5",3\nBonn,"-2,25",4000\nUlm,7,5',
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("4000", '"4,000"'),
    "thousands points": "site;größe;mass\nKöln;1.234,5;3\nBonn;-2,25;4.000\nUlm;7;5\n",
    "thousands spaces": "site;größe;mass\nKöln;1\u202f234,5;3\nBonn;−2,25;4\xa0000\nUlm;７;5\n",
    "accounting": CLEAN.replace("-2.25", "($2.25)"),
    "trailing minus": CLEAN.replace("-2.25", "2.25-"),
    "title": "Report for May, 2020\n\n" + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "export details": "Rows,3,\nVersion,2,1\n\n" + CLEAN,
    "comments": "# a, b, c\n" + CLEAN + "# the end\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "units": CLEAN.replace("mass\n", "mass\n,cm,kg\n"),
    "empty first column": "".join(f",{line}" for line in CLEAN.splitlines(True)),
    "pandas index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "R row names": '"größe" "mass"\n"1" 1234.5 3\n"2" -2.25 4000\n"3" 7 5\n',
    "savetxt": "# größe mass\n1.2345e+03 3\n-2.25 4000\n7 5\n",
    "line break in a cell": CLEAN.replace("Bonn", '"Bonn,\n""1"",2"'),
}


@pytest.mark.parametrize("form", SAME)
def test_every_way_of_saving_gives_the_same_rows(save, form):
    rows = open_rows(save(SAME[form]))
    assert rows.columns == ("größe", "mass")
    assert_array_equal(values_of(rows), VALUES)
    assert len(list(csv_rows(rows.origin))) == 3


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        ("1.5,2\n3,4\n", "0 1", [[1.5, 2], [3, 4]]),
        ("1,2,3\n4,5,6\n7,8,9\n", "0 1 2", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("Title\n1,5;2,5\n3,5;4\n", "0 1", [[1.5, 2.5], [3.5, 4]]),
        ("p,NA,2\nq,3,4\nr,5,6\n", "1 2", [[NAN, 2], [3, 4], [5, 6]]),
        ("0,1\n1.5,2\n3,4\n", "0 1", [[1.5, 2], [3, 4]]),
        ("land,2019,2020\nx,1,2\ny,3,5\n", "2019 2020", [[1, 2], [3, 5]]),
        ("x\n1,5\n2,25\n", "x", [[1.5], [2.25]]),
        ("x,y\n1,5\n2,25\n", "x y", [[1, 5], [2, 25]]),
        ("x,y\n1,500\n2,250\n", "x y", [[1, 500], [2, 250]]),
        (",0\n0,1.5\n1,2.5\n", "0", [[1.5], [2.5]]),
        ("0\n1.5\n2.5\n", "0", [[1.5], [2.5]]),
        ("x,y\n" + "1,2\n" * 5 + "5,10\n", "x y", [[1, 2]] * 5 + [[NAN, NAN]]),
        ("x,y\n" + "0,0\n" * 5 + "3,4\n" * 2, "x y", [[0, 0]] * 5 + [[3, 4]] * 2),
        ("x\n7\n", "x", [[7]]),
        ("x,x\n1,2\n", "x x.1", [[1, 2]]),
        ("x,y\n,\nNA,\n#N/A,-\n1,TRUE\n", "x y", [[NAN, NAN], [NAN, NAN], [1, 1]]),
        ("x,y\noops,2\n3,4\n5,6\n", "x y", [[NAN, 2], [3, 4], [5, 6]]),
        ("x,y\n1,2\n3\n4,5,6\n7,8\n9,0\n", "x y", [[1, 2], [3, NAN], [NAN, NAN], [7, 8], [9, 0]]),
        ("t,x\na,1\nb,2\nTotal,3\n", "x", [[1], [2], [NAN]]),
        ("t,x\naverage,1\ngood,2\naverage,3\n", "x", [[1], [2], [3]]),
        ("t;x\n10.03.2004;1,5\n11.03.2004;1.200\n", "x", [[1.5], [1200]]),
        ("id,x\n#1,5\n#2,6\n", "x", [[5], [6]]),
        ("# of items,x\n1,5\n2,6\n", "#_of_items x", [[1, 5], [2, 6]]),
        ("colour,x\n#ff0000,5\n#00ff00,6\n#aa0000,7\n", "x", [[5], [6], [7]]),
    ],
)
def test_headers_and_odd_rows_are_told_apart(save, text, columns, values):
    rows = open_rows(save(text))
    assert [name.replace(" ", "_") for name in rows.columns] == columns.split()
    assert_array_equal(values_of(rows), values)


@pytest.mark.parametrize(
    ("text", "option", "setting", "values"),
    [
        ("x;y\n1.234;1\n950;2\n", "--decimal", {"decimal": ","}, [[1234, 1], [950, 2]]),
        ("x\ty\n1,234\t1\n", "--decimal", {"decimal": "."}, [[1234, 1]]),
        ("400,410,420,430\n1.5,2,7,1\n", "--header", {"header": True}, [[1.5, 2, 7, 1]]),
        ("x,5,9\n1,2,3\n4,5,7\n", "--no-header", {"header": False}, [[NAN, 5, 9], [1, 2, 3], [4, 5, 7]]),
        (
            "x;y\n1,046;0,5\n950;1\n987;2\n990;3\n",
            "--decimal",
            {"decimal": ".", "columns": "x"},
            [[1046], [950], [987], [990]],
        ),
        ("x:y\n1:2\n", "--delimiter", {"delimiter": ":"}, [[1, 2]]),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "--skip-lines", {"skip_lines": 1}, [[1, 5, 2, 5], [3, 5, 4, 5]]),
    ],
)
def test_an_ambiguous_file_is_refused_with_an_option_that_settles_it(save, text, option, setting, values):
    with pytest.raises(InputError, match=option):
        open_rows(save(text))
    assert_array_equal(read(save(text), **setting), values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("x,y\n", "no rows"),
        ("x,y\na,b\nc,d\n", "no column of numbers"),
        ('t,x\na,1\n"b,2\nc,3\n', "line 3"),
        ('t,x\na,1\n"b,2\nc,3\n"d,4\n', "line 3"),
        ("[1,2,3]\n[4,5,6]\n", "JSON"),
        (random.Random(0).randbytes(999), "not a Zarr store"),
        (",".join(["1.5"] * (MAX_COLUMNS + 1)), "--columns"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_file_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(IrstreamError, match=cause):
        open_rows(save(content))


def test_what_is_left_out_or_skipped_is_reported(save):
    text = ",day,t,x\n" + "".join(
        f"{n},2020-01-0{n},a,{x}\n" for n, x in enumerate(["1", "2o", "-200", "?!", "5"])
    )
    rows = opened(save(text), missing_values=["-200", "?!"])
    assert rows.left_out == {"Unnamed: 0": "row numbers or an index", "day": "dates or times", "t": "text"}
    assert "line 3: '2o'" in rows.warnings[0]
    assert_array_equal(values_of(rows)[:, 0], [1, NAN, NAN, NAN, 5])


def test_labels_keep_their_meaning(save):
    path = save("zip,year,town,x\n01,2020,é,1\n1,NA, e\u0301,2\n".encode())
    assert [labels_of(opened(path, by=by)) for by in ("zip", "year", "town")] == [
        ["01", "1"],
        [2020, None],
        ["é", "é"],
    ]
    path = save("город,x\nОмск,1\n".encode("cp1251"))
    assert "--encoding" in open_rows(path).warnings[0]
    assert labels_of(opened(path, by="город", encoding="cp1251")) == ["Омск"]


def test_the_raw_records_give_the_file_back(save):
    content = b'Title\r\n\r\nt;x\r\n"a\r\nb";1,5\r\n\xe9;2\r\n'
    origin = open_rows(save(content)).origin
    text = origin.preamble + "".join(record.text for record in csv_rows(origin))
    assert text.encode(origin.encoding, "surrogateescape") == content
    assert [record.line for record in csv_rows(origin)] == [4, 6]


def test_what_only_shows_late_in_a_file_is_still_read_right(save, monkeypatch):
    monkeypatch.setattr("irstream.formats.csv.stretches._BATCH_BYTES", 5000)
    rows = open_rows(save("x;y;z\n" + "1;;n.d.\n" * 1500 + "2,5;7;3\n" * 2000))
    assert_array_equal(values_of(rows), [[1, NAN, NAN]] * 1500 + [[2.5, 7, 3]] * 2000)


def test_a_large_file_is_parsed_once_into_a_spool_that_lives_as_long_as_its_blocks(save, table, small_blocks):
    path = save(pd.DataFrame(table, columns=list("abcdef")).assign(site=["p", "q"] * 500, t="x").to_csv())
    rows = opened(path, by="site")
    path.unlink()
    assert not rows.in_memory
    assert_array_equal(values_of(rows), table)
    assert labels_of(rows) == ["p", "q"] * 500
    shipped = pickle.dumps(rows.blocks[1].load)
    copy = pickle.loads(shipped)
    del rows
    gc.collect()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)().values[0, 0])"
    assert float(subprocess.check_output([sys.executable, "-c", code], input=shipped)) == copy().values[0, 0]
    del copy
    gc.collect()
    assert not list(small_blocks.iterdir())
    with pytest.raises(PermanentStorageError, match="IRSTREAM_SCRATCH"):
        pickle.loads(shipped)()


def test_the_spool_of_a_killed_run_is_removed_by_the_next_but_a_live_one_is_not(small_blocks):
    live = Spool.create()
    live.write([(0, b"live")])
    code = "import os; from irstream.table.spool import Spool; s = Spool.create(); s.write([(0, b'dead')]);"
    subprocess.run([sys.executable, "-c", code + "os._exit(0)"], check=True)
    assert sorted(path.read_bytes() for path in small_blocks.iterdir()) == [b"dead", b"live"]
    Spool.create()
    assert [path.read_bytes() for path in small_blocks.iterdir()] == [b"live"]


def test_any_bytes_give_rows_or_our_own_error(save):
    chance = random.Random(0)
    seeds = [form if isinstance(form, bytes) else form.encode() for form in SAME.values()]
    scraps = [
        *(bytes([byte]) for byte in b',;\t|\n\r" .-#0e\0\xff'),
        b"NA",
        b"1,234",
        b"\xef\xbb\xbf",
        b"sep=",
    ]
    outcomes = set()
    for _ in range(800):
        content = bytearray(chance.choice([*seeds, *[b""] * 9]))
        for _ in range(chance.randrange(1, 12)):
            at = chance.randrange(len(content) + 1)
            content[at : at + chance.choice([0, 0, 1, 9])] = chance.choice(scraps)
        try:
            rows = opened(save(bytes(content)), **chance.choice([{}, {}, {"by": "0"}, {"header": True}]))
        except IrstreamError:
            outcomes.add("refused")
        else:
            assert len(values_of(rows)) == len(list(csv_rows(rows.origin)))
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(
    "line", ["1," * 600 + "1", '1,"' + "x\n" * 600 + '"'], ids=["a line", "a quoted cell"]
)
def test_what_is_longer_than_the_limit_is_refused_as_such(save, monkeypatch, line):
    for module in ("records", "stretches"):
        monkeypatch.setattr(f"irstream.formats.csv.{module}.LONGEST_LINE", 1000)
    with pytest.raises(InputError, match=r"[Ll]ine 22 .* 1,000 characters"):
        open_rows(save("a,b\n" + "1,2\n" * 20 + f"{line}\n3,4\n"))


def test_a_long_cell_is_one_cell(save):
    rows = open_rows(save("a,b,note\n" + "1.5,2,ok\n" * 20 + f"1.5,2,{'x' * 5_000_000}\n"))
    assert (rows.size, rows.columns) == (21, ("a", "b"))


@pytest.mark.parametrize(
    ("cell", "bias"), [("<0.7", "high"), ("ND", "high"), ("< LOD", "high"), (">=250", "low")]
)
def test_readings_beyond_a_detection_limit_are_said_to_bias_the_mean(save, cell, bias):
    (warning,) = open_rows(save("site,lead\n" + "a,1.5\n" * 7 + f"a,{cell}\n" * 3)).warnings
    assert "3 of its 10 readings" in warning
    assert f"too {bias}" in warning
