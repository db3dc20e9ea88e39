import sys

from support.live import bench, start

__all__ = ["bench", "start"]

collect_ignore_glob = [] if sys.platform == "win32" else ["test_*"]


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.getreports("passed"):
        if (seconds := dict(report.user_properties).get("off_after_s")) is not None:
            terminalreporter.line(f"Load off after {seconds:5.2f} s: {report.head_line}")
