"""The encoder recipe on two minutes of Malayalam, with whisper-tiny."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skhmtsr as s
from skhmtsr.metrics import character_error_rate, word_error_rate


@pytest.fixture(scope="module")
def speech(corpus_folder):
    pytest.importorskip("onnxruntime", reason="needs the extra: whisper")
    folder = corpus_folder("malayalam")
    train, dev = (s.datasets.load_corpus(folder / f"{name}.tsv") for name in ("train", "dev"))
    drawn = np.random.default_rng(0).permutation(len(train.data))[:34]
    lexicon = s.Lexicon.read(folder / "lexicon.txt")
    model = s.make_recognizer(lexicon, s.Grammar.loop(lexicon), encoder="openai/whisper-tiny")
    model.set_params(recognizer__n_steps=300)
    X, y = train.data[drawn], train.target[drawn]
    try:
        model["encoder"].fit()
    except OSError as error:
        pytest.skip(f"needs openai/whisper-tiny: {error}")
    new, references = dev.data[::16], dev.target[::16]
    return Bunch(model=model.fit(X, y), X=X, y=y, new=new, references=references, lexicon=lexicon)


def test_two_minutes_recognise_most_known_words(speech, tmp_path):
    hypotheses = speech.model.predict(speech.new)
    assert word_error_rate(speech.references, hypotheses) < 0.5
    s.save(speech.model, tmp_path / "m.model")
    assert (tmp_path / "m.model").stat().st_size < 15e6  # the encoder has 33 MB
    loaded = s.load(tmp_path / "m.model")
    assert len(loaded["encoder"].revision_) == 40
    assert list(loaded.predict(speech.new)) == list(hypotheses)


def test_two_minutes_spell_new_words_and_show_wrong_transcripts(speech):
    model = s.make_recognizer(encoder="openai/whisper-tiny", open_vocabulary=True)
    y = speech.y.copy()
    y[[3, 4]] = y[[4, 3]]
    model.set_params(recognizer__tune=False, recognizer__n_steps=400).fit(speech.X, y)
    assert character_error_rate(speech.references, model.predict(speech.new)) < 0.5
    fits = [a.misfit for a in model[-1].align(model[0].transform(speech.X), y)]
    assert min(fits[3:5]) > max(0.1, np.quantile(fits, 0.85))  # though the network learned them


def test_word_times_move_with_the_audio(speech):
    waves = [np.asarray(u) for u in speech.new[:6]]
    late = [np.concatenate([np.zeros(24_000, "f4"), wave]) for wave in waves]
    aligned = s.align(
        speech.model, [(w, 16_000) for w in (*waves, *late)], [*speech.references[:6]] * 2
    )
    middles = np.array([(w.start + w.end) / 2 for a in aligned for w in a.words]).reshape(2, -1)
    assert np.median(np.abs(middles[1] - middles[0] - 1.5)) < 0.03


def test_adapters_and_plots_take_the_recipe(speech):
    pytest.importorskip("matplotlib")
    before = speech.model.score(speech.new, speech.references)
    for adapter in (s.MAPAdapter, s.MLLRAdapter):
        adapted = adapter(speech.model, per_speaker=False, adapt_unseen=False).fit(speech.new)
        assert adapted.adaptations_[None].kinds
        assert adapted.score(speech.new, speech.references) > before - 0.05
    (features,) = speech.model["encoder"].transform(speech.new[:1])
    alignments = speech.model["recognizer"].align([features], speech.references[:1])
    seconds = len(np.asarray(speech.new[0])) / 16_000
    assert s.plot.features(features, alignments[0]).get_xlim()[1] == pytest.approx(
        seconds, abs=0.03
    )
    phone = alignments[0].phones[1]
    bars = s.plot.state_durations(speech.model, phone.label, alignments).patches
    longest = max(bar.get_center()[0] for bar in bars if bar.get_height())
    assert longest < 50 * max(
        p.end - p.start for p in alignments[0].phones if p.label == phone.label
    )


def test_a_kl_hmm_runs_on_posteriors_of_these_features(speech):
    encoder, hybrid = speech.model
    phones = s.PhoneHMM(speech.lexicon, s.Grammar.loop(speech.lexicon), n_states=2)
    posteriors = s.PhonePosteriors(hybrid, context=0, n_iter=4)
    model = make_pipeline(encoder, posteriors, s.KLHMM(phones)).fit(speech.X, speech.y)
    assert word_error_rate(speech.references, model.predict(speech.new)) < 0.8


def test_the_normaliser_takes_no_feature_for_energy(speech):
    X = speech.model["encoder"].transform(speech.X)
    rolled = [replace(u, data=np.roll(u.data, 1, axis=1)) for u in X]
    plain, moved = (s.CepstralNormalizer().fit_transform(items)[0].data for items in (X, rolled))
    np.testing.assert_allclose(np.roll(plain, 1, axis=1), moved, atol=1e-4)
