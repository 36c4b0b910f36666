import itertools

import numpy as np
import pytest

import skhmtsr as sk
from skhmtsr._transcription import alignment, placing, speech
from skhmtsr._transcription.anchors import find_anchors
from tests.recordings import long_recording, middle

NEVER_SAID = "zero zero zero zero zero zero zero zero"


def aligned(model, talk, kept, **options):
    text = " ".join(talk.texts[i] if isinstance(i, int) else i for i in kept)
    return sk.align(model, [talk.audio], [text], **options)[0]


def assert_in_place(found, talk, kept):
    truth = [word for i in kept if isinstance(i, int) for word in talk.words[i]]
    assert [word.label for word in found.words] == [label for label, _, _ in truth]
    assert all(a < middle(w) < b for w, (_, a, b) in zip(found.words, truth, strict=True))


@pytest.mark.filterwarnings("error")
def test_a_whole_text_is_placed_quietly(model, talk):
    found = aligned(model, talk, range(20))
    assert_in_place(found, talk, range(20))
    assert (found.skipped, found.unsaid) == ((), ()) and found.misfit < 0.15
    assert " ".join(part.text for part in found.segments) == found.text
    assert sum(len(part.phones) for part in found.segments) == len(found.phones)
    for level in found.words, found.phones, found.states:
        assert all(a.start < a.end <= b.start + 1e-6 for a, b in itertools.pairwise(level))


def test_skipped_speech_and_unsaid_text_are_passed_over(model, talk):
    kept = [1, 2, 3, NEVER_SAID, 4, 5, 6, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18]
    with pytest.warns(UserWarning, match="speech that the text lacks.*8 words not found"):
        found = aligned(model, talk, kept)
    assert_in_place(found, talk, kept)
    expected = [(talk.words[a][0][1], talk.words[b][-1][2]) for a, b in [(0, 0), (7, 8), (19, 19)]]
    np.testing.assert_allclose([(s.start, s.end) for s in found.skipped], expected, atol=0.4)
    assert [part.label for part in found.unsaid] == [NEVER_SAID]
    assert talk.words[3][-1][1] < middle(found.unsaid[0]) < talk.words[4][0][2]


@pytest.mark.filterwarnings("ignore:Passed over")
@pytest.mark.parametrize("anchors", [True, False])
def test_the_size_of_a_search_does_not_matter(models, talk, monkeypatch, anchors):
    monkeypatch.setattr(speech, "_BATCH_SECONDS", 20)
    monkeypatch.setattr(placing, "_MOST_FRAMES", 1200)
    if not anchors:
        monkeypatch.setattr(alignment, "find_anchors", lambda *_: [])
    kept = [*range(9), *range(10, 20)]
    assert_in_place(aligned(models["words"], talk, kept), talk, kept)


@pytest.mark.filterwarnings("ignore:Passed over")
def test_pages_of_unsaid_text_and_no_pauses(models):
    talk = long_recording(20, pause=(0, 0))
    kept = [*range(2, 10), " ".join([NEVER_SAID] * 80), *range(10, 20)]
    assert_in_place(aligned(models["words"], talk, kept, partial=True), talk, kept)


def test_punctuation_and_unknown_words_cost_only_themselves(models, talk):
    words = " ".join(talk.texts).split()
    text = ["“" + words[0].title() + ",", "—", *words[1:9], "1987", *words[10:]]
    with pytest.warns(UserWarning) as caught:
        (found,) = sk.align(models["words"], [talk.audio], [text])
    assert "'1987'" in str(caught[0].message) and [s.label for s in found.unsaid] == ["1987"]
    assert found.text.split() == [word for word in text if word not in ("—", "1987")]


def test_silence_and_an_empty_text(models, talk):
    with pytest.warns(UserWarning, match="2 words not found"):
        (found,) = sk.align(models["words"], [(np.zeros(400_000), 8000)], ["one two"])
    assert found.words == ()
    with pytest.warns(UserWarning, match="text lacks"):
        assert len(aligned(models["words"], talk, []).skipped) == 1


