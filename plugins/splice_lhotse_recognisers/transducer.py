"""Greedy decoding of an icefall transducer under ONNX Runtime."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from splice_lhotse import RecogniserError
from splice_lhotse.plugin import Array, Recogniser

from .caching import per_process
from .transducer_files import Files, find_files, read_tokens, spelling

if TYPE_CHECKING:
    from lhotse import FeatureExtractor

BLANK = 0
#: A streaming encoder gives up its last words only after more input, so it gets this many frames of silence.
TAIL_FRAMES = 75
#: The log-mel energy of digital silence.
SILENCE = float(np.log(np.finfo(np.float32).eps))
#: A whole-utterance encoder subsamples, and fails on fewer frames than about this.
FEWEST_FRAMES = 30
TYPES = {"tensor(float)": np.float32, "tensor(int64)": np.int64, "tensor(int32)": np.int32}


class Transducer(Recogniser):
    """An icefall or sherpa-onnx transducer in ONNX, streaming or not.

    DIR holds the encoder, the decoder, the joiner and tokens.txt. Where it holds several exports, name the
    encoder's file instead. The features are Lhotse's default Fbank at 16 kHz, and the search is greedy.
    """

    name = "transducer"
    usage = ":DIR"
    requires: ClassVar = {"onnxruntime": "splice-lhotse[transducer]"}

    def __init__(self, argument: str = "") -> None:
        super().__init__(argument)
        if not argument:
            raise RecogniserError("The recogniser 'transducer' needs the export's folder. Write transducer:DIR.")
        self.files = find_files(Path(argument).expanduser().absolute())
        self.dim = self._networks().dim

    def _networks(self) -> "_Networks":
        return _load(self.files, tuple(path.stat().st_mtime_ns for path in self.files))

    def frontend(self) -> "FeatureExtractor":
        from lhotse import Fbank, FbankConfig

        return Fbank(FbankConfig(num_filters=self.dim))

    def transcribe(self, features: Mapping[str, Array]) -> Iterator[tuple[str, str]]:
        networks = self._networks()
        for id, matrix in features.items():
            yield id, networks.search(networks.encode(matrix))


@per_process
def _load(files: Files, versions: tuple[int, ...]) -> "_Networks":
    """Once in each process, and again if a file is replaced."""
    return _Networks(files)


def _session(path: Path) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # a job is one core
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # its errors share no narrower class
        raise RecogniserError(f"ONNX Runtime cannot load {path} ({error}). Copy or export it again.") from error


class _Networks:
    def __init__(self, files: Files) -> None:
        self.encoder, self.decoder, self.joiner = map(_session, files[:3])
        self.metadata = self.encoder.get_modelmeta().custom_metadata_map
        self.inputs = self.encoder.get_inputs()
        self.streaming = "decode_chunk_len" in self.metadata
        if kind := self._unsupported():
            raise RecogniserError(f"{files.encoder} is {kind}, which is not supported. Run it through `command:`.")
        width = self.inputs[0].shape[2]
        self.dim = width if isinstance(width, int) else 80
        self.context = int(self.decoder.get_modelmeta().custom_metadata_map["context_size"])
        self.tokens = read_tokens(files.tokens)
        self.skipped = {BLANK, *(number for number, symbol in self.tokens.items() if symbol == "<unk>")}
        vocabulary = self.joiner.get_outputs()[0].shape[-1]
        if isinstance(vocabulary, int) and not self.tokens.keys() >= set(range(vocabulary)):
            raise RecogniserError(f"{files.tokens} lacks some of the model's {vocabulary} tokens. Use the model's own.")

    def _unsupported(self) -> str | None:
        model_type = self.metadata.get("model_type", "unnamed")
        first = self.inputs[0]
        if first.name != "x" or "context_size" not in self.decoder.get_modelmeta().custom_metadata_map:
            return f"a model of type '{model_type}' that icefall did not export"
        if self.metadata.get("feature") == "whisper":
            return "a transducer on Whisper's features"
        if any(node.type not in TYPES for node in self.inputs):
            return "an export with half-precision inputs"
        if self.streaming and ("T" not in self.metadata or len(self.inputs) != len(self.encoder.get_outputs())):
            return f"a streaming '{model_type}' that does not return all its states"
        if not self.streaming and isinstance(first.shape[1], int):
            return f"a '{model_type}' that was exported for a fixed length"
        if not self.streaming and [node.name for node in self.inputs[1:]] not in ([], ["x_lens"]):
            return f"a '{model_type}' with states but no decode_chunk_len"
        return None

    def encode(self, features: Array) -> Array:
        """(T, D) features -> (T', C) encoder frames."""
        return self._encode_chunks(features) if self.streaming else self._encode_whole(features)

    def _encode_whole(self, features: Array) -> Array:
        padded = _with_silence(features, max(0, FEWEST_FRAMES - len(features)))
        lengths = {node.name: np.array([len(padded)], TYPES[node.type]) for node in self.inputs[1:]}
        encoded, *counts = self.encoder.run(None, {"x": padded[None], **lengths})
        return encoded[0, : counts[0][0]] if counts else encoded[0]

    def _encode_chunks(self, features: Array) -> Array:
        window = int(self.metadata["T"])
        hop = int(self.metadata["decode_chunk_len"])
        padded, chunks = _with_silence(features, max(TAIL_FRAMES, window)), []
        states = {node.name: _zeros(node) for node in self.inputs[1:]}
        for start in range(0, len(padded) - window + 1, hop):
            encoded, *following = self.encoder.run(None, {"x": padded[None, start : start + window], **states})
            states = dict(zip(states, following, strict=True))
            chunks.append(encoded[0])
        return np.concatenate(chunks)

    def search(self, encoded: Array) -> str:
        """The likeliest token at each frame. Blank, and <unk> with it, leaves the decoder where it was."""
        history = [-1] * (self.context - 1) + [BLANK]
        prediction = self._predict(history)
        for frame in encoded:
            (scores,) = self.joiner.run(None, {"encoder_out": frame[None], "decoder_out": prediction})
            if (token := int(scores.argmax())) not in self.skipped:
                history.append(token)
                prediction = self._predict(history)
        spelt = b"".join(spelling(self.tokens[token]) for token in history[self.context :])
        return " ".join(spelt.decode(errors="replace").split())

    def _predict(self, history: list[int]) -> Array:
        (node,) = self.decoder.get_inputs()
        return self.decoder.run(None, {node.name: np.array([history[-self.context :]], TYPES[node.type])})[0]


def _with_silence(features: Array, frames: int) -> Array:
    return np.pad(features, ((0, frames), (0, 0)), constant_values=SILENCE)


def _zeros(state: Any) -> Array:
    """A state before any input. Its only free axis is the batch."""
    return np.zeros([size if isinstance(size, int) else 1 for size in state.shape], TYPES[state.type])
