from dask.callbacks import Callback

from irstream.engine.jobs import side_by_side


def test_the_users_dask_callbacks_are_left_alone():
    heard = []
    with Callback(start=heard.append):
        assert side_by_side([lambda: len(Callback.active)]) == [1]
    assert not heard
