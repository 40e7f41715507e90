"""A run's summary, in its log and as a Markdown artifact."""

from __future__ import annotations

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import deployment

from irstream.flows.naming import is_long_slug, slug
from irstream.present.summaries import Summary
from irstream.storage import Location
from irstream.text.safety import markdown, printable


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
    served = deployment.name or ""  # a second table of one name has a longer one
    name = served if is_long_slug(served, data) else slug(data)
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), key=f"irstream-{kind}-{name}")


def _table(summary: Summary) -> str:
    lines = [[markdown(cell) for cell in line] for line in summary.table]
    if lines:
        lines.insert(1, ["---" if at < summary.text_columns else "--:" for at in range(len(lines[0]))])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
