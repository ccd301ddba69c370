"""PocketSphinx, which decodes cepstra and also makes them."""

import functools
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array, Frontend, Recogniser

from .sphinx_frontend import SphinxFrontend, read_feature_options

#: A narrower search than its default, since a judge decodes the same speech many times.
SEARCH = {"fwdflat": False, "maxhmmpf": 3000}
#: Without a language model or a grammar, a dictionary up to this size is decoded as a free loop of its words.
MOST_LOOP_WORDS = 1000

_ONE_AT_A_TIME = threading.Lock()


class PocketSphinx(Recogniser):
    """PocketSphinx, with its bundled English model or the one in DIR.

    DIR holds an acoustic model, itself or one folder down, a dictionary (*.dict or *.dic), and a language
    model (*.lm, *.lm.bin) or a grammar (*.gram). The features are the model's own cepstra.
    """

    name = "pocketsphinx"
    usage = "[:DIR]"
    requires: ClassVar = {"pocketsphinx": "splice-lhotse[pocketsphinx]"}

    def __init__(self, argument: str = "", **settings: Any) -> None:
        """`settings` are those of `pocketsphinx.Decoder`, such as `beam`."""
        import pocketsphinx

        super().__init__(argument)
        folder = Path(argument or pocketsphinx.get_model_path("en-us")).expanduser().absolute()
        self.settings = {**_model_files(folder), **SEARCH, **settings}
        self.feature_options = read_feature_options(Path(self.settings["hmm"]), settings)
        self.dim = int(self.feature_options["ncep"])

    def frontend(self) -> Frontend:
        return SphinxFrontend(self.feature_options)

    @classmethod
    def restore_frontend(cls, options: dict[str, Any]) -> Frontend:
        return SphinxFrontend(options)

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        for id, matrix in features.items():
            with _ONE_AT_A_TIME:
                decoder = _decoder(tuple(self.settings.items()))
                decoder.reinit_feat()  # or a model with live mean normalisation would remember the last utterance
                decoder.start_utt()
                decoder.process_cep(matrix.tobytes(), full_utt=True)
                decoder.end_utt()
                best = decoder.hyp()
            yield id, best.hypstr if best else ""


def _model_files(folder: Path) -> dict[str, str | None]:
    def find(*patterns: str) -> Path | None:
        matches = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
        # The bundled model comes with a phone language model too, and an archive from macOS with hidden files.
        found = [path for path in matches if "phone" not in path.name and not path.name.startswith(".")]
        if len(found) > 1:
            raise RecogniserError(f"{folder} holds both {found[0]} and {found[1]}. Keep only the one to use.")
        return found[0] if found else None

    acoustic, dictionary = find("mdef", "*/mdef"), find("*.dict", "*.dic")
    if acoustic is None or dictionary is None:
        lacking = "an acoustic model (a folder with mdef)" if acoustic is None else "a dictionary (*.dict or *.dic)"
        raise RecogniserError(f"{folder} lacks {lacking}. Write pocketsphinx:DIR with a folder that holds the model.")
    files: dict[str, str | None] = {"hmm": str(acoustic.parent), "dict": str(dictionary), "lm": None}
    if language := find("*.lm", "*.lm.bin", "*.gram"):
        files["jsgf" if language.suffix == ".gram" else "lm"] = str(language)
    return files


@functools.lru_cache(1)
def _decoder(items: tuple[tuple[str, Any], ...]) -> Any:
    import pocketsphinx

    settings = dict(items)
    try:
        decoder = pocketsphinx.Decoder(**{"loglevel": "FATAL", **settings})
    except RuntimeError as error:
        raise RecogniserError(f"PocketSphinx cannot load {settings['hmm']}. Check the model's files.") from error
    if not (settings["lm"] or settings.get("jsgf")):
        decoder.add_jsgf_string("loop", _word_loop(Path(settings["dict"])))
        decoder.activate_search("loop")
    return decoder


def _word_loop(dictionary: Path) -> str:
    entries = (line.split() for line in dictionary.read_text("utf-8").splitlines())
    words = sorted({entry[0].partition("(")[0] for entry in entries if entry})
    if len(words) > MOST_LOOP_WORDS:
        raise RecogniserError(f"{dictionary.parent} has no language model or grammar. Add a *.lm or *.gram file.")
    return f"#JSGF V1.0; grammar loop; public <words> = ({' | '.join(words)})+;"