def test_clips_are_forced_as_before_and_the_model_is_untouched(model, talk):
    clips = [sk.Utterance(*talk.audio, start=a, end=b) for a, b in talk.spans[:2]]
    before = model.predict(clips)
    forced = model[-1].align(model[:-1].transform(clips), talk.texts[:2])
    X, y = [clips[0], talk.audio, clips[1]], [talk.texts[0], " ".join(talk.texts), talk.texts[1]]
    assert sk.align(model, X, y)[::2] == forced
    assert list(model.predict(clips)) == list(before)
    assert aligned(model, talk, range(20), partial=False).segments == ()


def test_poor_fits_are_named_worst_first(model, talk):
    X = [
        sk.Utterance(*talk.audio, id=f"u{i}", start=a, end=b) for i, (a, b) in enumerate(talk.spans)
    ]
    y = [*talk.texts[:3], "nine eight", *talk.texts[4:11], talk.texts[2], *talk.texts[12:]]
    with pytest.warns(UserWarning, match="2 of 20 transcripts") as caught:
        found = sk.align(model, X, y)
    first, second = sorted(found, key=lambda each: -each.misfit)[:2]
    assert {first.id, second.id} == {"u3", "u11"}
    assert f"{first.id} ({first.misfit:.2f}), {second.id} (" in str(caught[0].message)


@pytest.mark.parametrize("seed", range(5))
def test_anchors_match_in_order_and_cover_what_is_shared(seed):
    random = np.random.default_rng(seed)
    written = random.integers(12, size=3000).tolist()
    heard = [*random.integers(12, size=200).tolist(), *written[:1000], *written[1500:]]
    anchors = find_anchors(heard, written)
    assert all(heard[i : i + n] == written[j : j + n] for i, j, n in anchors)
    assert all(
        a.recognised < b.recognised and a.written < b.written
        for a, b in itertools.pairwise(anchors)
    )
    assert sum(n for _, _, n in anchors if n > 100) > 2480


@pytest.mark.filterwarnings("ignore:Passed over", "ignore:The language model has words")
def test_real_sentences_with_a_fifth_left_out(corpus_folder):
    folder = corpus_folder("an4")
    corpus = sk.datasets.load_corpus(folder / "etc" / "an4_train.fileids")
    phones = sk.PhoneHMM(sk.Lexicon.read(folder / "etc" / "an4.dic"), n_mix=2, n_iter=1)
    model = sk.make_recognizer(None).set_params(recognizer=phones)
    model.fit(corpus.data[:800:4], corpus.target[:800:4])
    clips = [np.append(np.asarray(u), np.zeros(4000, np.float32)) for u in corpus.data[-50:]]
    edges = np.cumsum([0, *map(len, clips)]) / 16000
    owners = [(word, i) for i in range(50) if i % 5 for word in corpus.target[-50:][i].split()]
    (found,) = sk.align(model, [(np.concatenate(clips), 16000)], [[word for word, _ in owners]])
    inside = [
        any(w.label == word and edges[i] < middle(w) < edges[i + 1] for w in found.words)
        for word, i in owners
    ]
    assert np.mean(inside) >= 0.97 and len(found.skipped) >= 9


@pytest.mark.filterwarnings("error")
def test_an_open_vocabulary_places_words_that_its_lexicon_lacks(talk):
    train = sk.datasets.make_spoken_digits(60, n_words=3, n_speakers=2)
    known = sk.Lexicon.from_graphemes(train.target)
    model = sk.make_recognizer(known, open_vocabulary=True, text=["one two"])
    model.fit(train.data, train.target)
    text = " ".join(talk.texts).replace("seven", "sevn")
    assert "sevn" in sk.align(model, [talk.audio], [text], partial=True)[0].text.split()
