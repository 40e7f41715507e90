import pytest

from irstream.errors import IrstreamError
from tests.formats.reading import opened

TEXT = "a,b,c\n" + "".join(f"{row}.25,{row % 7}.5,{row * row}\n" for row in range(12))


def about_zeros(rows):
    return [warning for warning in rows.warnings if "NUL bytes" in warning]


@pytest.mark.parametrize("in_folder", [False, True])
def test_zeros_written_over_any_part_of_a_file_are_never_silent(tmp_path, in_folder):
    (tmp_path / "0.csv").write_text(TEXT)
    warned = 0
    for at in range(0, len(TEXT), 3):
        (path := tmp_path / "1.csv").write_text((TEXT[:at] + "\0" * 32 + TEXT[at + 32 :])[: len(TEXT)])
        try:
            (warning,) = about_zeros(opened(tmp_path if in_folder else path))
        except IrstreamError:
            continue
        line = TEXT[:at].count("\n") + 1
        assert f"1.csv has NUL bytes (first on line {line})" in warning
        warned += 1
    assert warned > 40


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("delimiter", [",", " "], ids=["in stretches", "line by line"])
def test_only_a_nul_in_the_decoded_text_counts(tmp_path, encoding, delimiter):
    text = TEXT.replace(",", delimiter)
    (path := tmp_path / "t.csv").write_text(text, encoding)
    assert not about_zeros(opened(path))
    path.write_text(text + "\0" * 4, encoding)
    assert "(first on line 14)" in about_zeros(opened(path))[0]
