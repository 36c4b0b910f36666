"""Live recognition beside recognition of whole clips."""

from dataclasses import replace

import numpy as np
import pytest
import soxr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from skhmtsr import Stream, datasets, metrics

TRAIN = datasets.make_spoken_digits(90, n_words=(2, 4))
TEST = datasets.make_spoken_digits(8, n_words=(2, 4), n_speakers=1, first_speaker=6)
RATE = TRAIN.data[0].sample_rate


def front(*steps, extractor=sk.MFCCExtractor):
    return make_pipeline(extractor(), sk.DeltaStacker(), sk.CepstralNormalizer(), *steps)


def pause(seconds):
    level = TEST.data[0].data[: RATE // 50].std()
    return np.random.default_rng(0).normal(0, level, round(seconds * RATE)).astype(np.float32)


def joined(clips, seconds=1.2):
    return np.concatenate([part for clip in clips for part in (clip.data, pause(seconds))])


def feed(stream, samples, size):
    return [stream.accept(samples[i : i + size]) for i in range(0, len(samples), size)]


def listen(model, samples, size=RATE // 10, rate=RATE):
    feed(stream := Stream(model, rate), samples, size)
    return stream.finish()


@pytest.fixture(scope="module")
def recipe():
    return sk.make_recognizer(TRAIN.lexicon).fit(TRAIN.data, TRAIN.target)


def test_one_clip_gives_what_decode_gives(recipe):
    for clip in TEST.data[:3]:
        alone = sk.decode(recipe, [replace(clip, speaker=None)])[0]
        found = listen(recipe, clip.data)
        assert found.words == alone.words
        assert found.duration == len(clip.data) / RATE


def test_words_come_while_the_utterance_goes_on(recipe):
    clip, said = max(zip(TEST.data, TEST.target, strict=True), key=lambda pair: len(pair[1]))
    stream = Stream(recipe, RATE)
    so_far = feed(stream, clip.data, RATE // 10)
    assert not stream.utterances and so_far[0] == ""
    assert so_far[len(so_far) * 3 // 4].split()[:2] == said.split()[:2]


def test_pauses_end_utterances_and_times_are_the_streams(recipe):
    stream = Stream(recipe, RATE)
    so_far = feed(stream, joined(TEST.data), RATE // 10)
    assert metrics.word_error_rate(TEST.target, [found.text for found in stream.utterances]) < 0.1
    start = sum(len(clip.data) / RATE + 1.2 for clip in TEST.data[:-1])
    expected = sk.align(recipe, TEST.data[-1:], TEST.target[-1:])[0].words[0].end
    assert stream.utterances[-1].words[0].end == pytest.approx(start + expected, abs=0.06)
    assert stream.finish().text == so_far[-1]
    assert stream.finish().words == () and stream.utterances == []


@pytest.mark.parametrize("rate", [RATE, 44100])
def test_chunk_size_changes_nothing(recipe, rate):
    samples = soxr.resample(joined(TEST.data[:2]), RATE, rate)
    found = [listen(recipe, samples, size, rate) for size in (37, rate // 10, 4099, len(samples))]
    assert found[0].text == " ".join(TEST.target[:2])
    assert all(other == found[0] for other in found)


def test_integers_channels_and_empty_chunks(recipe):
    samples, stream = TEST.data[0].data, Stream(recipe, RATE)
    assert stream.accept([]) == stream.accept(np.zeros((1, 2), np.int16)) == ""
    feed(stream, np.column_stack([samples * 32767] * 2).astype(np.int16), 999)
    assert stream.finish().text == TEST.target[0]


def test_the_voice_is_remembered_and_the_model_is_not_changed(recipe):
    before = sk.decode(recipe, TEST.data[-1:])
    stream = Stream(recipe, RATE)
    feed(stream, joined(TEST.data[:-1]), RATE)
    stream.finish()
    (learnt,) = stream._speaker._label.learnt.values()
    assert learnt.statistics.n_frames > 2 * len(TEST.data[-2].data) / RATE * 100
    stream.accept(TEST.data[-1].data)
    assert stream.finish().score != listen(recipe, TEST.data[-1].data).score
    assert sk.decode(recipe, TEST.data[-1:]) == before


def test_what_is_kept_is_bounded_in_silence_and_in_unbroken_speech(recipe):
    stream = Stream(recipe, RATE, min_pause=5)
    speech = np.concatenate([clip.data for clip in TEST.data] * 5)
    assert len(speech) > 45 * RATE
    for samples in np.zeros(25 * RATE, np.float32), speech:
        stream.accept(samples)
        assert len(stream._audio) <= 20 * RATE
    assert max(sum(len(u.data) for u in part) for part in stream._speaker._recent) <= 4000
    assert metrics.word_error_rate([" ".join([*TEST.target] * 5)], [stream.finish().text]) < 0.05


def test_silence_gives_no_words(recipe):
    for samples in np.zeros(5 * RATE), pause(5), np.zeros(10), np.zeros(0):
        assert listen(recipe, samples).words == ()


def phones():
    return sk.PhoneHMM(TRAIN.lexicon, n_mix=2)


@pytest.mark.parametrize(
    "model",
    [
        front(sk.ConnectedDigitDecoder(n_mix=1, duration_weight=1.0), extractor=sk.PLPExtractor),
        front(sk.LDAProjector(phones(), 20, context=1), phones()),
        sk.MLLRAdapter(make_pipeline(front(), phones()), min_words=2),
    ],
    ids=["words", "lda", "adapter"],
)
def test_other_recognisers(model):
    stream = Stream(clone(model).fit(TRAIN.data, TRAIN.target), RATE)
    so_far = feed(stream, joined(TEST.data[:4]), RATE // 10)
    assert len(stream.utterances) == 4 and len(set(so_far)) > 8
    assert metrics.word_error_rate([" ".join(TEST.target[:4])], [stream.finish().text]) < 0.2


def test_a_grammar_waits_for_the_end_of_its_sentence(recipe):
    model = sk.MAPAdapter(recipe, adapt_unseen=False).fit(TRAIN.data, TRAIN.target)
    sentence = " ".join(TEST.target[:2])
    model.set_params(language_model=sk.Grammar.from_sentences([sentence]))
    assert listen(model, joined(TEST.data[:2])).text == sentence


def test_a_classifier_is_given_a_segment_at_a_time():
    clips = datasets.make_spoken_digits(60, n_speakers=2)
    model = front(sk.LeftRightGMMHMM(n_mix=1)).fit(clips.data, clips.target)
    stream = Stream(model, RATE)
    stream.accept(joined(clips.data[:3], 2.0))
    assert [found.text for found in stream.utterances] == list(clips.target[:3])


def test_mistakes_are_named(recipe):
    with pytest.raises(TypeError, match="starts with an extractor"):
        Stream(recipe[-1], RATE)
    with pytest.raises(NotFittedError):
        Stream(clone(recipe), RATE)
    with pytest.raises(ValueError, match="sample_rate must be"):
        Stream(recipe, 16)
    stream = Stream(recipe, RATE)
    with pytest.raises(TypeError, match="frombuffer"):
        stream.accept(b"\0\0")
    with pytest.raises(ValueError, match="NaN"):
        stream.accept([0.0, np.nan])
    stream.accept(TEST.data[0].data)
    assert stream.finish().text == TEST.target[0]


def test_real_speech_is_as_accurate_as_predict(corpus_folder):
    folder = corpus_folder("an4")
    train, test = (datasets.load_corpus(folder / f"etc/an4_{p}.fileids") for p in ("train", "test"))
    model = front(sk.PhoneHMM(sk.Lexicon.read(folder / "etc/an4.dic"), n_mix=4, n_iter=1))
    model.fit(train.data[::4], train.target[::4])
    clips, said = test.data[::3], test.target[::3]
    alone = model.predict([replace(clip, speaker=None) for clip in clips])
    live = [listen(model, np.asarray(clip), 1600, 16000).text for clip in clips]
    errors = [metrics.word_error_rate(said, found) for found in (alone, live)]
    assert errors[1] <= errors[0] + 0.02 < 0.4
