"""Runs in, HTML out. A page is one file that needs nothing else to open."""

from tuneloop.report.pages import (
    REPORT_FILE,
    leave_report,
    notebook_html,
    report_if_stopped,
    write_comparison,
    write_index,
    write_report,
)

__all__ = [
    "REPORT_FILE",
    "leave_report",
    "notebook_html",
    "report_if_stopped",
    "write_comparison",
    "write_index",
    "write_report",
]
