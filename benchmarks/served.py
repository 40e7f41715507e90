"""A served check of 10,000 rows, beside a served flow that does nothing: python -m benchmarks.speed served

A run is timed on a real Prefect server, from when the runner takes it up until it ends. So the start of
its process and its imports count.
"""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zarr

import irstream
from benchmarks.timing import Timed
from tests.processes import QUIET_PREFECT, command, prefect_server_in, python, until

ROUNDS, ROWS, COLUMNS = 5, 10_000, 10
IDLE = """
from prefect import flow

@flow
def idle():
    pass

if __name__ == "__main__":
    idle.serve("idle", limit=1)
"""


def seconds_of_a_run(client, name):
    (deployment,) = until(lambda: [one for one in client.read_deployments() if one.name == name])
    run = client.create_flow_run_from_deployment(deployment.id).id
    until(lambda: client.read_flow_run(run).end_time)
    times = {state.name: state.timestamp for state in client.read_flow_run_states(run)}
    return (times["Completed"] - times["Pending"]).total_seconds()


def measure():
    """The median seconds of each."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(QUIET_PREFECT, PREFECT_HOME=str(folder), PREFECT_RUNNER_POLL_FREQUENCY="1")
        os.environ["PREFECT_API_URL"] = stack.enter_context(prefect_server_in(folder))
        trusted, batch = np.random.default_rng(0).standard_normal((2, ROWS, COLUMNS))
        irstream.fit_baseline(trusted).save(folder / "baseline.json")
        zarr.create_array(folder / "live.zarr", data=batch)
        (folder / "idle.py").write_text(IDLE)
        flags = ("--baseline", "baseline.json", "--history", "runs", "--cron", "0 0 29 2 *")
        log = stack.enter_context(open(folder / "log", "w"))
        stack.enter_context(python("idle.py", cwd=folder, log=log))
        stack.enter_context(command("serve", "live.zarr", *flags, cwd=folder, log=log))
        from prefect import get_client  # which reads the settings above

        client = stack.enter_context(get_client(sync_client=True))
        rounds = [[seconds_of_a_run(client, name) for name in ("live-zarr", "idle")] for _ in range(ROUNDS)]
    return Timed(*np.median(rounds, axis=0).tolist())
