"""The deployment files, checked as far as can be without Docker, SLURM or Kubernetes."""

import json
import os
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

import irstream
from irstream.cli.parser import build_parser
from tests.processes import PATIENCE

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def passes(*arguments):
    run = subprocess.run(arguments, env={**os.environ, "PATH": PATH}, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def parse(command):
    """Has the program's own parser read the command, without running it."""
    from distributed.cli import dask_scheduler, dask_worker

    if command[0] == "irstream":
        build_parser().parse_args(command[1:])
    elif command[0] == "dask":
        {"scheduler": dask_scheduler, "worker": dask_worker}[command[1]].main.make_context(
            "dask", command[2:]
        )


def test_the_image_gets_all_that_the_build_needs():
    from dockerfile_parse import DockerfileParser

    with (DEPLOY / "Dockerfile").open("rb") as file:
        steps = DockerfileParser(fileobj=file).structure
    copied = {
        name for step in steps if step["instruction"] == "COPY" for name in shlex.split(step["value"])[:-1]
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert copied == {"pyproject.toml", project["name"], project["readme"], *project["license-files"]}
    assert {f"!{name}" for name in copied} <= set((DEPLOY / "Dockerfile.dockerignore").read_text().split())


def test_the_compose_file_is_valid_and_publishes_only_on_loopback():
    passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert {port.split(":")[0] for service in services for port in service.get("ports", ())} == {"127.0.0.1"}
    for service in services:
        if "command" in service:
            parse(service["command"])


def test_the_kubernetes_objects_are_valid_and_run_this_release():
    import kubernetes_validate

    for item in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()):
        kubernetes_validate.validate(item, kubernetes_validate.latest_version(), strict=True)
        if "template" in item["spec"]:
            (container,) = item["spec"]["template"]["spec"]["containers"]
            assert container["image"] == f"irstream:{irstream.__version__}"
            parse(container["command"])


def test_each_prefect_deployment_names_a_flow_and_fits_its_parameters():
    from prefect.flows import load_flow_from_entrypoint

    deployments = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())["deployments"]
    flows = [load_flow_from_entrypoint(deployment["entrypoint"]) for deployment in deployments]
    assert len({flow.name for flow in flows}) == 3
    for flow, deployment in zip(flows, deployments, strict=True):
        assert deployment["parameters"].keys() <= flow.parameters.properties.keys()
        flow.validate_parameters(deployment["parameters"])


def test_the_shell_scripts_pass_shellcheck():
    passes("shellcheck", DEPLOY / "slurm.sbatch", ROOT / ".ci/run")


@pytest.mark.slow
def test_the_slurm_job_runs_on_one_machine(batches):
    srun = batches / "srun"
    srun.write_text('#!/bin/sh\nshift\nexec "$@" --host 127.0.0.1\n')
    srun.chmod(0o755)
    slurm = {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_CPU": "2048"}
    environment = {**os.environ, **slurm, "SLURMD_NODENAME": "127.0.0.1", "PATH": f"{batches}:{PATH}"}
    arguments = ["bash", DEPLOY / "slurm.sbatch", "estimate", "bad.csv", "-o", "mean.json"]
    with subprocess.Popen(arguments, cwd=batches, env=environment, start_new_session=True) as job:
        try:
            assert job.wait(PATIENCE) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
    assert json.loads((batches / "mean.json").read_text())["flagged_rows"] == 60
    assert not (batches / "irstream-job-7").exists()
