"""A pipeline that quarantines bad rows before it loads: python flows/etl_stage.py DATA OUTPUT QUARANTINE"""

import sys

from prefect import flow, task

from irstream.flows import clean_flow


@task
def load(path: str, rows: int) -> None:
    """Stands for the next stage of your pipeline."""
    print(f"{rows:,} rows are ready in {path}")


@flow
def etl(data: str, output: str, quarantine: str) -> None:
    cleaned = clean_flow(data, output, quarantine)
    load(output, cleaned.kept_rows)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    etl(*sys.argv[1:])
