import numpy as np
import pytest
import soundfile
from scipy import signal

import splice_lhotse as sl

RATE = 8000


def tone(seconds, rate=RATE, hertz=440):
    return 0.1 * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def folder_of(path, rate=RATE, **signals):
    path.mkdir(exist_ok=True)
    for name, samples in signals.items():
        soundfile.write(path / f"{name}.wav", samples, rate, "FLOAT")
    return path


@pytest.fixture
def hiss():
    return 0.1 * np.random.default_rng(0).standard_normal(RATE)


@pytest.mark.parametrize(("seconds", "rate"), [(0.3, 8000), (30, 8000), (2, 44100)])
def test_the_snr_is_over_active_speech_and_the_noise_covers_everything(tmp_path, seconds, rate):
    speech = folder_of(tmp_path / "speech", a=np.pad(tone(1), 2 * RATE))
    noise = folder_of(tmp_path / "noise", rate, hum=tone(seconds, rate, 1000))
    (noisy,), (clean,) = sl.mix(speech, noise, tmp_path / "out", snr=[7], clean_share=0)
    added = (noisy.load_audio() - clean.load_audio())[0]
    assert 10 * np.log10(np.mean(tone(1) ** 2) / np.mean(added**2)) == pytest.approx(7, abs=0.05)
    assert added.reshape(-1, 80).std(axis=1).min() > 0.8 * added.std()
    assert np.abs(np.fft.rfft(added)).argmax() == 5 * 1000
    assert noisy.environment == "hum_7dB"


def test_ids_transcripts_and_shares_are_kept(audio, mixed):
    text = dict(line.split(maxsplit=1) for line in (audio / "speech/text").read_text().splitlines())
    for side in mixed:
        assert {cut.id: cut.supervisions[0].text for cut in side} == text
    _, counts = np.unique([cut.environment for cut in mixed.noisy], return_counts=True)
    assert sorted(counts) == [4, 5, 5, 5, 5]


def test_mixing_is_seeded_and_does_not_depend_on_jobs(audio, mixed, tmp_path):
    def samples(cuts):
        return np.concatenate([cut.load_audio()[0] for cut in cuts])

    again, other = (
        sl.mix(mixed.clean, audio / "noise", tmp_path / f"{seed}", snr=[10, 5], seed=seed, jobs=2 - seed)
        for seed in (0, 1)
    )
    np.testing.assert_array_equal(samples(again.noisy), samples(mixed.noisy))
    assert not np.array_equal(samples(other.noisy), samples(mixed.noisy))


@pytest.mark.parametrize("option", ["rir", "filter"])
def test_an_inverted_delayed_response_does_not_shift_the_speech(tmp_path, hiss, option):
    response = np.zeros(600)
    response[[100, 400]] = -1, 0.3
    folders = [
        folder_of(tmp_path / name, a=samples)
        for name, samples in (("speech", hiss), ("noise", tone(1)), ("room", response))
    ]
    (noisy,), _ = sl.mix(*folders[:2], tmp_path / "out", snr=[40], clean_share=0, **{option: folders[2] / "a.wav"})
    assert np.abs(signal.correlate(noisy.load_audio()[0], hiss)).argmax() == len(hiss) - 1


def test_a_band_filters_the_mixture(tmp_path):
    speech, noise = (
        folder_of(tmp_path / "speech", a=tone(1, hertz=1000)),
        folder_of(tmp_path / "noise", a=tone(1, hertz=50)),
    )
    (noisy,), (clean,) = sl.mix(speech, noise, tmp_path / "out", snr=[0], clean_share=0, filter="300-3400")
    assert noisy.load_audio().std() == pytest.approx(clean.load_audio().std(), rel=0.02)


def test_silent_noise_is_refused(audio, tmp_path):
    with pytest.raises(sl.DataError, match=r"quiet is empty or digital silence"):
        sl.mix(audio / "speech", folder_of(tmp_path / "noise", quiet=np.zeros(RATE)), tmp_path / "out")
    assert not (tmp_path / "out").exists()
