"""What programs may rely on. These lists may grow; taking anything from them breaks a released promise."""

import dataclasses
import inspect
import json
import re
import tomllib
from pathlib import Path

import pytest

import irstream
from irstream.checking.levels import DEFAULTS
from irstream.table.options import ReadOptions
from tests.shops import scale_prices, shops

METHOD = "covariance baseline scale two_sided solver iterations tol columns roles missing seed"
CLUSTER = "scheduler workers checkpoint options"
FUNCTIONS = {  # the positional parameters in order, then the keywords
    "robust_mean": ("data epsilon", METHOD),
    "robust_mean_by": ("data by epsilon", METHOD),
    "geometric_median": ("data", "missing seed"),
    "fit_baseline": ("data", "by columns roles missing seed"),
    "check": ("data baseline", "by epsilon levels history new_rows min_rows report columns roles seed"),
    "accept": ("history", "storage_options"),
    "clean": (
        "data output quarantine",
        "by overwrite epsilon baseline covariance columns roles missing seed",
    ),
    "estimate_flow": ("data epsilon", f"baseline by output {CLUSTER}"),
    "check_flow": ("data baseline", f"by levels strict history new_rows report {CLUSTER}"),
    "clean_flow": ("data output quarantine", f"by baseline overwrite {CLUSTER}"),
}
ESTIMATE = (
    "mean plain_mean columns epsilon rows flagged_rows skipped_rows passes converged gap stop_reason missing "
    "left_out warnings strict_mean doubtful_rows roles counts"
)
VERDICT = "status summary findings first_row rows warnings estimate by groups"
FINDING = "kind level columns message value groups"
CLEANED = "kept_rows quarantined_rows output quarantine estimate by groups warnings"
CLASSES = {
    "Estimate": f"{ESTIMATE} covariance history weights scores flags explain to_xarray to_dict",
    "Baseline": "columns mean covariance rows epsilon warnings left_out roles by groups borrowed save load",
    "Verdict": f"{VERDICT} to_dict",
    "Finding": FINDING,
    "Cleaned": f"{CLEANED} to_dict",
}
READING = (
    "exclude keep_zeros sheet "
    "variable dimension missing_values delimiter decimal encoding header skip_lines storage_options"
)
RUNNING = "--scheduler --workers --wait --checkpoint"
DATA = (
    "--exclude --role --keep-zeros --sheet "
    "--columns --variable --dimension --missing-value --delimiter --decimal --encoding --header --no-header "
    f"--skip-lines --storage-option --seed {RUNNING}"
)
CHECKING = f"--by --baseline --epsilon --level --strict --report --history --new-rows --min-rows {DATA}"
FLAGS = {
    "estimate": "--epsilon --baseline --missing --by -o --output --covariance --scale --two-sided "
    f"--no-two-sided --solver --iterations --tol --json {DATA}",
    "baseline": f"-o --output --by --missing --json {DATA}",
    "check": f"--json {CHECKING}",
    "accept": "--history --storage-option --json",
    "clean": f"-o --output --quarantine --overwrite --by --epsilon --baseline --missing --json {DATA}",
    "serve": f"--every --cron --timezone --name {CHECKING}",
    "demo": f"--rows --json {RUNNING}",
}
VALUES = {"--role": "a=measurement a=identifier a=code a=angle", "--missing": "auto keep skip error"}
GROUP_MEANS = (
    "group column mean plain_mean strict_mean rows count flagged_rows doubtful_rows skipped_rows epsilon "
    "converged warnings"
)


def words(text):
    return set(text.split())


def test_every_exported_name_is_pinned():
    from irstream import flows

    assert {*irstream.__all__, *flows.__all__} == {*FUNCTIONS, *CLASSES, "IrstreamError", "CheckFailed"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters(name):
    from irstream import flows

    function = getattr(flows, name).fn if name.endswith("_flow") else getattr(irstream, name)
    parameters = inspect.signature(function).parameters
    positional = [key for key, value in parameters.items() if value.kind == value.POSITIONAL_OR_KEYWORD]
    assert positional == FUNCTIONS[name][0].split()
    assert words(FUNCTIONS[name][1]) <= set(parameters)


def test_attributes_and_reading_options():
    for kind, pinned in [*((getattr(irstream, k), v) for k, v in CLASSES.items()), (ReadOptions, READING)]:
        assert words(pinned) <= {*dir(kind), *(field.name for field in dataclasses.fields(kind))}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    assert words(FLAGS[command]) <= words(cli(command, "--help").out.replace(",", " "))


@pytest.mark.parametrize(
    ("arguments", "code", "keys"),
    [
        ("estimate bad.csv", 0, ESTIMATE),
        ("estimate groups.csv --by shop", 0, "table passes left_out warnings"),
        ("baseline good.csv -o new.json", 0, "mean columns rows epsilon roles left_out warnings by groups"),
        ("check bad.csv --baseline baseline.json", 1, VERDICT),
        ("clean bad.csv -o kept.csv --quarantine out.csv", 0, CLEANED),
    ],
)
def test_exit_codes_and_json_keys(cli, batches, arguments, code, keys):
    (batches / "groups.csv").write_text("shop,x\na,1\nb,2\n")
    result = cli(*arguments.split(), "--json")
    printed = json.loads(result.out)
    assert result.code == code
    assert words(keys) <= set(printed)
    if keys == VERDICT:
        assert words(FINDING) <= set(printed["findings"][0])


def test_the_keys_of_groups_and_of_accept(cli):
    def printed(arguments):
        return json.loads(cli(*arguments.split(), "--json").out)

    table = shops([60, 60])
    scale_prices(table, "s0", 6, 1000)
    table.to_csv("t.csv", index=False)
    for arguments, part, keys in (
        ("estimate t.csv", "table", GROUP_MEANS),
        ("baseline t.csv -o b.json", "groups", "group rows borrowed"),
        ("check t.csv --history runs", "groups", "group status rows flagged_rows"),
        ("clean t.csv -o kept.csv --quarantine bad.csv", "groups", "group rows flagged_rows skipped_rows"),
    ):
        assert words(keys) <= set(printed(f"{arguments} --by shop")[part][0]), arguments
    assert "accepted" in printed("accept --history runs")


@pytest.mark.parametrize(("flag", "values"), VALUES.items())
def test_the_values_of_options(cli, batches, flag, values):
    for value in values.split():
        assert cli("estimate", "good.csv", "--epsilon", 0, flag, value).code == 0


def test_kinds_of_finding_and_extras():
    assert words("contamination drift spread missing schema volume") <= set(DEFAULTS)
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert words("s3 delta iceberg netcdf excel all") <= set(extras)
    (everything,) = extras["all"]
    assert set(re.findall(r"\w+", everything)) == {"irstream", *extras} - {"all", "dev"}


def test_exclude_is_taken_wherever_columns_is(tmp_path):
    table, options = shops([60]), {"exclude": ["price"]}
    outputs = tmp_path / "kept.csv", tmp_path / "bad.csv"
    assert {
        irstream.robust_mean(table, **options).columns,
        tuple(irstream.robust_mean_by(table, "shop", **options)["column"]),
        irstream.fit_baseline(table, **options).columns,
        irstream.check(table, history=tmp_path / "runs", **options).estimate.columns,
        irstream.clean(table, *outputs, **options).estimate.columns,
    } == {("weight",)}
    assert len(irstream.geometric_median(table, **options).point) == 1
