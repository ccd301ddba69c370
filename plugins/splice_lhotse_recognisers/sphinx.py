"""PocketSphinx, which decodes cepstra and also makes them."""

import difflib
import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array, Frontend, Recogniser

from .caching import per_process
from .sphinx_files import SEARCHES, model_files
from .sphinx_frontend import SphinxFrontend, read_feature_options

#: A narrower search than its default, since a judge decodes the same speech many times.
SEARCH = {"fwdflat": False, "maxhmmpf": 3000}
#: Without a language model or a grammar, a dictionary up to this size is decoded as a free loop of its words.
MOST_LOOP_WORDS = 1000
TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


class PocketSphinx(Recogniser):
    """PocketSphinx, with its bundled English model or the one in DIR.

    DIR holds an acoustic model, a dictionary (*.dict or *.dic), and a language model or a grammar, each itself
    or one folder down. The features are the model's own cepstra. Its options are PocketSphinx's, such as beam.
    """

    name = "pocketsphinx"
    usage = "[:DIR]"
    requires: ClassVar = {"pocketsphinx": "splice-lhotse[pocketsphinx]"}

    def __init__(self, argument: str = "", **settings: Any) -> None:
        """`settings` are those of `pocketsphinx.Decoder`, such as `beam`. They win over the model's feat.params."""
        import pocketsphinx

        super().__init__(argument)
        folder = Path(argument or pocketsphinx.get_model_path("en-us")).expanduser().absolute()
        given = {name: _parsed(name, value) for name, value in settings.items()}
        self.settings = {**model_files(folder, list(given)), **SEARCH, **given}
        self.feature_options = read_feature_options(Path(self.settings["hmm"]), given)
        self.dim = int(self.feature_options["ncep"])

    def frontend(self) -> Frontend:
        return SphinxFrontend(self.feature_options)

    @classmethod
    def restore_frontend(cls, options: dict[str, Any]) -> Frontend:
        return SphinxFrontend(options)

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        decoder, one_at_a_time = _decoder(tuple(self.settings.items()))
        for id, matrix in features.items():
            with one_at_a_time:
                decoder.reinit_feat()  # or a model with live mean normalisation would remember the last utterance
                decoder.start_utt()
                decoder.process_cep(matrix.tobytes(), full_utt=True)
                decoder.end_utt()
                best = decoder.hyp()
            yield id, best.hypstr if best else ""


def _parsed(name: str, value: Any) -> Any:
    """Text as the setting's type. PocketSphinx itself would take "no" for true."""
    import pocketsphinx

    types = {setting.name: setting.type for setting in pocketsphinx.Config().describe()}
    if name not in types:
        advice = "".join(f" Did you mean '{close}'?" for close in difflib.get_close_matches(name, types, 1))
        raise RecogniserError(f"PocketSphinx has no setting '{name}'.{advice}")
    if not isinstance(value, str | os.PathLike):
        return value
    try:
        return TRUTH[str(value).lower()] if types[name] is bool else types[name](value)
    except (KeyError, ValueError):
        wanted = {bool: "yes or no", int: "a whole number"}.get(types[name], "a number")
        raise RecogniserError(f"PocketSphinx's setting '{name}' must be {wanted}, not '{value}'.") from None


@per_process
def _decoder(items: tuple[tuple[str, Any], ...]) -> tuple[Any, threading.Lock]:
    import pocketsphinx

    settings = dict(items)
    try:
        decoder = pocketsphinx.Decoder(**{"loglevel": "FATAL", **settings})
        if not any(settings.get(search) for search in SEARCHES):
            decoder.add_jsgf_string("loop", _word_loop(decoder, Path(settings["dict"])))
            decoder.activate_search("loop")
    except (RuntimeError, ValueError) as error:
        files = ", ".join(settings[name] for name in ("hmm", "dict", "mllr", *SEARCHES) if settings.get(name))
        raise RecogniserError(f"PocketSphinx cannot load {files}. The option loglevel=ERROR shows why.") from error
    for name, value in items:
        if decoder.config[name] != value:  # feat.params has replaced it
            decoder.config[name] = value
    return decoder, threading.Lock()


def _word_loop(decoder: Any, dictionary: Path) -> str:
    """Of the words that the decoder has read, which leaves out the comments."""
    entries = (line.split() for line in dictionary.read_text("utf-8").splitlines())
    words = sorted(filter(decoder.lookup_word, {entry[0].partition("(")[0] for entry in entries if entry}))
    if len(words) > MOST_LOOP_WORDS:
        raise RecogniserError(f"{dictionary.parent} has no language model or grammar. Add a *.lm or *.gram file.")
    spoken = (word for word in words if word not in ("<s>", "</s>", "<sil>"))
    return f"#JSGF V1.0; grammar loop; public <words> = ({' | '.join(spoken)})+;"
