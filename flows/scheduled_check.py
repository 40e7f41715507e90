"""A scheduled check of the rows that a store gains: python flows/scheduled_check.py DATA BASELINE HISTORY

It needs a Prefect server at PREFECT_API_URL, and runs until it is stopped.
"""

import sys

from prefect.deployments.runner import EntrypointType

from irstream.flows import check_flow

if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    data, baseline, history = sys.argv[1:]
    check_flow.serve(
        name="new-rows",
        cron="0 * * * *",
        parameters={"data": data, "baseline": baseline, "history": history, "new_rows": True},
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
