import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skhmtsr as sk
from skhmtsr._annotations.formats import read_annotation
from skhmtsr._features.voiceprints import learn_voices
from skhmtsr._search.turns import best_turns
from skhmtsr._transcription.speaker_models import Steps
from skhmtsr._transcription.speakers import parse_speakers, split_by_speaker
from tests import annotation_files as write
from tests.recordings import long_recording, middle


def conversation(voices, n_turns=8, pause=0.1):
    """Return audio in which people take turns with hardly a pause, and the turns."""
    parts, turns, time = [], [], 0.0
    for i, voice in zip(range(n_turns), itertools.cycle(voices)):
        made = long_recording(2, pause=(pause, pause), first_speaker=voice, seed=i)
        samples, rate = made.audio
        parts.append(samples[:-rate])
        turns.append((time, time := time + len(parts[-1]) / rate, str(voice)))
    return (np.concatenate(parts), rate), turns


def confusions(segments, turns):
    """Return the seconds of each pair of true and given speaker."""
    seconds = {}
    for part, (start, end, name) in itertools.product(segments, turns):
        if (shared := min(end, part.end) - max(start, part.start)) > 0:
            seconds[name, part.speaker] = seconds.get((name, part.speaker), 0) + shared
    return seconds


def share_right(segments, turns, names):
    seconds = confusions(segments, turns)
    return sum(seconds.get(pair, 0) for pair in names.items()) / sum(seconds.values())


@pytest.fixture(scope="module")
def two():
    return conversation([0, 1])


def test_segments_are_cut_where_the_speaker_changes(models, two):
    audio, turns = two
    plain = sk.transcribe(models["words"], audio, min_pause=1)
    draft = sk.transcribe(models["words"], audio, speakers=2, min_pause=1)
    assert len(plain.segments) < len(turns) <= len(draft.segments)
    assert best_share(draft.segments, turns) > 0.93
    assert sk.metrics.word_error_rate([plain.text], [draft.text]) < 0.1
    assert all(a.end <= b.start for a, b in itertools.pairwise(draft.segments))
    assert all(s.start < middle(word) < s.end for s in draft.segments for word in s.words)


def drafted_on_tiers(path):
    """Return a file's drafted segments, each with its tier's name for a speaker."""
    return [
        sk.Phrase(i.text, i.start, i.end, speaker=tier.name)
        for tier in read_annotation(path).tiers
        for i in tier.intervals
        if i.is_unchecked
    ]


@pytest.mark.parametrize("n_marked", [2, 4])  # of that speaker's four turns
@pytest.mark.parametrize("other", ["tx@B", "tx@S2"])
def test_with_a_number_the_one_known_voice_keeps_its_tier(models, two, tmp_path, other, n_marked):
    audio, turns = two
    soundfile.write(tmp_path / "talk.wav", *audio)
    own = write.tier("tx@A", [(a, b, "mine") for a, b, _ in turns[1::2][:n_marked]])
    tiers = [own, write.tier("tx@B", [])][: 1 + (other == "tx@B")]  # A is not the first to speak
    (path := tmp_path / "a.eaf").write_text(write.eaf(*tiers, media=["talk.wav"]))
    sk.fill(models["words"], path, add_segments=True, speakers=2).write(copy := tmp_path / "b.eaf")
    assert share_right(drafted_on_tiers(copy), turns, {"0": other, "1": "tx@A"}) > 0.9


@pytest.mark.parametrize(
    ("own", "added"), [("tx@A", "tx@S2"), ("A_phrase-txt-qvi", "S2_phrase-txt-qvi")]
)
def test_a_template_with_too_few_tiers_still_uses_its_own(models, two, tmp_path, own, added):
    audio, turns = two
    soundfile.write(tmp_path / "talk.wav", *audio)
    (template := tmp_path / "a.etf").write_text(write.eaf(write.tier(own, [], who="A")))
    draft = sk.transcribe(models["words"], tmp_path / "talk.wav", speakers=2, min_pause=1)
    draft.write(path := tmp_path / "b.eaf", template=template)
    assert share_right(drafted_on_tiers(path), turns, {"0": own, "1": added}) > 0.9


def best_share(segments, turns):
    names, given = sorted({name for *_, name in turns}), {part.speaker for part in segments}
    assert given == {f"S{k + 1}" for k in range(len(names))} and segments[0].speaker == "S1"
    orders = itertools.permutations(given)
    return max(share_right(segments, turns, dict(zip(names, o, strict=True))) for o in orders)


