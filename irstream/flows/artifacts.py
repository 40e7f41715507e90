"""A run's summary, in its log and as a Markdown artifact."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from irstream.present.summaries import Summary
from irstream.storage import Location, redact
from irstream.text.safety import markdown, printable


def slug(data: Location) -> str:
    """The data's name in the letters that Prefect allows in a key."""
    name = PurePosixPath(redact(data).partition("?")[0]).name
    return "-".join(re.findall("[a-z0-9]+", name.lower()))[:60].strip("-") or "data"


def publish(kind: str, data: Location, summary: Summary) -> None:
    """Runs on the same data share a key, so Prefect shows them as the versions of one artifact."""
    logger = get_run_logger()
    for line in summary.lead:
        logger.info("%s", printable(line))
    for warning in summary.warnings:
        logger.warning("%s", printable(warning))
    paragraphs = [
        f"### {markdown(str(data))}",
        *map(markdown, summary.lead),
        _table(summary),
        *map(markdown, summary.notes),
        *(f"**Warning:** {markdown(warning)}" for warning in summary.warnings),
    ]
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), key=f"irstream-{kind}-{slug(data)}")


def _table(summary: Summary) -> str:
    lines = [[markdown(cell) for cell in line] for line in summary.table]
    if lines:
        lines.insert(1, ["---" if at < summary.text_columns else "--:" for at in range(len(lines[0]))])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
