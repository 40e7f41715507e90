"""The HTML report of a check."""

from irstream.quality.report.page import TREND_RUNS, render

__all__ = ["TREND_RUNS", "render"]
