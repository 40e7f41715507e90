import pandas as pd
import pytest

import irstream
from irstream.present.files import write_result
from irstream.text.safety import spreadsheet
from irstream.text.wording import listing, number, quoted


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "＝1", "＋a", "－a", "＠a"])
def test_neither_kind_of_csv_output_holds_a_formula(name, tmp_path):
    table = pd.DataFrame({name: [None, *range(49)], "b": range(50)}, dtype=float)
    table.loc[7, name] = 1e9
    cleaned = irstream.clean(table, tmp_path / "kept.csv", tmp_path / "aside.csv")
    write_result(cleaned.estimate, tmp_path / "mean.csv", None)
    assert pd.read_csv(tmp_path / "mean.csv")["column"][0] == f"'{name}"
    assert pd.read_csv(tmp_path / "aside.csv")["irstream_reason"][1].startswith(f"column {name} too high")


def test_only_formulas_are_guarded():
    assert [spreadsheet(text) for text in (" =1", "\ta", "\ra")] == ["' =1", "'\ta", "'\ra"]
    assert [spreadsheet(text) for text in ("-1.5", "+2", "a=b", "")] == ["-1.5", "+2", "a=b", ""]


def test_long_lists_are_cut_short():
    assert listing(["x" * 200, "b", "c"], 2) == f"{'x' * 100}, b and 1 more"
    assert quoted(["x" * 200, "b", "c"], 1) == f"'{'x' * 200}' and 2 more"


def test_a_number_that_rounds_up_to_more_digits_gets_no_exponent():
    assert [number(value) for value in (9999.4, 9999.5, -9999.9)] == ["9,999", "10,000", "-10,000"]
