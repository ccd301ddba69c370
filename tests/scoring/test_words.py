"""Text as it is scored."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from splice_lhotse.scoring.words import scored_words, stretches, word_errors

sentences = st.lists(st.sampled_from("abc"), max_size=6)


@given(sentences.filter(len), sentences, st.sampled_from([1, 40]))
def test_the_errors_are_those_of_jiwer_however_they_are_split(said, heard, repeats):
    said, heard = said * repeats, heard * repeats
    theirs = pytest.importorskip("jiwer").process_words(" ".join(said), " ".join(heard))
    substitutions, deletions, insertions = word_errors(said, heard)
    errors = theirs.substitutions + theirs.deletions + theirs.insertions
    assert (substitutions + deletions + insertions, deletions - insertions) == (errors, len(said) - len(heard))
    assert tuple(map(sum, zip(*stretches(said, heard), strict=True))) == (len(said), errors)


def test_a_tie_goes_to_the_alignment_with_the_fewest_substitutions():
    assert word_errors(["a", "b"], ["b", "c"]) == (0, 1, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“Don’t,” said Mr. STRAẞE-Öl。", "dont said mr strasse öl"),
        ("İSTANBUL ΟΔΟΣ οδος ＡＢ cafe\u0301", "istanbul οδοσ οδοσ ab café"),
        ("[noise] <s> open[door slams]the <UNK> {breath} ++UM++ ♪ door </s> [BLANK_AUDIO]", "open the door"),
        ("he (my father) has < 3 or > 5 [sic", "he my father has < 3 or > 5 sic"),
        ("\ufeffBahn\u00adhof\u200b \u200fبـاب\u200c a\u200d\u0301 b\ufe0f\x00", "bahnhof باب á b"),
        ("打开WiFi，ｶﾞーで々", "打 开 wifi ガ ー で 々"),
        ("เปิด\u200bไฟ", "เ ป ิ ด ไ ฟ"),
        ("문을 열어 दरवाज़ा खोलो", "문을 열어 दरवाज़ा खोलो"),
    ],
)
def test_only_what_can_be_heard_is_scored(text, words):
    assert scored_words(text) == words.split()
