"""The HTML report of a check."""

from irstream.checking.report.page import TREND_RUNS, render

__all__ = ["TREND_RUNS", "render"]
