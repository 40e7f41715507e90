import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from irstream.formats.jsonl import batches, reading
from tests.formats.reading import labels_of, opened, read, values_of

NAN = np.nan
CLEAN = '{"t": "é", "x": 1.5, "y": 2}\n{"t": "b", "x": -3, "y": 4.25}\n{"t": "c", "x": 1.234, "y": 6}\n'
VALUES = [[1.5, 2], [-3, 4.25], [1.234, 6]]


@pytest.fixture
def save(tmp_path):
    def write(content, name="t.json"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("{", "\ufeff{"),
        CLEAN.replace("{", "\x1e{"),
        CLEAN.replace('"b"', '"b\u2028c"'),
        CLEAN.replace('"x": -3, "y": 4.25', '"y": "4.25", "x": " -3"'),
        CLEAN.replace("1.5", '"1,5"'),
        CLEAN + "# exported\n",
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode("utf-8-sig")),
    ],
    ids=lambda _: "",
)
def test_it_is_read_however_it_was_saved(save, content):
    rows = opened(save(content))
    assert (rows.columns, rows.left_out) == (("x", "y"), {"t": "text"})
    assert_array_equal(values_of(rows), VALUES)


def test_inner_objects_are_columns_and_lists_are_not(save):
    text = '{"at": null, "v": [1], "ok": true}\n{"at": {"x": 1, "z": {"w": 2}}, "v": [1, 2], "ok": false}\n'
    rows = opened(save(text))
    assert (rows.columns, rows.left_out) == (("ok", "at.x", "at.z.w"), {"v": "nested or binary values"})
    assert_array_equal(values_of(rows), [[1, NAN, NAN], [0, 1, 2]])


def test_a_key_that_first_appears_far_down_is_a_column(save, monkeypatch):
    monkeypatch.setattr(reading, "_BATCH_ROWS", 2)
    path = save(CLEAN * 2 + '{"x": 0, "z": 7, "g": 3}\n')
    rows = opened(path, by="g")
    assert (rows.columns, labels_of(rows)) == (("x", "y", "z"), [None] * 6 + [3])
    assert "'y' (1), 'z' (6)" in rows.warnings[0]
    assert_array_equal(read(path, columns=["z"])[-2:, 0], [NAN, 7])


@pytest.mark.parametrize(
    "line", ['{"x": 1, "y"', '{"x": 1, "x": 2, "y": 3}', '{"x": 1}{"y": 2}', "[1, 2]", "null"]
)
def test_a_broken_line_is_a_row_without_values_and_is_named(save, line):
    rows = opened(save(f"{CLEAN}{line}\n{CLEAN}"))
    assert_array_equal(values_of(rows), [*VALUES, [NAN, NAN], *VALUES])
    assert "line 4" in rows.warnings[0]


@pytest.mark.parametrize("orient", ["columns", "records", "index", "split", "table", "values"])
@pytest.mark.parametrize("indent", [0, 2])
def test_a_whole_document_is_refused(save, orient, indent):
    text = pd.DataFrame(VALUES, columns=["x", "y"]).to_json(orient=orient, indent=indent)
    for name in ("t.json", "t.jsonl"):
        with pytest.raises(InputError, match="JSON Lines"):
            opened(save(text, name))


def test_clean_copies_each_line_and_the_quarantine_is_json(save, tmp_path, table):
    table[5] += 1e5
    lines = [f'{{"a":{a},  "b":{b}0,"irstream_row":"mine"}}\r\n' for a, b, *_ in table]
    lines[7], lines[9] = '{"a": 1, "b\r\n', "{}\r\n"
    irstream.clean(save("".join(lines)), tmp_path / "kept.jsonl", tmp_path / "bad.jsonl.gz")
    assert (tmp_path / "kept.jsonl").read_bytes().decode() == "".join(np.delete(lines, [5, 7, 9]))
    far, broken, empty = map(
        json.loads, gzip.decompress((tmp_path / "bad.jsonl.gz").read_bytes()).splitlines()
    )
    assert (far["a"], far["irstream_row"], far["irstream__row"]) == (table[5, 0], "mine", 5)
    assert (broken["irstream__text"], empty["irstream__score"]) == ('{"a": 1, "b', None)


def test_new_rows_wait_for_a_line_that_is_half_written(save, tmp_path, table):
    def check(text):
        verdict = irstream.check(save(text), baseline, history=tmp_path / "runs", new_rows=True, min_rows=10)
        return verdict.first_row, verdict.rows

    frame = pd.DataFrame(table, columns=list("abcdef"))
    baseline, text = irstream.fit_baseline(frame), frame.to_json(orient="records", lines=True)
    assert check("".join(text.splitlines(True)[:501])[:-9]) == (0, 500)
    assert check(text.rstrip()) == (500, 500)


@pytest.mark.parametrize("line", ['["a", 1.5, 2]\n', "[1.5, 2, 3]\n", "[1,2,3]\n"])
def test_lines_of_lists_are_not_taken_for_csv(save, line):
    with pytest.raises(InputError, match="not JSON Lines"):
        opened(save(line * 5))


@pytest.mark.parametrize("start", [0, CLEAN.index("é")])
def test_rows_that_a_crash_turned_to_zeros_are_missed_aloud(save, start):
    stop = start + CLEAN.index("\n") + 1
    rows = opened(save(CLEAN + CLEAN[:start] + "\0" * (stop - start) + CLEAN[stop:]))
    assert "first on line 4" in rows.warnings[0]
    assert_array_equal(values_of(rows), [*VALUES, [NAN, NAN], VALUES[2]])


def test_arrow_reads_lines_exactly_as_they_are_read_one_by_one(save, monkeypatch):
    def outcome(path, by):
        rows = opened(path, by=by, missing_values=[3])
        return rows.columns, rows.left_out, rows.warnings, values_of(rows).tobytes(), labels_of(rows)

    def line(x="0.1", t='"a"', inner='{"z": 3}', end="}"):
        return f'{{"id": 9007199254740993, "x": {x}, "t": {t}, "q": "1,5", "ok": true, "in": {inner}{end}'

    odd = [
        *(
            line(x=x)
            for x in ("null", "1e999", "-0.0", "-Infinity", "1" * 400, '"2"', "true", "[1]", "01", "")
        ),
        *(line(t=t) for t in ("null", '"null"', '"2020-01-01"', '"\\ud800"', '"\t"', "5")),
        *(line(inner=inner) for inner in ("null", "{}", "4", '{"z": 1, "z": 2}', '{"z": null, "z": 2}')),
        *(line(end=end) for end in (', "more": 1}', ', "in.z": 1}', "},", "}" + line(), "\n}")),
        line().replace('"x": 0.1, ', ""),
    ]
    monkeypatch.setattr(reading, "_BATCH_ROWS", 4)
    assert batches._alike([line() + "\n", line(x="null")]) is not None
    for text in odd:
        for at, by in ((4, "id"), (5, "t")):
            path = save("\n".join([*[line()] * at, text, *[line()] * 4]))
            with monkeypatch.context() as patch:
                patch.setattr(batches, "_alike", lambda texts: None)
                expected = outcome(path, by)
            assert outcome(path, by) == expected, text


def test_ids_used_as_keys_are_refused_with_a_remedy_that_is_not_the_option_given(save, monkeypatch):
    monkeypatch.setattr(reading, "_MOST_KEYS", 20)
    path = save("".join(f'{{"x": 1, "id{at}": 2}}\n' for at in range(20)))
    with pytest.raises(InputError, match=r"20 different keys.*value of one key"):
        opened(path, columns=["x"])
