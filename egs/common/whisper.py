"""Gets Whisper in CTranslate2's format."""

import argparse
from pathlib import Path


def add_whisper_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--whisper",
        default="openai/whisper-tiny.en",
        help="a CTranslate2 folder, or a model's name on the Hugging Face Hub (default: %(default)s)",
    )


def whisper_folder(source: str, exp: Path) -> str:
    """A folder that holds model.bin is used as it is. Anything else is converted, once, into `exp`."""
    if (Path(source) / "model.bin").is_file():
        return source
    folder = exp / Path(source).name
    if not folder.exists():
        from ctranslate2.converters import TransformersConverter

        unfinished = folder.with_name(f"{folder.name}.part")
        converter = TransformersConverter(source, copy_files=["tokenizer.json"])
        converter.convert(str(unfinished), quantization="float16", force=True)
        unfinished.rename(folder)
    return str(folder)
