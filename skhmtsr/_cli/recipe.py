"""Choose a recogniser for a corpus."""

import argparse
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from skhmtsr._cli.console import count
from skhmtsr._cli.models import add_language, read_lexicon, read_sentences
from skhmtsr._frontend import CepstralNormalizer, DeltaStacker, MFCCExtractor
from skhmtsr._graph.grammar import Grammar
from skhmtsr._graph.lexicon import Lexicon
from skhmtsr._graph.ngram import NGramModel
from skhmtsr._graph.spelling import folded
from skhmtsr._recipes import make_recognizer
from skhmtsr._words import ConnectedDigitDecoder, LeftRightGMMHMM

# Whole words are modelled if there are few, and nearly all that is said is a well-attested one.
_MOST_ISOLATED, _MOST_CONNECTED = 200, 30
_EXAMPLES_OF_A_WORD = 5
_ATTESTED_SHARE = 0.9


class Recipe(NamedTuple):
    """An unfitted Pipeline from audio to words, and what it was built from."""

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
    add_language(parser, "sample_rate=16000")


def _kind(texts: Sequence[str], options: argparse.Namespace) -> str:
    if options.lexicon or options.lm:
        return "phones"
    counts = Counter(folded(word) for text in texts for word in text.split())
    if len(counts) <= _MOST_ISOLATED and all(len(text.split()) == 1 for text in texts):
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
    found = [key for key in known if f"__{key}".endswith(f"__{name}") and "__" in key]
    if not found:
        names = sorted({key.rpartition("__")[2] for key in known if "__" in key})
        raise ValueError(f"--set: this model has no {name!r}. It has {', '.join(names)}.")
    steps = list(model.named_steps)
    best = max(found, key=lambda key: (steps.index(key.split("__")[0]), -key.count("__")))
    model.set_params(**{best: value})


def choose(texts: Sequence[str], options: argparse.Namespace) -> Recipe:
    """Return the recogniser that the options ask for, or that suits the transcripts."""
    words = {word for text in texts for word in text.split()}
    if not words:
        raise ValueError("Every transcript is empty. Write what is said in the 'text' column.")
    kind = _kind(texts, options) if options.kind == "auto" else options.kind
    unused = {"words": ("lexicon", "lm", "grammar"), "connected": ("lexicon", "lm")}.get(kind, ())
    for name in unused:
        if getattr(options, name):
            raise ValueError(f"--kind {kind} takes no --{name}. Use --kind phones.")
    lexicon, sentences = read_lexicon(options), read_sentences(options)
    if kind == "words":
        summary, model = "isolated words, a model for each", _whole_words(LeftRightGMMHMM())
    elif kind == "connected":
        summary = "strings of words, a model for each word"
        model = _whole_words(ConnectedDigitDecoder(grammar=sentences))  # type: ignore[arg-type]
    else:
        units = "letter" if lexicon is None else "phone"
        if lexicon is None:
            spelt = {folded(word): word for word in getattr(sentences, "words", ())}
            spelt |= {folded(word): word for word in sorted(words)}
            lexicon = Lexicon.from_graphemes(spelt.values())
        source = options.lm or options.grammar or "a bigram of the transcripts"
        summary = f"{count(len(lexicon.phones), units)} in context, with {source}"
        model = make_recognizer(lexicon, sentences)
    for name, value in options.set:
        _set(model, name, value)
    return Recipe(kind, f"{summary} (--kind {kind})", model, lexicon, sentences)


def one_spelling(texts: Sequence[str]) -> list[str]:
    """Give words that differ only in letter case or apostrophes their commonest spelling."""
    counts = Counter(word for text in texts for word in text.split())
    usual = {folded(word): word for word, _ in reversed(counts.most_common())}
    return [" ".join(usual[folded(word)] for word in text.split()) for text in texts]
