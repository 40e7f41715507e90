import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from irstream.estimate.survey import Survey


def test_a_block_with_gaps_is_surveyed_as_a_whole_however_many_tiles_it_has():
    chance = np.random.default_rng(0)
    values = chance.normal(5, size=(150_000, 4))
    values[chance.random(values.shape) < 0.05] = np.nan
    values[:50_000, 1] = values[:, 3] = values[100_000] = np.nan
    found, cells = Survey.rows(values, np.array([7, 149_999])), values[:, :3]
    complete = cells[np.isfinite(cells).all(1)]
    assert (found.size, found.complete) == (len(values), len(complete))
    assert found.blank == np.isnan(values).all(1).sum()
    assert_array_equal(found.missing, np.isnan(values).sum(0))
    assert_array_equal(found.sample, values[[7, 149_999]])
    assert_allclose(found.mean[:3], complete.mean(0), rtol=1e-12)
    assert_allclose(found.own_mean[:3], np.nanmean(cells, 0), rtol=1e-12)
