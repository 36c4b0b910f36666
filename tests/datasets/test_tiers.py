"""Telling speakers' tiers from rival transcriptions, morphemes and codes."""

import os

import pytest

from skhmtsr.datasets import load_corpus
from tests.annotation_files import eaf, textgrid, tier, timed

pytestmark = pytest.mark.filterwarnings("error")

FIRST = [(0.5, 3.0, "melati kona wai sopu"), (5.0, 8.0, "tarana ilu moka yeah nita")]
SECOND = [(3.2, 4.6, "pelu ana"), (8.2, 9.5, "sika lo")]


@pytest.mark.parametrize(
    ("names", "speakers"),
    [
        (("CHI", "MOT"), None),
        (("CHI", "POS"), None),
        (("Ana", "Lemma"), None),
        (("TX", "Bo"), None),
        (("m", "f"), None),
        (("GE", "MB"), None),
        (("Elder", "Translator"), None),
        (("Transcription", "Interviewer"), None),
        (("tier 1", "tier 2"), None),
        (("CHI - utterances", "MOT - utterances"), ("CHI", "MOT")),
    ],
)
def test_tiers_that_take_turns_are_speakers(talk, names, speakers):
    corpus = talk("a.TextGrid", textgrid(dict(zip(names, (FIRST, SECOND), strict=True))))
    assert timed(corpus) == sorted(FIRST + SECOND)
    assert tuple(corpus.speakers) == 2 * (speakers or names)


@pytest.mark.parametrize("name", ["Notes", "NOISE", "ft", "Ana gestures", "Kommentar", "hits"])
def test_notes_in_the_pauses_are_no_speaker(talk, name):
    assert timed(talk("a.TextGrid", textgrid({"Ana": FIRST, name: SECOND}))) == FIRST


@pytest.mark.parametrize("name", ["Bo", "MOT"])
def test_a_listener_who_only_murmurs_is_a_speaker(talk, name):
    murmurs = [(1.0, 1.4, "mm"), (5.5, 5.9, "yeah"), (7.0, 7.5, "mhm")]
    corpus = talk("a.TextGrid", textgrid({"Ana": FIRST, name: murmurs}))
    assert timed(corpus) == sorted(FIRST + murmurs)
    assert list(corpus.speakers) == ["Ana", name, "Ana", name, name]


@pytest.mark.parametrize("words", [("嗯", "对"), ("हाँ", "अच्छा"), ("m̀hḿ", "ɛ̃ɛ̃")])
def test_two_listeners_who_murmur_together_in_any_script(talk, words):
    second = [(1.0, 1.4, words[0]), (5.5, 5.9, words[1])]
    third = [(1.1, 1.6, "mm"), (5.6, 6.1, "aha")]
    corpus = talk("a.TextGrid", textgrid({"Ana": FIRST, "Bo": second, "Cy": third}))
    assert list(corpus.speakers) == 2 * ["Ana", "Bo", "Cy"]


@pytest.mark.parametrize("labels", [("kona", "ilu"), ("creaky", "breathy"), ("V2", "C1")])
def test_labels_on_words_of_the_turns_are_no_speaker(talk, labels):
    targets = [(1.0, 1.4, labels[0]), (5.5, 5.9, labels[1])]
    with pytest.raises(ValueError, match="could both be the transcription"):
        talk("a.TextGrid", textgrid({"Ana": FIRST, "Target": targets}))


def interlinear(name, morphemes):
    words = [(i, word) for i, (*_, text) in enumerate(FIRST) for word in text.split()]
    parts = [(i, part) for i, (_, word) in enumerate(words) for part in morphemes(word)]
    return eaf(
        tier("ref", [(a, b, f"s.{i}") for i, (a, b, _) in enumerate(FIRST)]),
        tier(name, words, parent="ref", kind="parts"),
        tier("Old orthography", parts, parent=name, kind="parts"),
    )


@pytest.mark.parametrize("mark", ["=", "-", ""])
def test_morphemes_never_win_by_their_tiers_name(talk, mark):
    def morphemes(word):
        return [word[:4], mark + word[4:]] if word[4:] else [word]

    assert timed(talk("a.eaf", interlinear("Words", morphemes))) == FIRST
    with pytest.raises(ValueError, match="could both be the transcription"):
        talk("a.eaf", interlinear("Abui", morphemes))


@pytest.mark.parametrize("mark", ["-", " "])
def test_nor_do_morphemes_with_one_annotation_for_each_word(talk, mark):
    text = interlinear("Words", lambda word: [f"{word[:4]}{mark}{word[4:]}".strip(mark)])
    text = text.replace('"parts" PARENT_REF="Words"', '"default-lt" PARENT_REF="Words"')
    assert timed(talk("a.eaf", text)) == FIRST


@pytest.mark.parametrize(
    "codes",
    [
        *(["clip5", "clip2", "clip9"], ["B12", "intro", "q3a"], ["ab_17"], ["Take 9", "Take 8"]),
        *(["003", "001"], ["5a", "2b"], ["12_put", "stim_cup"], ["B&C 12", "clip 5 (again)"]),
    ],
)
def test_codes_beside_empty_speaker_tiers_are_no_transcription(talk, codes):
    labels = [(i, i + 0.8, code) for i, code in enumerate(codes)]
    with pytest.raises(ValueError, match=r"No transcription yet: .*a\.eaf"):
        talk("a.eaf", eaf(tier("Ana", [], who="Ana"), tier("Bo", []), tier("Stimuli", labels)))


def test_spoken_numbers_beside_an_empty_speaker_tier_are_no_codes(talk):
    numbers = [(0, 1, "12"), (2, 3, "7"), (4, 5, "2.5")]
    assert timed(talk("a.eaf", eaf(tier("Ana", [], who="Ana"), tier("Bo", numbers)))) == numbers


def test_syllables_with_tone_numbers_are_no_codes(talk):
    words = [(i, i + 0.8, word) for i, word in enumerate(["ma3", "ma1", "ma4", "ma2", "ta55"])]
    assert timed(talk("a.eaf", eaf(tier("Abui", words)))) == words


def test_a_later_copy_adds_to_a_file_and_corrects_it(files):
    texts = {"a.eaf": eaf(tier("tx", FIRST)), "a.draft.eaf": eaf(tier("tx", FIRST + SECOND))}
    folder = files(texts, ["a.wav"], seconds=10)
    assert timed(load_corpus(folder)) == sorted(FIRST + SECOND)
    files({"a.draft.eaf": texts["a.draft.eaf"].replace("kona", "kuna")})
    for time, word in (1, "kuna"), (2**31 - 1, "kona"):
        os.utime(folder / "a.eaf", (time, time))
        with pytest.warns(UserWarning, match="transcribe the same speech"):
            corpus = load_corpus(folder)
        assert len(corpus.data) == 4 and word in corpus.target[0]
