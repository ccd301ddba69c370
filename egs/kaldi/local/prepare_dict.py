"""Writes Kaldi's dictionary folder from PocketSphinx's dictionary, for the words of some sentences.

python local/prepare_dict.py sentences.txt data/local/dict
"""

import re
import sys
from pathlib import Path

import pocketsphinx

UNKNOWN = "<UNK>"


def main(sentences: Path, out: Path) -> None:
    spoken = set(sentences.read_text().split())
    lines = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).read_text().splitlines()
    entries = {(re.sub(r"\(\d+\)$", "", word).upper(), " ".join(phones)) for word, *phones in map(str.split, lines)}
    lexicon = sorted(entry for entry in entries if entry[0] in spoken)
    files = {
        "lexicon.txt": [f"{UNKNOWN} SPN", *map(" ".join, lexicon)],
        "nonsilence_phones.txt": sorted({phone for _, phones in lexicon for phone in phones.split()}),
        "silence_phones.txt": ["SIL", "SPN"],
        "optional_silence.txt": ["SIL"],
    }
    known = {word for word, _ in lexicon}
    files["sentences.txt"] = [
        " ".join(word if word in known else UNKNOWN for word in line.split())
        for line in sentences.read_text().splitlines()
    ]
    out.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        (out / name).write_text("".join(f"{row}\n" for row in rows))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
