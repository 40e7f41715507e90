"""Prefect flows for the three uses: a cluster batch job, a scheduled check and an ETL stage.

Each runs one Prefect task a stage and leaves a summary artifact. It joins the Dask cluster at `scheduler`,
or else uses the current Dask client, or else threads, and for a large table worker processes on this machine.
Those processes import the calling script, so a script calls a flow under `if __name__ == "__main__":`.
"""

from irstream.flows.checking import CheckFailed, check_flow
from irstream.flows.cleaning import clean_flow
from irstream.flows.estimating import estimate_flow

__all__ = ["CheckFailed", "check_flow", "clean_flow", "estimate_flow"]
