from pathlib import Path

import numpy as np
import soundfile
from scipy.special import logsumexp

import splice_lhotse as sl
from splice_lhotse.numerics import DiagGMM

ROOT = Path(__file__).parents[1]
KALDI = ROOT / "tests" / "data" / "kaldi"


def read(source, **options):
    return {utterance.id: utterance.features for utterance in sl.read(source, **options)}


def assert_same(actual, expected, atol=0):
    assert list(actual) == list(expected)
    for id in expected:
        np.testing.assert_allclose(actual[id], expected[id], rtol=0, atol=atol)


def hiss(seconds, rate=8000, seed=0):
    return (0.1 * np.random.default_rng(seed).standard_normal(round(seconds * rate))).astype(np.float32)


def cut_of(name, samples, rate=8000):
    """A cut with one supervision, whose audio is written to the working directory."""
    from lhotse import Recording, SupervisionSegment

    soundfile.write(f"{name}.wav", samples, rate, "FLOAT")
    cut = Recording.from_file(f"{name}.wav").to_cut()
    cut.supervisions = [SupervisionSegment(name, name, 0, cut.duration, text=name, speaker="s")]
    return cut


def put(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def joined(table):
    return np.concatenate(list(table.values())).astype(float)


def chunks(frames, size=100):
    return {f"u{start:06d}": frames[start : start + size] for start in range(0, len(frames), size)}


def distance(model, noisy, clean):
    outputs = noisy if model is None else {id: model.apply(matrix) for id, matrix in noisy.items()}
    return np.sqrt(np.mean((joined(outputs) - joined(clean)) ** 2))


def random_gmm(rng, components, dim, centre=0.0):
    means = centre + 3 * rng.normal(size=(components, dim))
    return DiagGMM(rng.dirichlet(np.full(components, 5)), means, rng.uniform(0.5, 4, (components, dim)))


def draw(gmm, count, rng):
    chosen = rng.choice(len(gmm), count, p=gmm.weights)
    return rng.normal(gmm.means[chosen], np.sqrt(gmm.variances[chosen])).astype(np.float32)


def plain_posteriors(gmm, frames):
    """The textbook formula in float64: (T, K) posteriors and (T,) log-likelihoods."""
    squares = (frames[:, None].astype(float) - gmm.means) ** 2 / gmm.variances
    joint = np.log(gmm.weights) - 0.5 * (np.log(2 * np.pi * gmm.variances) + squares).sum(axis=2)
    total = logsumexp(joint, axis=1)
    return np.exp(joint - total[:, None]), total


def table(path):
    return dict(line.partition(" ")[::2] for line in path.read_text("utf-8").splitlines())


def integer_table(path):
    return {id: np.array(row.split(), int) for id, row in table(path).items()}


def validate_data_dir(folder):
    """The rules of Kaldi's utils/validate_data_dir.sh, with --no-wav and --no-text where those are absent."""
    keys = {}
    for name in (
        "utt2spk",
        "spk2utt",
        "feats.scp",
        "cmvn.scp",
        "text",
        "utt2num_frames",
        "utt2dur",
        "segments",
        "wav.scp",
        "spk2gender",
    ):
        if (folder / name).exists():
            data = (folder / name).read_bytes()
            assert data.endswith(b"\n") and b"\r" not in data, name
            keys[name] = [line.split()[0] for line in data.splitlines()]
            assert keys[name] == sorted(set(keys[name])), name
    rows = [line.split() for line in (folder / "utt2spk").read_bytes().splitlines()]
    assert rows == sorted(rows, key=lambda row: (row[1], row[0]))
    lines = map(bytes.split, (folder / "spk2utt").read_bytes().splitlines())
    assert rows == [[utterance, speaker] for speaker, *utterances in lines for utterance in utterances]
    for name in ("feats.scp", "text", "utt2num_frames", "utt2dur", "segments" if "segments" in keys else "wav.scp"):
        assert keys.get(name, keys["utt2spk"]) == keys["utt2spk"], name
    for name in ("cmvn.scp", "spk2gender"):
        assert keys.get(name, keys["spk2utt"]) == keys["spk2utt"], name
    if "segments" in keys:
        for _, _, start, end in map(bytes.split, (folder / "segments").read_bytes().splitlines()):
            assert float(end) > float(start)
        assert sorted({line.split()[1] for line in (folder / "segments").read_bytes().splitlines()}) == keys["wav.scp"]
