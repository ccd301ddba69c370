"""Writes a report as one self-contained HTML page, with the same figures as JSON and CSV."""

import base64
import csv
import importlib.util
import io
import json
import math
from pathlib import Path
from typing import Any

from ..errors import OutputError
from ..files.atomic import atomic_directory, check_replaceable
from ..files.paths import PathLike
from ..numerics import Array
from .results import ERRORS, VERDICTS, Results, caveats, changed_words, verdicts
from .scores import Score

MOST_MISTAKES, MOST_WORDS = 30, 25


def check_destination(directory: PathLike) -> None:
    """Fail now, and not after the decoding."""
    if not all(importlib.util.find_spec(name) for name in ("matplotlib", "jinja2")):
        raise OutputError("A report needs matplotlib. Install splice-lhotse with its [report] extra.")
    check_replaceable(directory, "report")


def write_report(report: Results, directory: PathLike) -> None:
    check_destination(directory)
    rows = report.rows()
    utterances = [_utterance_row(score) for score in report.scores]
    with atomic_directory(directory, "report") as staging:
        (staging / "report.html").write_text(_page(report), "utf-8")
        figures: dict[str, Any] = {"recogniser": report.recogniser, "test": report.test, "notes": caveats(report)}
        figures |= {"conditions": rows, "verdicts": _verdict_rows(report), "utterances": utterances}
        (staging / "report.json").write_text(json.dumps(figures, indent=1))
        _write_csv(staging / "conditions.csv", rows)
        _write_csv(staging / "utterances.csv", utterances)


def _utterance_row(score: Score) -> dict[str, Any]:
    row = vars(score) | {"missed": " ".join(score.missed)}
    del row["stretches"]
    return row


def _verdict_rows(report: Results) -> list[dict[str, Any]]:
    """JSON has no infinity, so an interval without ends has nulls."""
    rows = []
    for (system, speech), comparison in verdicts(report).items():
        ends = {} if math.isfinite(comparison.low) else {"low": None, "high": None}
        rows.append({"system": system, "speech": speech, **comparison._asdict(), **ends})
    return rows


def _page(report: Results) -> str:
    import jinja2

    from . import plots

    template = jinja2.Template(Path(__file__).with_name("report.html").read_text("utf-8"), autoescape=True)
    curve = plots.against_snr(report)
    features = report.example and plots.side_by_side(report.example[1], report.gains)
    systems, tables = report.systems, report.tables()
    last = [score for score in report.scores if score.system == systems[-1] and score.errors]
    changes = {system: changed_words(report, system) for system in systems if system != report.baseline}
    return template.render(
        verdicts=tables.pop(VERDICTS.format(report.baseline), None),
        errors=tables.pop(ERRORS, None),
        tables=tables,
        caveats=caveats(report),
        report=report,
        speakers=len({score.speaker for score in report.scores if score.speaker not in (None, score.id)}),
        changes={system: counts for system, counts in changes.items() if any(counts)},
        most_words=MOST_WORDS,
        curve=curve and base64.b64encode(curve).decode(),
        features=features and base64.b64encode(features).decode(),
        sounds=_playable(report.sounds),
        example=[score for score in report.scores if report.example and score.id == report.example[0]],
        mistakes=sorted(last, key=lambda score: -score.errors)[:MOST_MISTAKES],
    )


def _playable(sounds: dict[str, tuple[Array, int]]) -> dict[str, str]:
    """Each as a WAV file in base 64. All are scaled alike, so that their levels can be compared and none clips."""
    import soundfile

    peak = max((float(abs(samples).max(initial=0)) for samples, _ in sounds.values()), default=0)
    files = {}
    for title, (samples, rate) in sounds.items():
        soundfile.write(file := io.BytesIO(), 0.9 * samples / max(peak, 1e-4), rate, "PCM_16", format="WAV")
        files[title] = base64.b64encode(file.getvalue()).decode()
    return files


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    def inert(value: Any) -> Any:
        """A spreadsheet would run a cell that starts like a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0])
        writer.writerows(map(inert, row.values()) for row in rows)
