"""Choose a recogniser for a corpus."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from skhmtsr._cli.console import count, duration
from skhmtsr._cli.like import flag
from skhmtsr._cli.models import add_language, read_lexicon, read_sentences
from skhmtsr._data.text import split_words
from skhmtsr._estimators.hybrid.fine_tuning import WORTHWHILE_MINUTES, check_torch, expected_minutes
from skhmtsr._estimators.recipes import make_recognizer
from skhmtsr._estimators.words import ConnectedDigitDecoder, LeftRightGMMHMM
from skhmtsr._features import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr._language.coverage import unknown_word_share
from skhmtsr._language.extra_text import MAX_WORDS, read_prose
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.letters_file import read_rules
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.plain import Plain
from skhmtsr._language.spelling import folded

VERY_LONG_SECONDS = 120  # of an utterance
# Whole words are modelled if there are few, and nearly all that is said is a well-attested one.
_MOST_ISOLATED, _MOST_CONNECTED = 200, 30
_EXAMPLES_OF_A_WORD = 5
_ATTESTED_SHARE = 0.9
_SHORT_CORPUS, _LEAST_FOR_PHONES, _LEAST_FOR_WORDS = 3600, 60, 20  # seconds
_MANY_UNKNOWN = 0.1


class Recipe(NamedTuple):
    """An unfitted Pipeline from audio to words, and what it was built from or will spell."""

    kind: str
    summary: str
    model: Pipeline
    lexicon: Lexicon | None
    sentences: Grammar | NGramModel | None


def add_recipe(parser: argparse.ArgumentParser) -> None:
    """Add the options that ``choose`` takes."""
    parser.add_argument(
        "--kind",
        choices=("auto", "words", "connected", "phones"),
        default="auto",
        help="isolated words, strings of whole words, or phones (default: what suits the corpus)",
    )
    add = add_language(parser, "sample_rate=16000").add_argument
    add(
        "--encoder",
        metavar="NAME",
        help="a pretrained network for the features, such as openai/whisper-base, or its folder",
    )
    add(
        "--fine-tune",
        action=argparse.BooleanOptionalAction,
        help="also train the top layers of a Whisper encoder: slower, with fewer errors",
    )
    add(
        "--device",
        default="cpu",
        help="where to fine-tune, such as cuda or mps (default: cpu)",
    )
    add(
        "--open-vocabulary",
        action=argparse.BooleanOptionalAction,
        help="also write words that training never had",
    )
    add(
        "--text",
        dest="text_files",
        action="append",
        default=[],
        metavar="FILE",
        help="a word list or running text, with no audio; may be repeated",
    )
    add("--letters", metavar="FILE", help="a group of letters and its sounds on each line")
    parser.set_defaults(inherited={})  # what an earlier model holds in place of files


def read_spelling(options: argparse.Namespace) -> None:
    """Read ``--letters`` into ``options.rules``, and ``--text`` into ``options.lines``."""
    rules = options.letters and read_rules(options.letters, options.encoding)
    texts = [read_prose(name, options.encoding) for name in options.text_files]
    lines = [line for text in texts for line in text.split("\n") if line.strip()]
    if (n_words := sum(line.count(" ") + 1 for line in lines)) > MAX_WORDS:
        raise ValueError(
            f"--text {', '.join(options.text_files)} has about {n_words:,} words, and the limit is "
            f"{MAX_WORDS:,}. Keep the part that is most like the speech, or give an ARPA model "
            "with --lm."
        )
    options.rules = rules or options.inherited.get("letters")
    options.lines = lines if texts else options.inherited.get("text_files", [])


def _for_phones(options: argparse.Namespace) -> list[str]:
    """Return the options given that only a model of phones or letters takes."""
    names = ("lexicon", "lm", "open_vocabulary", "text_files", "letters")
    return [flag(name) for name in names if getattr(options, name) or name in options.inherited]


def _kind(texts: Sequence[str], options: argparse.Namespace) -> str:
    if _for_phones(options) or options.encoder:
        return "phones"
    counts = Counter(folded(word) for text in texts for word in split_words(text))
    if len(counts) <= _MOST_ISOLATED and all(len(split_words(text)) == 1 for text in texts):
        return "connected" if options.grammar else "words"
    attested = sum(n for n in counts.values() if n >= _EXAMPLES_OF_A_WORD)
    is_small = len(counts) <= _MOST_CONNECTED and attested >= _ATTESTED_SHARE * counts.total()
    return "connected" if is_small else "phones"


def _whole_words(estimator: Any) -> Pipeline:
    front_end = ("mfcc", MFCCExtractor()), ("deltas", DeltaStacker())
    return Pipeline([*front_end, ("normalizer", CepstralNormalizer()), ("recognizer", estimator)])


def _set(model: Pipeline, name: str, value: Any) -> None:
    """Set a parameter by its full name, or else the outermost of that name in the latest step."""
    known = list(model.get_params())
    matches = [key for key in known if f"__{key}".endswith(f"__{name}") and "__" in key]
    if not matches:
        names = sorted({key.rpartition("__")[2] for key in known if "__" in key})
        raise ValueError(f"--set: this model has no {name!r}. It has {', '.join(names)}.")
    steps = list(model.named_steps)
    best = max(matches, key=lambda key: (steps.index(key.split("__")[0]), -key.count("__")))
    model.set_params(**{best: value})


def choose(texts: Sequence[str], options: argparse.Namespace) -> Recipe:
    """Return the recogniser that the options ask for, or that suits the transcripts."""
    words = {word for text in texts for word in split_words(text)}
    if not words:
        raise ValueError("Every transcript is empty. Write what is said in the 'text' column.")
    if options.fine_tune and not options.encoder:
        raise ValueError("--fine-tune needs an encoder. Give --encoder openai/whisper-base.")
    if options.device != "cpu" and not options.fine_tune:
        raise ValueError("--device is where fine-tuning runs. Give --fine-tune as well.")
    kind = _kind(texts, options) if options.kind == "auto" else options.kind
    unused = [*_for_phones(options), *["--encoder"] * bool(options.encoder)]
    unused += ["--grammar"] * bool(options.grammar and kind == "words")
    if unused and kind != "phones":
        raise ValueError(f"--kind {kind} takes no {unused[0]}. Use --kind phones.")
    lexicon = read_lexicon(options) or options.inherited.get("lexicon")
    sentences = read_sentences(options) or options.inherited.get("sentences")
    if kind == "words":
        summary, model = "isolated words, a model for each", _whole_words(LeftRightGMMHMM())
    elif kind == "connected":
        summary = "strings of words, a model for each word"
        model = _whole_words(ConnectedDigitDecoder(grammar=sentences))  # type: ignore[arg-type]
    else:
        model = make_recognizer(
            lexicon,
            sentences,
            encoder=options.encoder,
            open_vocabulary=bool(options.open_vocabulary),
            text=options.lines or None,
            letters=options.rules or None,
            fine_tune=bool(options.fine_tune),
        )
        if options.fine_tune:  # the encoder stays on the CPU, where any computer can run the model
            check_torch(options.device)
            model.set_params(recognizer__device=options.device)
        units = "letter" if lexicon is None else "phone"
        if lexicon is None:
            spelt = {folded(word): word for word in getattr(sentences, "words", ())}
            spelt |= {folded(word): word for word in sorted(words)}
            lexicon = Lexicon.from_graphemes(spelt.values(), letters=options.rules or "auto")
        source = "the word pairs of the transcripts" if sentences is None else "a language model"
        source = options.lm or options.grammar or source
        features = f"on {options.encoder}" if options.encoder else "in context"
        features += " with fine-tuning" * bool(options.fine_tune)
        summary = f"{count(len(lexicon.phones), units)} {features}, with {source}"
        summary += " and the text" * bool(options.lines)
        summary += ", spelling new words" * bool(options.open_vocabulary)
    for name, value in options.set:
        _set(model, name, value)
    return Recipe(kind, f"{summary} (--kind {kind})", model, lexicon, sentences)


def is_too_little(recipe: Recipe, seconds: float) -> bool:
    """Tell whether so little speech will give a model that is of no use."""
    return seconds < (_LEAST_FOR_PHONES if recipe.kind == "phones" else _LEAST_FOR_WORDS)


def hints(
    recipe: Recipe, texts: Sequence[str], seconds: float, options: argparse.Namespace
) -> Iterator[str]:
    """Yield what the corpus says about the options that would serve it better."""
    if recipe.kind != "phones":
        return
    if not isinstance(recipe.sentences, Grammar):
        known = [word for line in options.lines for word in split_words(line)]
        known = [*known, *Plain(known).spellings.values(), *getattr(recipe.sentences, "words", ())]
        known += list(recipe.lexicon or ()) if options.lexicon and not options.lm else []
        share = unknown_word_share(texts, known)
        hint = f"About {share:.0%} of the words in new speech will be unknown words."
        if share > _MANY_UNKNOWN and not options.open_vocabulary:
            hint += " This model cannot write them: give --open-vocabulary."
        yield hint
    if seconds < _SHORT_CORPUS and not options.encoder:
        yield (
            f"With only {duration(seconds)} of speech, --encoder openai/whisper-base makes far "
            "fewer errors."
        )
    if str(getattr(encoder := recipe.model[0], "front_end_", "")).startswith("whisper"):
        yield from _tuning_hints(encoder, seconds, options)


def _tuning_hints(encoder: Any, seconds: float, options: argparse.Namespace) -> Iterator[str]:
    """Yield whether fine-tuning is likely to pay, and how long it takes."""
    width = len(encoder.get_feature_names_out()) // len(encoder.layers_)
    cost = f"about {count(round(expected_minutes(seconds / 60, width)), 'minute')} on two cores"
    is_enough, enough = seconds >= 60 * WORTHWHILE_MINUTES, f"{WORTHWHILE_MINUTES:g} minutes"
    if not options.fine_tune:
        yield (
            f"--fine-tune is likely to make fewer errors with this much speech. It takes {cost}."
            if is_enough
            else f"More transcribed speech helps most now. From {enough} on, try --fine-tune."
        )
        return
    if not is_enough:
        yield f"Fine-tuning gains little from less than {enough} of speech."
    if options.device == "cpu":
        yield f"Fine-tuning takes {cost}" + (
            ", and --hold-out does it twice." if options.hold_out else "."
        )


def tuning_verdict(model: Any) -> str | None:
    """Return what held-out speech said of a fitted Pipeline's fine-tuning, if that was kept."""
    verdict = getattr(model[-1], "fine_tuning_", None)
    if not (verdict and verdict["tuned_error"] < verdict["frozen_error"]):
        return None
    return (
        "Fine-tuning took the wrong words and characters of held-out speech from "
        f"{verdict['frozen_error']:.1%} to {verdict['tuned_error']:.1%}."
    )


def one_spelling(texts: Sequence[str]) -> list[str]:
    """Give words that differ only in letter case or apostrophes their commonest spelling."""
    counts = Counter(word for text in texts for word in split_words(text))
    usual = {folded(word): word for word, _ in reversed(counts.most_common())}
    return [" ".join(usual[folded(word)] for word in split_words(text)) for text in texts]
