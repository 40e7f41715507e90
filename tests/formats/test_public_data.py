import json

import numpy as np

from tests.formats.reading import opened, values_of


def test_public_files_give_the_rows_and_means_that_their_own_readers_give(public_data):
    for name, expected in json.loads((public_data / "expected.json").read_text()).items():
        flag, _, value = "=".join(expected.get("options", [])).partition("=")
        options = {"--columns": {"columns": value.split(",")}, "--missing-value": {"missing_values": value}}
        rows = opened(public_data / name, **options.get(flag, {}))
        values = values_of(rows)
        complete = values[np.isfinite(values).all(axis=1)]
        assert complete.shape == (expected["rows"], expected["n_columns"]), name
        assert rows.size - len(complete) == expected["skipped_rows"], name
        assert list(rows.columns) == expected.get("columns", list(rows.columns)), name
        first = expected["first_means"]  # given to nine digits
        np.testing.assert_allclose(complete.mean(0, float)[: len(first)], first, 1e-8, err_msg=name)
