import gzip
import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from tests.formats.reading import labels_of, opened, read, values_of

pytestmark = pytest.mark.usefixtures("small_blocks")
NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def write(name, text, mode="wb"):
        path = tmp_path / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open(mode) as file:
            file.write(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return tmp_path / "in"

    return write


@pytest.fixture
def frame(table):
    return pd.DataFrame(table, columns=list("abcdef"))


def test_each_file_has_its_own_header_and_dialect(save):
    save("day=1/part.9.csv", "x,y,t\n1.5,2,a\n3,4,b\n")
    save("day=1/part.10.csv.gz", "Export\n\nT;Y ;X\nc;6,5;5\nd;8;7\n")
    save("day=2/only-header.csv", "x,y,t\n")
    save("day=2/z.tsv", "x\ty\tt\n9\t10\te\n")
    folder = save("README.txt", "Version 2")
    rows = opened(folder)
    assert (rows.columns, rows.left_out) == (("x", "y"), {"day": "a partition key", "t": "text"})
    assert_array_equal(values_of(rows), [[1.5, 2], [3, 4], [5, 6.5], [7, 8], [9, 10]])
    assert all(name in " ".join(rows.warnings) for name in ("README.txt", "only-header.csv", "Export"))
    assert labels_of(opened(folder, by="day")) == [1, 1, 1, 1, 2]
    assert_array_equal(read(f"{folder}/*/*.tsv"), [[9, 10]])


def test_a_column_is_judged_over_all_files_and_a_fault_names_its_file(save):
    save("a.csv", "x,y,z\n1,2,3\n4,5,6\n7,8,9\n")
    rows = opened(save("b.csv", "x,y\n1,err\n2,err\n"))
    assert_array_equal(values_of(rows)[2:], [[7, 8, 9], [1, NAN, NAN], [2, NAN, NAN]])
    assert "'z' (as b.csv does)" in rows.warnings[0]
    assert "line 2 of b.csv" in rows.warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("p,q\n1,2\n", "other columns"), ("1.5,2\n3,4\n", "has none"), ("x;y\n1,234;5\n2,345;6\n", "--decimal")],
)
def test_a_file_that_does_not_fit_is_refused_by_name(save, text, cause):
    save("a.csv", "x,y\n1,2\n3,4\n")
    with pytest.raises(InputError, match=rf"b\.csv.*{cause}"):
        opened(save("b.csv", text))


def test_clean_writes_each_file_under_its_name_as_it_was_written(save, tmp_path, frame):
    frame.iloc[[3, 700]] += 1e5
    texts = {
        "a.csv": frame[:400].to_csv(index=False),
        "k=1/b.csv.gz": frame[400:600].iloc[:, ::-1].to_csv(index=False),
        "k=1/c.csv": frame[600:].to_csv(index=False, sep=";", decimal=","),
    }
    for name, text in texts.items():
        folder = save(name, text)
    with pytest.raises(InputError, match="names one file"):
        irstream.clean(folder, tmp_path / "kept.csv", tmp_path / "bad")
    for _ in range(2):
        irstream.clean(folder, tmp_path / "kept", tmp_path / "bad", overwrite=True)
    assert gzip.decompress((tmp_path / "kept/k=1/b.csv.gz").read_bytes()).decode() == texts["k=1/b.csv.gz"]
    assert (tmp_path / "kept/k=1/c.csv").read_text().splitlines() == list(
        np.delete(texts["k=1/c.csv"].splitlines(), 101)
    )
    assert_array_equal(read(tmp_path / "kept"), frame.drop([3, 700]))
    assert_array_equal(
        read(tmp_path / "bad", columns=["a", "irstream_row"]), [[frame.a[at], at] for at in (3, 700)]
    )
    with pytest.raises(InputError, match="other things"):
        irstream.clean(tmp_path / "kept", folder, tmp_path / "bad", overwrite=True)


def test_new_rows_are_those_of_new_files_and_those_appended(save, tmp_path, frame):
    def check():
        verdict = irstream.check(
            tmp_path / "in", baseline, history=tmp_path / "runs", new_rows=True, min_rows=50
        )
        return verdict.first_row, verdict.rows, " ".join(verdict.warnings)

    baseline, lines = irstream.fit_baseline(frame), frame.to_csv(index=False).splitlines(True)
    save("m.csv", "".join(lines[:201]))
    assert check()[:2] == (0, 200)
    # An unchanged file is not opened: other bytes under its size and time go unseen.
    old, stat = tmp_path / "in/m.csv", (tmp_path / "in/m.csv").stat()
    old.write_bytes(b"\1" * stat.st_size)
    os.utime(old, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    save("a-late.csv", lines[0] + "".join(lines[201:301]).rstrip())
    save("z.csv", lines[0] + "".join(lines[301:401]) + lines[401][:5])
    assert check()[:2] == (200, 200)
    old.unlink()
    save("z.csv", lines[401][5:] + "".join(lines[402:501]), "ab")
    (tmp_path / "in/a-late.csv").touch()
    assert check()[:2] == (400, 100)
    assert check()[:2] == (500, 0)
    save("z.csv", lines[0] + "".join(lines[501:]))
    first, count, warnings = check()
    assert (first, count, "read again: z.csv" in warnings) == (500, 500, True)
