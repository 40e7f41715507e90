"""A format that is one class and one entry in the list works in every command."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import irstream
from irstream.errors import InputError
from irstream.formats import opening
from irstream.formats.protocol import Format
from irstream.formats.writer import Writer
from irstream.table.origin import Origin
from irstream.table.rows import Rows


@dataclass
class Pages(Origin):
    names: list
    values: np.ndarray

    def bookmark(self):
        return self.names


class BookWriter(Writer):
    def is_folder(self, target):
        return True

    def jobs(self, draft, split):
        chosen = split.chosen(draft.target.is_quarantine, 0, self.rows.size)
        return [draft.job(np.savetxt, f"{draft.path}/0.page", self.rows.origin.values[chosen])]


class Book(Format):
    """A folder of pages, each a matrix in text."""

    name, suffixes = "a book", (".book",)

    def detects(self, source):
        return source.kind == "folder" and source.location.endswith(".book")

    def read(self, source, options):
        return self.read_new(source, options, None)

    def read_new(self, source, options, bookmark):
        names = list(source.folder.names)
        pages = [np.loadtxt(Path(source.location, name)) for name in names if name not in (bookmark or ())]
        values = np.concatenate([np.empty((0, 3)), *pages])
        rows = opening.open_rows(values, options) if pages else Rows((), (), source.name)
        return replace(rows, origin=Pages(names, values))

    def writer(self, source, options, targets):
        return BookWriter(self.read(source, options))


@pytest.fixture
def page(tmp_path, monkeypatch):
    def add(name, rows, bad=0):
        values = random.standard_normal((rows, 3))
        values[:bad] += 1000
        np.savetxt(f"in.book/{name}.page", values)

    random = np.random.default_rng(0)
    monkeypatch.setattr(opening, "FORMATS", [Book(), *opening.FORMATS])
    monkeypatch.chdir(tmp_path)
    Path("in.book").mkdir()
    return add


def test_it_is_cleaned(page):
    page("a", 500, bad=20)
    with pytest.raises(InputError, match=r"such as kept\.book"):
        irstream.clean("in.book", "kept.csv", "bad.book")
    irstream.clean("in.book", "kept.book", "bad.book")
    kept, bad = np.loadtxt("kept.book/0.page"), np.loadtxt("bad.book/0.page")
    assert (len(kept) + len(bad), (bad[:, 0] > 500).sum()) == (500, 20)


def test_its_new_rows_follow_its_bookmark_and_not_their_positions(page):
    def check(data="in.book"):
        verdict = irstream.check(data, baseline, history="runs", new_rows=True, min_rows=100)
        return verdict.first_row, verdict.rows, verdict.status

    baseline = irstream.fit_baseline(np.random.default_rng(1).standard_normal((5000, 3)))
    page("m", 500)
    assert check() == (0, 500, "pass")
    assert check() == (500, 0, "pass")
    page("b", 50)
    assert check() == (500, 0, "pass")
    page("a", 250, bad=60)
    assert check() == (500, 300, "fail")
    with pytest.raises(InputError, match="another format"):
        check(np.zeros((2000, 3)))
