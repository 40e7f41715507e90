import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import irstream

PACKAGE = Path(irstream.__file__).parent
LAYERS = [
    "storage",
    "text",
    "table",
    "engine",
    "formats",
    "solvers",
    "model",
    "estimate",
    "cleaning",
    "checking",
    "present",
    "flows",
    "cli",
    "__main__",
]
HOMES = {"prefect": {"flows", "cli"}, "cvxpy": {"solvers", "estimate"}, "distributed": {"engine"}}


def layer_of(module):
    """Top-level modules lie below every layer."""
    name = module.removeprefix("irstream.").split(".")[0]
    return LAYERS.index(name) if name in LAYERS else -1


def imports(path, for_types=True):
    body = ast.parse(path.read_text()).body
    kept = [top for top in body if for_types or not ast.unparse(top).startswith("if TYPE_CHECKING")]
    for node in (node for top in kept for node in ast.walk(top)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would escape this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down():
    wrong = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        home = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for name in imports(path):
            root, _, rest = name.partition(".")
            if root == "irstream":
                module = irstream._HOMES.get(rest, rest)  # a public name counts as the module that holds it
                upwards = layer_of(module) > layer_of(home) or (
                    home == "solvers" and 0 <= layer_of(module) < layer_of(home)
                )
            else:
                upwards = home not in HOMES.get(root, {home})
            wrong += [f"{path.relative_to(PACKAGE)} imports {name}"] * upwards
    assert wrong == []


def test_no_modules_import_each_other_in_a_cycle():
    """Imports within functions count too."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}
    }
    needs = {
        module: {
            name if name in paths else name.rpartition(".")[0] for name in imports(path, for_types=False)
        }
        & set(paths)
        for module, path in paths.items()
    }
    order = list(TopologicalSorter(needs).static_order())  # a CycleError names the modules
    assert order.index("irstream.engine.reader") < order.index("irstream.estimate.mean")


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS) - {"__main__"}


def test_only_the_engine_schedules_work():
    """Formats may build Dask collections, and run one only to count the rows of a user's own."""
    scheduling = re.compile(r"\.(compute|persist|shuffle|submit)\(|dask\.threaded")
    found = {
        path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if scheduling.search(path.read_text())
    }
    assert {path for path in found if path.parts[0] != "engine"} <= {Path("formats/memory/dask_frames.py")}


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("import irstream, irstream.cli.parser", "numpy"),
        ("import irstream; irstream.robust_mean([[1, 2], [3, 4]])", "prefect cvxpy dask pandas"),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(code, unloaded):
    output = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert set(output.split()) & set(unloaded.split()) == set()
