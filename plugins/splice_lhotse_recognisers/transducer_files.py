"""Finds the parts of an exported transducer, by the names that icefall gives them."""

import re
from pathlib import Path
from typing import NamedTuple

from splice_lhotse import RecogniserError

#: What comes before `.onnx` in a file's name, in the order of preference.
PRECISIONS = ("", ".int8", ".fp16")
LAYOUT = "A transducer is encoder*.onnx, decoder*.onnx, joiner*.onnx and tokens.txt, as icefall exports it."


class Files(NamedTuple):
    encoder: Path
    decoder: Path
    joiner: Path
    tokens: Path


def find_files(path: Path) -> Files:
    """`path` is the export's folder, or the encoder's file where the folder holds several exports."""
    if not path.exists():
        raise RecogniserError(f"{path} does not exist. {LAYOUT}")
    encoder = _only_export(path, "encoder") if path.is_dir() else path
    if "encoder" not in encoder.name:
        raise RecogniserError(f"{path} is not an encoder. Name the export's folder. {LAYOUT}")
    decoder, joiner = (_partner(encoder, part) for part in ("decoder", "joiner"))
    tokens = encoder.with_name("tokens.txt")
    if not tokens.is_file():
        raise RecogniserError(f"{tokens} is missing. Copy it there from the recipe's data/lang_bpe_500, or the like.")
    return Files(encoder, decoder, joiner, tokens)


def _split(path: Path) -> tuple[str, str]:
    """`encoder-epoch-99-avg-1.int8.onnx` -> (`encoder-epoch-99-avg-1`, `.int8`)."""
    precision = next((suffix for suffix in PRECISIONS[1:] if path.stem.endswith(suffix)), "")
    return path.stem.removesuffix(precision), precision


def _networks(folder: Path) -> list[Path]:
    """Without hidden files, since an archive from macOS has a ._NAME.onnx beside each network."""
    return sorted(folder.glob("[!.]*.onnx"))


def _only_export(folder: Path, part: str) -> Path:
    """The part's file at the best precision. Exports from several checkpoints leave the choice to the user."""
    # The oldest exports also have joiner_encoder_proj and joiner_decoder_proj, which are none of the three.
    found = [path for path in _networks(folder) if part in path.name and "_proj" not in path.name]
    if not found:
        raise RecogniserError(f"{folder} has no {part}.{_what_instead(folder)} {LAYOUT}")
    if len({_split(path)[0] for path in found}) > 1:
        names = ", ".join(path.name for path in found)
        raise RecogniserError(f"{folder} holds several exports ({names}). Name the encoder's file in its place.")
    return min(found, key=lambda path: PRECISIONS.index(_split(path)[1]))


def _partner(encoder: Path, part: str) -> Path:
    stem, precision = _split(encoder)
    names = (f"{stem.replace('encoder', part)}{suffix}.onnx" for suffix in (precision, *PRECISIONS))
    same_export = next((path for name in names if (path := encoder.with_name(name)).is_file()), None)
    return same_export or _only_export(encoder.parent, part)


def _what_instead(folder: Path) -> str:
    if others := [path.name for path in _networks(folder)]:
        return f" It holds {', '.join(others)}. A CTC, Paraformer or Whisper export can be run through `command:`."
    if any(folder.glob("*.pt")) or any(folder.glob("*.ncnn.*")):
        return " It holds a PyTorch or ncnn model, so export that to ONNX."
    return ""


def read_tokens(path: Path) -> dict[int, str]:
    """Each token's symbol, by its number."""
    try:
        rows = [line.rstrip().rpartition(" ") for line in path.read_text("utf-8-sig").replace("\t", " ").split("\n")]
        symbols = {int(number): symbol for symbol, _, number in rows if number}
    except (ValueError, OSError) as error:
        raise RecogniserError(f"{path} must be UTF-8 text with a token and its number on each line.") from error
    # Byte-level BPE writes the bytes above 127 as the letters from U+0100 to U+01A6.
    if {"Ā", "ƀ", "Ơ"} <= set("".join(symbols.values())):
        raise RecogniserError(f"{path} holds byte-level BPE, which is not supported. Run the model through `command:`.")
    return symbols


def spelling(symbol: str) -> bytes:
    """The UTF-8 bytes that a token adds to the text. Marks such as <noise> add none."""
    if byte := re.fullmatch(r"<0x([0-9A-F]{2})>", symbol):
        return bytes.fromhex(byte[1])
    return b"" if re.fullmatch(r"<.+>", symbol) else symbol.replace("▁", " ").encode()
