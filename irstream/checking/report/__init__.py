"""The HTML report of a check."""

from irstream.checking.report.page import render

__all__ = ["render"]
