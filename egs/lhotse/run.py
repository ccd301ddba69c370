"""Adds compensation to a Lhotse recipe that uses 80-bin log-mel features, as icefall does.

python egs/lhotse/run.py SPEECH NOISE OUT
"""

import argparse
from pathlib import Path

from lhotse import Fbank, FbankConfig
from lhotse.dataset import K2SpeechRecognitionDataset, OnTheFlyFeatures, SimpleCutSampler
from torch.utils.data import DataLoader

import splice_lhotse as sl


def main(speech: Path, noise: Path, out: Path, pipeline: str | None) -> None:
    fbank = Fbank(FbankConfig(num_mel_bins=80))

    # Once: make pairs, and fit on the recipe's own features.
    noisy, clean = sl.mix(speech, noise, out / "pairs", sampling_rate=16000)
    sl.fit(pipeline, noisy=noisy, clean=clean, frontend=fbank).save(out / "model.safetensors")
    cuts = noisy.subset(first=8).to_eager()

    # Either swap the extractor, wherever the recipe computes features ...
    extractor = sl.CompensatedExtractor.from_model(out / "model.safetensors", base=fbank)
    stored = cuts.compute_and_store_features(extractor, out / "features")
    first = K2SpeechRecognitionDataset()[stored]

    # ... or keep the features, and add one transform to the dataset.
    dataset = K2SpeechRecognitionDataset(
        input_strategy=OnTheFlyFeatures(fbank, use_batch_extract=False),
        input_transforms=[sl.Compensate(out / "model.safetensors")],
    )
    second = next(iter(DataLoader(dataset, sampler=SimpleCutSampler(cuts, max_cuts=8), batch_size=None)))

    difference = (first["inputs"] - second["inputs"]).abs().max()
    print(f"A batch of shape {tuple(second['inputs'].shape)}. The two routes differ by at most {difference:.4f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="transcribed cuts, or a folder of audio with a text file")
    parser.add_argument("noise", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--pipeline")
    main(**vars(parser.parse_args()))
