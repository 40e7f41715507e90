"""Prefect runs a subflow anew when anything above it is retried."""

import numpy as np
import pandas as pd
import pytest
import zarr
from prefect import flow, get_client, task
from prefect.flow_engine import run_flow
from prefect.states import Scheduled

import irstream
from irstream.errors import InputError
from irstream.flows import CheckFailed, check_flow, clean_flow
from tests.processes import until

pytestmark = pytest.mark.slow


@pytest.fixture
def store(tmp_path):
    trusted, bad = np.random.default_rng(0).standard_normal((2, 2000, 3))
    bad[:200, 1] += 30
    irstream.fit_baseline(trusted).save(tmp_path / "baseline.json")
    return zarr.create_array(tmp_path / "live.zarr", data=bad)


@pytest.fixture
def gate(store, tmp_path):
    """Checks the store's new rows. `gate.seen` has each call's verdict."""

    def check(**keywords):
        places = (tmp_path / "live.zarr", tmp_path / "baseline.json")
        try:
            check.seen.append(check_flow(*places, history=tmp_path / "runs", new_rows=True, **keywords))
        except CheckFailed as failure:
            check.seen.append(failure.verdict)
            raise

    check.seen = []
    return check


RETRIED = {
    "parent": lambda work: flow(lambda: work(), retries=2),
    "grandparent": lambda work: flow(lambda: flow(lambda: work(), name="middle")(), retries=2),
    "task": lambda work: flow(lambda: task(lambda: work(), retries=2)()),
}


@pytest.mark.parametrize("above", RETRIED)
def test_a_failed_check_stays_failed_and_logs_no_traceback(api, gate, above):
    state = RETRIED[above](gate)(return_state=True)
    assert state.is_failed()
    assert len(gate.seen) == 3
    assert all(verdict.findings == gate.seen[0].findings and verdict.rows == 2000 for verdict in gate.seen)

    def messages():
        logs = api("logs", logs={"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}})
        text = "\n".join(log["message"] for log in logs)
        return 'Finished in state Failed("Flow run' in text.replace("'", '"') and text

    assert "Traceback" not in until(messages)
    assert flow(lambda: gate())(return_state=True).is_completed(), "another run is not held to it"


def test_a_failed_check_stays_failed_when_it_is_retried_by_hand(api, store, tmp_path):
    parameters = {"data": "live.zarr", "baseline": "baseline.json", "history": "runs"}
    parameters = {name: str(tmp_path / place) for name, place in parameters.items()} | {"new_rows": True}
    identity = check_flow(**parameters, return_state=True).state_details.flow_run_id
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(identity, Scheduled(name="AwaitingRetry"), force=True)
        run_flow(check_flow, client.read_flow_run(identity), parameters, return_type="state")
        run = client.read_flow_run(identity)
    assert (run.state_name, run.run_count) == ("CheckFailed", 2)


def test_a_retried_loop_meets_the_failure_once_and_goes_on(api, gate, store):
    @flow(retries=1)
    def loop():
        with pytest.raises(CheckFailed):
            gate(strict=True, levels={"contamination": [0.01, None]})
        store.append(np.random.default_rng(len(gate.seen)).standard_normal((2000, 3)))
        gate()
        if len(gate.seen) == 2:
            raise ConnectionError

    loop()
    outcomes = [(verdict.status, verdict.first_row) for verdict in gate.seen]
    assert outcomes == [("warn", 0), ("pass", 2000), ("warn", 0), ("pass", 4000)]


def etl(data, kept, aside, between):
    """A parent whose load step does something, then fails, once."""
    results = []

    @flow(retries=1)
    def parent():
        results.append(clean_flow(data, kept, aside))
        if len(results) == 1:
            between()
            raise ConnectionError
        return results[-1].kept_rows

    return parent()


def test_a_retried_parent_cleans_the_input_as_it_now_is(api, store, tmp_path):
    places = [tmp_path / f"{name}.zarr" for name in ("live", "kept", "aside")]
    assert etl(*places, lambda: store.append(store[-500:] + 0.01)) == 2300
    assert zarr.open_array(places[1]).shape == (2300, 3)
    with pytest.raises(InputError, match="exists"):  # they are not another run's to replace
        flow(lambda: clean_flow(*places), retries=1)()


def test_a_retry_replaces_only_what_it_wrote(api, batches):
    kept, aside = batches / "kept.csv", batches / "aside.csv"
    assert etl(batches / "bad.csv", kept, aside, kept.unlink) == len(pd.read_csv(kept)) == 1940
    kept, aside = batches / "kept2.csv", batches / "aside2.csv"
    with pytest.raises(InputError, match="exists"):
        etl(batches / "bad.csv", kept, aside, lambda: aside.write_text("reviewed"))
    assert aside.read_text() == "reviewed"