@pytest.mark.parametrize("voices", [[1], [0, 1]])
def test_auto_finds_the_number(voices):
    audio, turns = conversation(voices, 12)
    segments = split_by_speaker(None, sk.Utterance(*audio), sk.segment(audio), "auto")
    assert best_share(segments, turns) > 0.9


def test_three_real_voices_are_counted_and_a_stranger_is_unknown(corpus_folder):
    digits, random = sk.datasets.load_fsdd(corpus_folder("fsdd")), np.random.default_rng(0)
    names = ["george", "nicolas", "theo"] * 5
    chosen = (random.choice(digits.data[digits.speakers == name], 12) for name in names)
    waves = [np.concatenate([np.asarray(u) for u in turn]) for turn in chosen]
    ends = np.cumsum([len(wave) for wave in waves]) / 8000
    audio, turns = (np.concatenate(waves), 8000), [*zip([0, *ends], ends, names, strict=False)]
    recording, speech = sk.Utterance(*audio), sk.segment(audio)
    for speakers in ("auto", 3):
        assert best_share(split_by_speaker(None, recording, speech, speakers), turns) > 0.9
    annotated = [sk.Utterance(*audio, name, start=a, end=b) for a, b, name in turns[:6]]
    segments = split_by_speaker(None, recording, speech, "theo,george", annotated=annotated)
    expected = {"george": "george", "nicolas": "unknown", "theo": "theo"}
    assert share_right(segments, turns[6:], expected) > 0.9


def test_normalisation_pools_over_each_speaker(models, two, monkeypatch):
    seen, transform = [], sk.CepstralNormalizer.transform
    monkeypatch.setattr(
        sk.CepstralNormalizer, "transform", lambda self, X: seen.extend(X) or transform(self, X)
    )
    draft = sk.transcribe(models["words"], two[0], speakers=2)
    assert [u.speaker for u in seen] == [f"recording/{s.speaker}" for s in draft.segments]


def test_rttm_has_the_segments(models, two, tmp_path):
    draft = sk.transcribe(models["words"], two[0], speakers=2)
    draft.write(path := tmp_path / "our talk.rttm")
    rows = [line.split() for line in path.read_text().splitlines()]
    assert {(*row[:3], len(row)) for row in rows} == {("SPEAKER", "our_talk", "1", 10)}
    assert [row[7] for row in rows] == [part.speaker for part in draft.segments]
    ends = [float(row[3]) + float(row[4]) for row in rows]
    assert ends == pytest.approx([part.end for part in draft.segments], abs=1e-3)


@pytest.mark.parametrize("speakers", [1, 2, 20, "auto", ["ann"]])
@pytest.mark.parametrize("seconds", [0.01, 0.15, 0.6, 3])
@pytest.mark.parametrize("gain", [0, 1])
def test_any_scrap_of_audio_is_covered_once(two, speakers, seconds, gain):
    samples, rate = two[0]
    whole = sk.Utterance(gain * samples, rate, "ann", start=0.3, end=0.3 + seconds)
    parts = split_by_speaker(None, whole, [whole], speakers, annotated=[whole])
    assert [0.3, *(part.end for part in parts)] == [*(part.start for part in parts), whole.end]


def test_speakers_are_read_alike_from_text_and_from_python():
    given = ["2", np.int64(2), " auto", "AB, MA", ["AB", "MA", "AB"], "14,", "Jose\u0301", [3]]
    names = ("AB", "MA")
    assert [*map(parse_speakers, given)] == [2, 2, "auto", names, names, ("14",), ("José",), ("3",)]
    for bad in (0, -1, "-1", 21, 2.5, "2.5", True, [], ","):
        with pytest.raises(ValueError, match="speakers must be a number from 1 to 20"):
            parse_speakers(bad)


def test_turns_are_the_best_of_all_sequences():
    random = np.random.default_rng(0)
    for n in (1, 2, 3) * 5:
        scores, costs = random.normal(size=(6, n)), random.uniform(0, 2, 6)
        totals = {
            path: scores[range(6), path].sum() - costs[1:][np.diff(path) != 0].sum()
            for path in itertools.product(range(n), repeat=6)
        }
        path, total = best_turns(scores, costs)
        assert tuple(path) == max(totals, key=totals.get)
        assert total == pytest.approx(max(totals.values()), abs=1e-4)


