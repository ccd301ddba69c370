"""Writes options.md from the installed methods' own descriptions."""

import json
import subprocess
import sys
from pathlib import Path

INTRODUCTION = (
    "Options go in brackets after a stage's name, as in `splice(components=64)`. [Methods](methods.md) explains the\n"
    "stages. This page is written by `docs/make_options.py`, from the stages' own help."
)


def page() -> str:
    listing = subprocess.run(
        [sys.executable, "-m", "splice_lhotse", "plugins", "--json"], capture_output=True, check=True
    )
    lines = ["# Options", "", INTRODUCTION]
    for plugin in json.loads(listing.stdout):
        if plugin["package"] == "splice-lhotse" and plugin["options"]:
            lines += [
                "",
                f"## `{plugin['name']}` ({plugin['kind']})",
                "",
                "| option | default | takes | meaning |",
                "| --- " * 4 + "|",
            ]
            lines += ["| `{name}` | {default} | {takes} | {help} |".format(**option) for option in plugin["options"]]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("options.md").write_text(page(), "utf-8")
