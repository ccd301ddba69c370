import pytest

import splice_lhotse as sl
from helpers import put
from splice_lhotse.hmm import read_lexicon

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    "text",
    [
        "a AH\na EY\n(x) P\n",
        ";;; CMU\na AH\na(2) EY # stressed\n(x) P\n",
        "a 1.0 AH\na 0.25 EY\n(x) 1.0 P\n",
        "a 1 AH\na 5e-05 EY\n(x) 1 P\n",
        "a 0.99 0.2 1.31 0.9 AH\na 0.1 0.2 1.0 1.0 EY\n(x) P\n",
    ],
)
def test_kaldis_and_cmus_forms_read_alike(text):
    put({"lexicon": text})
    assert read_lexicon("lexicon") == {"a": [["AH"], ["EY"]], "(x)": [["P"]]}


def test_phones_may_be_whole_numbers():
    put({"lexicon": "a 1 2\nb 2 1\n"})
    assert read_lexicon("lexicon") == {"a": [["1", "2"]], "b": [["2", "1"]]}


def test_a_probability_is_no_pronunciation():
    put({"lexicon": "a 1.0 AH\nb 1.0\n"})
    with pytest.raises(sl.DataError, match="line 2: 'b' has no pronunciation"):
        read_lexicon("lexicon")


def test_fit_takes_a_lexicon_in_another_case_and_leaves_out_unknown_words(toy):
    words = sorted({word for text in toy["text"].values() for word in text.split()})
    put({"lexicon": "".join(f"{word.upper()} {word}1 {word}2\n" for word in words)})
    text = {**toy["text"], "speaker0-0000": "unheard"}
    with pytest.warns(sl.SpliceWarning, match="lacks 1 words, such as unheard"):
        model = sl.fit(noisy=toy["noisy"], text=text, lexicon="lexicon")
    assert "p-splice" in str(model.pipeline)


def test_without_one_a_large_vocabulary_is_not_modelled_in_whole_words(toy):
    text = {id: " ".join(f"{id}-{number}" for number in range(90)) for id in toy["noisy"]}
    with pytest.warns(sl.SpliceWarning) as caught:
        assert "p-splice" not in str(sl.fit(noisy=toy["noisy"], text=text).pipeline)
    assert "5400 different words" in str(caught[0].message) and "--lexicon" in str(caught[0].message)