def test_held_out_scores_are_those_of_a_model_without_the_neighbours():
    random = np.random.default_rng(0)
    (steps,) = Steps.of(random.normal(size=(43, 5, 30)).astype(np.float32))
    is_own = random.random(43) < 0.6
    for t, score in enumerate(steps.held_out_scores(is_own)):
        kept = is_own & (np.abs(np.arange(43) // 5 - t // 5) > 1)
        speaker = replace(steps, counts=steps.counts[kept], sums=steps.sums[kept])
        assert score == pytest.approx(steps.scores_under(speaker)[t], abs=1e-3)


def test_voices_are_a_bounded_sample_in_no_order_of_time(two):
    samples, rate = two[0]
    items = [sk.Utterance(np.tile(samples, 6), rate, "ann"), sk.Utterance("gone.wav", speaker="bo")]
    voices = learn_voices([*items, (samples, rate)], seconds=20)
    assert voices.names == ("ann",) and 100 < len(voices.frames["ann"]) <= 250
    assert (np.diff(voices.frames["ann"][:, 0]) >= 0).all()
    assert learn_voices([(samples, rate)]) is None


@pytest.mark.filterwarnings("error:Nobody")
def test_real_conversations(corpus_folder):
    """Two conversations of the same two people, each with the voices of the other."""
    folder, talks = corpus_folder("sarawak"), []
    for name in ("SM_FF_CENGKEK_001", "SM_FF_PAKPANDIR_001"):
        rows = map(str.split, (folder / f"{name}.rttm").read_text().splitlines())
        turns = [(float(r[3]), float(r[3]) + float(r[4]), r[7]) for r in rows]
        talks.append((np.asarray(sk.Utterance(folder / f"{name}.opus")), turns))
    for (samples, turns), (other, known) in itertools.permutations(talks):
        recording, speech = sk.Utterance(samples, 16000), sk.segment((samples, 16000))
        annotated = [sk.Utterance(other, 16000, name, start=a, end=b) for a, b, name in known]
        named = split_by_speaker(None, recording, speech, "Arfa,Azza", annotated=annotated)
        assert share_right(named, turns, {"Arfa": "Arfa", "Azza": "Azza"}) > 0.93
        numbered = split_by_speaker(None, recording, speech, 2)
        assert share_right(numbered, turns, {"Arfa": "S1", "Azza": "S2"}) > 0.85
    stranger = sk.Utterance(folder / "SM_MF_SEREMBAN_004.opus")
    with pytest.warns(UserWarning, match="Nobody in .*SEREMBAN.* sounds much like Arfa or Azza"):
        split_by_speaker(None, stranger, sk.segment(stranger), "Arfa,Azza", annotated=annotated)


def test_a_word_list_with_short_pauses_keeps_every_word(corpus_folder):
    digits = sk.datasets.load_fsdd(corpus_folder("fsdd"))
    train, test = (np.isin(digits.takes, takes) for takes in ((5, 6, 7, 8), (0,)))
    model = make_pipeline(sk.MFCCExtractor(), sk.DeltaStacker(), sk.LeftRightGMMHMM())
    model.fit(digits.data[train], digits.target[train])
    pause = 1e-4 * np.random.default_rng(0).normal(size=2400)
    samples = np.concatenate([x for u in digits.data[test] for x in (pause, np.asarray(u))])
    draft = sk.transcribe(model, (samples, 8000))
    assert abs(len(draft.words) - test.sum()) <= 2
    assert sk.metrics.word_error_rate([" ".join(digits.target[test])], [draft.text]) < 0.11


def test_a_model_knows_the_voices_of_its_training_speech(models, tmp_path):
    audio, turns = conversation([1, 0])
    sk.save(models["words"], tmp_path / "m.model")
    for model in sk.load(tmp_path / "m.model"), pickle.loads(pickle.dumps(models["slow frames"])):
        draft = sk.transcribe(model, audio, speakers=[0, 1, 2])
        assert share_right(draft.segments, turns, {"0": "0", "1": "1"}) > 0.9
    with pytest.raises(ValueError, match=r"'ann' is not known\. The known voices are 0, 1, 2"):
        sk.transcribe(model, audio, speakers=["ann"])
    assert clone(model)[0].voices_ is None
    model[0].fit([audio])
    with pytest.raises(ValueError, match="training speech that names its speakers"):
        sk.transcribe(model, audio, speakers=[0])
