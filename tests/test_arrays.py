import numpy as np
import pytest
from numpy.testing import assert_array_equal

from irstream.arrays import by_column


@pytest.mark.parametrize("shape", [(0, 3), (5, 0), (9, 3), (40_001, 1), (8191, 14), (5, 9000)])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_by_column_gives_what_broadcasting_gives(shape, order, dtype):
    chance = np.random.default_rng(0)
    values, row = chance.normal(size=shape).astype(dtype, order=order), chance.normal(size=shape[1])
    for operation in (np.less, np.subtract):
        assert_array_equal(by_column(operation, values, row), operation(values, row), strict=True)
    expected = (values / row).astype(dtype)
    assert by_column(np.divide, values, row, in_place=True) is values
    assert_array_equal(values, expected)
