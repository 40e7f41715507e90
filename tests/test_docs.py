"""The examples of the README, the docs and the docstrings run, and the site builds."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import irstream

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
}


def runs_flows(page):
    return any("irstream.flows" in code for _, code in EXAMPLES[page])


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.xdist_group("prefect")] * runs_flows(page)) for page in EXAMPLES],
)
def test_a_pages_examples_run_in_order(page, tmp_path, request):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if runs_flows(page):
        environment["PREFECT_API_URL"] = request.getfixturevalue("prefect_server")
    # Worker processes import the script again, so all of it goes under the guard.
    script = ['if __name__ == "__main__":', "    import subprocess"]
    for language, code in EXAMPLES[page]:
        source = code if language == "python" else f"subprocess.run(['bash', '-ec', {code!r}], check=True)"
        script.append(f"    exec({source!r})")
    (tmp_path / "examples.py").write_text("\n".join(script))
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr


def test_the_readme_shows_what_the_real_table_gives(public_data, cli):
    readme, source = (ROOT / "README.md").read_text(), public_data / "series" / "weather.parquet"
    command, shown = re.search(r"^\$ irstream (.*?)\n(.*?)^```", readme, re.DOTALL | re.MULTILINE).groups()
    arguments = [source if word == source.name else word for word in command.split()]
    assert cli(*arguments).out == shown
    cli("clean", *arguments[1:], "-o", "kept.parquet", "--quarantine", "bad.parquet")
    assert f"`{pd.read_parquet('bad.parquet').irstream_reason[0]}`" in readme


@pytest.mark.parametrize("function", [irstream.robust_mean, irstream.check])
def test_docstring_examples_hold(function):
    (example,) = doctest.DocTestFinder().find(function)
    result = doctest.DocTestRunner().run(example)
    assert (result.failed, result.attempted > 0) == (0, True)


def test_the_site_builds_with_no_broken_link_and_every_public_name(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path], cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text()
    assert [name for name in irstream.__all__ if f'id="irstream.{name}"' not in reference] == []
