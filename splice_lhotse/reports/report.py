"""What `evaluate` returns."""

from ..files.paths import PathLike
from .page import write_report
from .results import Results


class Report(Results):
    """What `evaluate` found. Print it for the tables."""

    def write(self, directory: PathLike) -> None:
        """Write report.html, report.json, conditions.csv and utterances.csv. It needs the `report` extra."""
        write_report(self, directory)
