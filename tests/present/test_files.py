import signal

import pytest

from tests.processes import finish, python

pytestmark = pytest.mark.slow

# The command, struck when a file's content has been written, or the first of a folder's files.
_STRUCK = """
import os, resource, sys
from irstream.cli import main

fault, opened = int(sys.argv[1]), []

def strike(event, arguments):
    if event == "open" and ".partial" in str(arguments[0]):
        opened.append(arguments[0])
        if not fault:
            resource.setrlimit(resource.RLIMIT_FSIZE, (40, 40))  # as on a full disk, writes stop partway
    if fault and opened and (event == "os.rename" or len(opened) == 2):
        opened.extend([None] * 2)
        if len(opened) < 5:
            os.kill(os.getpid(), fault)

sys.addaudithook(strike)
sys.exit(main(sys.argv[2:]))
"""


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["mean.csv", "mean.zarr"])
@pytest.mark.parametrize(
    ("fault", "code"),
    [(0, 3), (signal.SIGINT, 130), (signal.SIGKILL, -9)],
    ids=["full disk", "Ctrl-C", "kill"],
)
def test_a_fault_while_writing_leaves_the_old_output(cli, batches, name, fault, code):
    folder = batches / "out"
    assert cli("estimate", "good.csv", "-o", folder / name).code == 0
    before = contents(folder)
    with python("-B", "-c", _STRUCK, int(fault), "estimate", "bad.csv", "-o", folder / name) as run:
        ending = finish(run)
    assert ending[:2] == (code, ""), ending[2]
    after = contents(folder)
    if fault == signal.SIGKILL:  # nothing can remove its hidden draft
        after = {path: content for path, content in after.items() if path.parts[0] == name}
    assert after == before
