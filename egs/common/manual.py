"""Writes the tables that the manual includes, so that no figure is copied by hand."""

import datetime
import os
import platform
from pathlib import Path

TABLES = Path(__file__).parents[2] / "docs" / "tables"


def publish(name: str, table: str, recipe: str, folder: Path = TABLES) -> None:
    """With its run and its machine. A partial run, or one on validation speech, names a folder of its own."""
    machine = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"
    text = f"{table}\nRun on {datetime.date.today()} by `egs/{recipe}/run.py`, on {machine}.\n"
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{name}.md").write_text(text, "utf-8")
    print(f"\n{path}\n\n{text}")
