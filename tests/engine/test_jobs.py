import os
from functools import partial

import pytest
from distributed import Client

from irstream.engine.jobs import run_jobs


@pytest.mark.parametrize("count", [0, 1, 70])
def test_results_come_in_the_order_of_the_jobs(count):
    jobs = [partial(list, range(number)) for number in range(count)]
    assert run_jobs("test", jobs, here=False) == [job() for job in jobs]


@pytest.mark.slow
def test_jobs_run_on_the_cluster_unless_they_are_kept_here(dask_cluster):
    with Client(dask_cluster):
        assert os.getpid() not in run_jobs("test", [os.getpid] * 5, here=False)
        assert run_jobs("test", [os.getpid] * 5, here=True) == [os.getpid()] * 5
