"""One HTML page about an imputation, for readers who will not run the code."""

from lacunar.reporting.page import report

__all__ = ["report"]
