from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from tests.formats.reading import labels_of, opened, read, values_of

NAN = np.nan
HEADER = ["site", "day", "x", "y"]
VALUES = [[1.234, 2], [-3, 4.5], [5e-9, 6], [7, 1234], [2, 3], [1, 8]]
BODY = [[f"s{at}", date(2020, 1, at + 1), *row] for at, row in enumerate(VALUES)]


@pytest.fixture
def save(tmp_path):
    def write(change=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(book)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *BODY],
        [["Readings 2020"], ["Exported", datetime(2020, 2, 1)], [], HEADER, *BODY],
        [[], *([None, None, *row] for row in (HEADER, *BODY))],
        [HEADER, ["", "", "[K]", "[m]"], *BODY[:2], [], *BODY[2:]],
        [HEADER, *([*row[:2], *map(str, row[2:])] for row in BODY)],
        [
            HEADER,
            BODY[0],
            *([*row[:2], *(f"{x:.9f}".replace(".", ",") for x in row[2:])] for row in BODY[1:]),
        ],
    ],
    ids=["plain", "titles", "margins", "units", "text", "commas beside numbers"],
)
def test_a_sheet_is_read_however_it_was_laid_out(save, rows):
    found = opened(save(data=rows))
    assert (found.columns, found.left_out) == (("x", "y"), {"site": "text", "day": "dates or times"})
    assert_array_equal(values_of(found), VALUES)


def test_opendocument_is_read_but_not_cleaned(tmp_path):
    pd.DataFrame(BODY, columns=HEADER).to_excel(tmp_path / "t.ods", engine="odf")
    assert_array_equal(read(tmp_path / "t.ods"), VALUES)
    with pytest.raises(InputError, match=r"save it as \.xlsx"):
        irstream.clean(tmp_path / "t.ods", tmp_path / "kept.xlsx", tmp_path / "bad.xlsx")


def test_the_only_table_is_found_and_a_choice_is_left_to_the_user(save, cli):
    def hide(book):
        book["old"].sheet_state = "hidden"

    rows = opened(
        save(hide, cover=[["Report"], ["Version", 2]], old=[HEADER, *BODY[:4]], data=[HEADER, *BODY])
    )
    assert (rows.size, "'cover', 'old'" in rows.warnings[0]) == (6, True)
    path = save(May=[HEADER, *BODY[:4]], June=[HEADER, *BODY])
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        opened(path)
    with pytest.raises(InputError, match="no sheet 'July'"):
        opened(path, sheet="July")
    assert [opened(path, sheet=sheet).size for sheet in ("june", 0, "1")] == [6, 4, 6]
    assert cli("estimate", path, "--sheet", "May").code == 0


def test_totals_errors_and_dates_among_numbers_are_not_read_as_numbers(save):
    odd = [["a", None, "#DIV/0!", 1], ["b", None, 1, date(2020, 3, 4)]]
    rows = opened(save(data=[HEADER, *BODY, *odd, ["Total", None, 99, 99]]))
    assert_array_equal(values_of(rows)[6:], [[NAN, 1], [1, NAN], [NAN, NAN]])
    assert "Line 10" in rows.warnings[0]
    assert "line 9" in rows.warnings[1]
    assert "line 2" in opened(save(data=[HEADER, ["North total", None, 9, 9], *BODY])).warnings[0]


def test_a_merged_label_belongs_to_all_its_rows(save):
    path = save(lambda book: book["data"].merge_cells("A2:A5"), data=[HEADER, *BODY])
    assert labels_of(opened(path, by="site")) == ["s0"] * 4 + ["s4", "s5"]


@pytest.mark.parametrize(("stored", "expected"), [(0, NAN), (7, 7)])
def test_a_formula_is_its_value_unless_it_was_never_calculated(tmp_path, stored, expected):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["x", "y"], *VALUES]):
            sheet.write_row(at, 0, row)
        sheet.write_formula("B3", "=3+4", None, stored)
    rows = opened(tmp_path / "t.xlsx")
    assert_array_equal(values_of(rows)[1], [-3, expected])
    assert ("never calculated" in " ".join(rows.warnings)) == (not stored)


def test_clean_keeps_titles_values_errors_and_formats(save, tmp_path, table):
    def dress(book):
        book["data"]["B4"].data_type, book["data"]["D4"].number_format = "s", "0%"

    def cells(name):
        return [list(row) for row in openpyxl.load_workbook(tmp_path / name)["data"].values]

    body = [[None, f"={at}", datetime(2020, 1, 1, 12), x, y] for at, (x, y, *_) in enumerate(table[:200])]
    body = [[*row[:1], row[1].lstrip("=") + "x" if at else row[1], *row[2:]] for at, row in enumerate(body)]
    body[5][3], body[9][4] = 1e6, "#REF!"
    path = save(dress, data=[["Title"], [], [None, *HEADER], *body])
    irstream.clean(path, tmp_path / "kept.xlsx", tmp_path / "bad.xlsx")
    whole, bad = cells("t.xlsx"), cells("bad.xlsx")
    assert cells("kept.xlsx") == [row for at, row in enumerate(whole) if at - 3 not in (5, 9)]
    assert [row[:6] for row in bad[2:]] == [[*whole[2], "irstream_row"], [*whole[8], 5], [*whole[12], 9]]
    kept = openpyxl.load_workbook(tmp_path / "kept.xlsx")["data"]
    assert (kept["B4"].data_type, kept["D4"].number_format) == ("s", "0%")


def test_another_office_file_is_refused(tmp_path):
    (tmp_path / "t.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(2000))
    with pytest.raises(InputError, match="as a spreadsheet"):
        opened(tmp_path / "t.xls")


def test_notes_beside_the_table_are_copied_but_not_read(save, tmp_path, table):
    rows = [list("abcdef"), *table[:200].tolist()]
    rows[3] += [None, "rate", 0.2]
    path = save(data=[*rows, [None] * 8 + ["checked"]])
    found = opened(path)
    assert (found.columns, "to the right" in found.warnings[0]) == (tuple("abcdef"), True)
    assert_array_equal(values_of(found), [*table[:200], [NAN] * 6])
    irstream.clean(path, tmp_path / "kept.xlsx", tmp_path / "bad.xlsx")
    kept, bad = (openpyxl.load_workbook(tmp_path / name).active for name in ("kept.xlsx", "bad.xlsx"))
    assert (kept["I4"].value, bad["I2"].value) == (0.2, "checked")


def test_a_second_table_with_its_columns_swapped_is_refused(save):
    with pytest.raises(InputError, match="second table starts on line 9"):
        opened(save(data=[HEADER, *BODY, [], ["site", "day", "y", "x"], *BODY]))


def test_the_quarantine_names_its_own_columns_under_a_header_of_two_levels(save, tmp_path, table):
    table[7] = 1e6
    path = save(data=[["open"] * 3 + ["close"] * 3, list("abcabc"), *table[:200].tolist()])
    irstream.clean(path, tmp_path / "kept.xlsx", tmp_path / "bad.xlsx")
    top, _, row = openpyxl.load_workbook(tmp_path / "bad.xlsx").active.values
    assert (top[6:], row[6]) == (("irstream_row", "irstream_score", "irstream_reason"), 7)
