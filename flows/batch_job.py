"""A cluster batch job: python flows/batch_job.py DATA OUTPUT [SCHEDULER]"""

import sys

from irstream.flows import estimate_flow

if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    data, output, *scheduler = sys.argv[1:]
    # Without an address, the flow runs on this machine.
    print(estimate_flow(data, output=output, scheduler=scheduler[0] if scheduler else None))
