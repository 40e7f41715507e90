"""One self-contained page, with no script and nothing to fetch."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from irstream.checking.entry import Entry
from irstream.checking.examination import Evidence
from irstream.checking.index import SHOWN_RUNS
from irstream.checking.report import bands, figures
from irstream.text import wording
from irstream.text.safety import printable

if TYPE_CHECKING:
    from jinja2 import Template


def render(run: Entry, evidence: Evidence | None, runs: list[Entry]) -> bytes:
    """The report of a run. `runs` make the trend, oldest first. The evidence is the worst group's."""
    runs = runs[-SHOWN_RUNS:]
    content: dict[str, Any] = {"run": run, "verdict": run.verdict, "runs": runs, "trend": figures.trend(runs)}
    content["headline"] = wording.first_sentence(run.verdict["summary"]) + "."
    content["bands"] = bands.of_changed_columns(run, runs)
    content["group"] = group = next((line for line in run.verdict["groups"] if line["rows"]), None)
    if evidence:
        findings = [
            found for found in run.verdict["findings"] if not group or group["group"] in found["groups"]
        ]
        blamed = [name for finding in findings for name in finding["columns"]]
        content |= {
            "estimate": evidence.movement.estimate,
            "baseline": evidence.movement.baseline,
            "columns": figures.columns(evidence.movement, blamed, (group or run.verdict)["rows"]),
            "scores": figures.scores(evidence.scores),
            "sampled": len(evidence.scores),
            "places": figures.places(evidence),
            "worst": figures.worst_rows(evidence),
        }
    return _template().render(content).encode(errors="replace")


@cache
def _template() -> Template:
    from jinja2 import Environment, PackageLoader

    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "number": wording.number,
        "listing": wording.listing,
        "thousands": "{:,}".format,
        "moment": lambda time: f"{time:%Y-%m-%d %H:%M} UTC",
    }
    return environment.get_template("page.html")


def _as_text(value: Any) -> Any:
    """Escaping leaves control characters, and one that turns the direction would mirror the numbers."""
    return printable(value) if type(value) is str else value
