import pytest
from hypothesis import given
from hypothesis import strategies as st

import splice_lhotse as sl
from splice_lhotse.core import grammar
from splice_lhotse.plugin import Pipeline

names = st.from_regex(r"[a-z][a-z0-9-]{0,6}", fullmatch=True)
options = st.dictionaries(names, st.text(max_size=8), max_size=3)
calls = st.recursive(
    st.builds(grammar.Call, names, st.just(()), options),
    lambda inner: st.builds(grammar.Call, names, st.lists(inner, max_size=3).map(tuple), options),
    max_leaves=6,
)


@given(st.lists(calls, min_size=1, max_size=3).map(tuple))
def test_any_tree_survives_being_text(tree):
    assert grammar.parse(grammar.unparse(tree)) == tree


@given(
    st.lists(
        st.sampled_from([*"()|,=\"' ", "nmn", "splice", "noise", "leading", "components", "1", "nan"]), max_size=12
    )
)
def test_any_text_builds_or_is_refused_in_our_words(tokens):
    try:
        text = str(Pipeline.parse("".join(tokens)))
    except sl.PipelineError as error:
        assert len(str(error)) > 20
    else:
        assert str(Pipeline.parse(text)) == text


def test_defaults_are_filled_in():
    text = str(Pipeline.parse("nmn(p-splice)|heq"))
    assert "p-splice(splice(components=256" in text and "noise=leading(frames=10)" in text
    assert text.endswith(" | heq(per=utterance, reference=normal)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("splise", "Did you mean 'splice'"),
        ("splice(component=3)", "Did you mean 'components'"),
        ("splice(transform=ful)", "Did you mean 'full'"),
        ("nmn(splice, noise=leadng)", "Did you mean 'leading'"),
        ("splice(components=0)", "from 1 to 65536"),
        ("splice(components=999999999)", "from 1 to 65536"),
        ("splice(components=2.5)", "an integer"),
        ("splice(prior=nan)", "a number"),
        ("splice(components=1, components=2)", "only once"),
        ("splice(cmn)", "no inner pipeline"),
        ("smooth", r"smooth\(PIPELINE\)"),
        ("cmn |", "name of a stage"),
        ("", "name of a stage"),
        ("smooth(cmn", r"',' or '\)'"),
        ("__import__('os')", "Expected"),
        ("smooth(" * 2000 + "cmn" + ")" * 2000, "nested 16 deep"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(sl.PipelineError, match=message):
        Pipeline.parse(text)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("cmn | smooth(splice)", "--clean"),
        ("nonstereo-splice", "--clean"),
        ("p-splice", "--alignments"),
        ("mmi-splice", "--text"),
        ("cmn(per=speaker)", "--utt2spk"),
    ],
)
def test_a_missing_need_is_reported_before_any_features_are_read(text, flag):
    with pytest.raises(sl.PipelineError, match=flag):
        sl.fit(text, noisy={"a": "not even a matrix"})
