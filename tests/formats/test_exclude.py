import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import irstream
from irstream.errors import InputError
from tests.formats.reading import opened, values_of


@pytest.fixture
def frame():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 3)), columns=["a", "skip me", "c"])


def test_every_route_leaves_the_same_column_out(frame, tmp_path):
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_xarray().to_zarr(tmp_path / "t.zarr", zarr_format=2)
    routes = [frame, frame.assign(note="x"), pa.table(frame), frame.to_xarray(), *tmp_path.iterdir()]
    for data in routes:
        rows = opened(data, exclude="Skip Me")
        assert (rows.columns, rows.excluded) == (("a", "c"), ("skip me",))
        assert_array_equal(values_of(rows), frame[["a", "c"]])
    assert opened(frame.to_numpy(), exclude=[1]).columns == ("0", "2")
    assert opened(frame, columns=["c", "a"], exclude=["a"]).columns == ("c",)


def test_a_typo_and_an_empty_choice_are_refused(frame):
    with pytest.raises(InputError, match=r"--exclude.*Did you mean 'skip me'"):
        opened(frame, exclude=["skip mee"])
    with pytest.raises(InputError, match="Exclude fewer"):
        opened(frame, exclude=[0, 1, 2])


def test_a_variable_is_excluded_whole_and_the_others_keep_their_names():
    ones = np.ones((9, 2))
    data = xr.Dataset({"mask": ("x", [0, 1]), "u": (("t", "x"), ones), "v": (("t", "x"), ones)})
    assert opened(data, exclude=["v", "mask"]).columns == ("u[0]", "u[1]")


def test_excluded_columns_are_neither_new_nor_lost_but_others_still_are(frame, tmp_path):
    def schema(data, baseline, **options):
        findings = irstream.check(data, baseline, **options).findings
        return [finding.columns for finding in findings if finding.kind == "schema"]

    irstream.fit_baseline(frame, exclude=["skip me"]).save(tmp_path / "without.json")
    assert schema(frame, tmp_path / "without.json") == []
    assert schema(frame.assign(d=frame.a**2), tmp_path / "without.json") == [["d"]]
    whole = irstream.fit_baseline(frame)
    assert schema(frame, whole, exclude=["skip me"]) == []
    assert schema(frame.drop(columns="c"), whole, exclude=["skip me"]) == [["c"]]
    assert irstream.robust_mean(frame, baseline=whole, exclude=["c"]).columns == ("a", "skip me")


def test_clean_writes_an_excluded_column_and_does_not_judge_by_it(frame, tmp_path):
    frame.loc[:49, "skip me"] = np.nan
    cleaned = irstream.clean(frame, tmp_path / "k.parquet", tmp_path / "q.parquet", exclude=["skip me"])
    assert pd.read_parquet(tmp_path / "k.parquet")["skip me"].isna().sum() == 50
    assert len(cleaned.estimate.scores(frame[["a", "c"]])) == 2000
