"""Self-contained HTML reports: one file, with no script and nothing to fetch."""

from evaluation.reports.files import check_destination, write_report
from evaluation.reports.plan import plan_report
from evaluation.reports.replay import replay_report

__all__ = ["check_destination", "plan_report", "replay_report", "write_report"]
