"""Read the models, lexicons and language models that a command names, and apply its settings."""

import argparse
import ast
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from skhmtsr._data.model_file import load
from skhmtsr._data.training_record import record_in
from skhmtsr._estimators.base.fitted import FittedModel, unwrap
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._estimators.base.pipelines import last_step
from skhmtsr._language.arpabet import to_ipa
from skhmtsr._language.grammar import Grammar
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._language.ngram import NGramModel
from skhmtsr._language.plain import Plain
from skhmtsr._language.summary import TextSummary

_WORDS = {"none": None, "true": True, "false": False}


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, as in beam=200; got {text!r}")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return name, _WORDS.get(value.lower(), value)


def add_language(parser: argparse.ArgumentParser, example: str, *, sentences: bool = True) -> Any:
    """Add the options for the vocabulary and for parameters, and return their group."""
    group = parser.add_argument_group("recogniser")
    group.add_argument("--lexicon", metavar="FILE", help="a pronunciation dictionary")
    group.add_argument(
        "--keep-stress",
        action="store_true",
        default=None,
        help="keep the stress digits of ARPAbet vowels",
    )
    parser.set_defaults(lm=None, grammar=None)
    if sentences:
        either = group.add_mutually_exclusive_group()
        either.add_argument("--lm", metavar="FILE", help="an n-gram model in ARPA format")
        either.add_argument("--grammar", metavar="FILE", help="a grammar in JSGF")
    group.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"a parameter of the estimator, such as {example}; may be repeated",
    )
    return group


def read_lexicon(options: argparse.Namespace, known: Iterable[str] = ()) -> Lexicon | None:
    """Read ``--lexicon``. ARPAbet loses its stress, unless the ``known`` phones have it."""
    if options.lexicon is None:
        return None
    lexicon = Lexicon.read(options.lexicon, encoding=options.encoding)
    keep = options.keep_stress or any(phone[-1].isdigit() for phone in known)
    return lexicon.strip_stress() if not keep and all(map(to_ipa, lexicon.phones)) else lexicon


def read_sentences(options: argparse.Namespace) -> Grammar | NGramModel | None:
    """Read ``--grammar`` or ``--lm``."""
    if options.grammar is not None:
        return Grammar.read(options.grammar, encoding=options.encoding)
    return None if options.lm is None else NGramModel.read(options.lm, encoding=options.encoding)


def is_exported(model: FittedModel) -> bool:
    """Tell whether a phone model has word counts in place of its training sentences."""
    vocabularies = model.head.vocabularies.values() if model.has_phones else ()
    return any(isinstance(vocabulary.transcripts, TextSummary) for vocabulary in vocabularies)


def words_of_model(model: FittedModel) -> list[str]:
    """Return the words of a model's lexicons, or of its labels."""
    if model.classifies:
        return [word for label in model.root.classes_ for word in str(label).split()]
    return [word for vocabulary in model.head.vocabularies.values() for word in vocabulary.lexicon]


def follow_model(options: argparse.Namespace, model: Any) -> None:
    """Have transcripts read as the model's own were, wherever the options do not say otherwise."""
    record = record_in(unwrap(model).root)
    trained = record.options if record else {}
    letters = getattr(unwrap(model).root, "letters", None)
    options.rules = list(letters) if isinstance(letters, Mapping) else []
    options.known_tiers = list(trained.get("tier", ()))
    options.encoding = options.encoding or trained.get("encoding")
    if getattr(options, "plain", False) is None:
        options.plain = bool(trained.get("plain"))
        if record is None:
            spellings = Plain(words_of_model(unwrap(model)), options.rules).spellings
            options.has_plain_words = all(word == plain for word, plain in spellings.items())


def load_model(path: str) -> Any:
    """Load a model that goes from audio to words, and leave its number of jobs to ``--jobs``."""
    model = load(path)
    if not isinstance(last_step(model), SpeechModel) or (fitted := unwrap(model)).extractor is None:
        raise ValueError(
            f"{path} holds a {type(model).__name__} that does not go from audio to words. Save a "
            "Pipeline that starts with an extractor and ends in a recogniser."
        )
    for step in fitted.root, fitted.extractor:
        if hasattr(step, "n_jobs"):
            step.n_jobs = None
        if hasattr(step, "cache_size"):  # a command encodes nothing twice
            step.cache_size = 0
    return model


def open_model(options: argparse.Namespace) -> FittedModel:
    """Load the model, with the vocabulary and the search settings that the options give."""
    model = unwrap(load_model(options.model))
    follow_model(options, model)
    root = model.root
    allowed = [name for name in unwrap(root).settings if name != "n_jobs"]
    lexicon = read_lexicon(options, getattr(root, "phones_", ()))
    sentences = read_sentences(options)
    if lexicon is None and sentences is None:  # training has said so, and nothing has changed
        warnings.filterwarnings("ignore", "The language model has words that are not in")
    elif sentences is None and is_exported(model):
        warnings.warn(
            f"{options.model} is an exported model, whose word pairs cannot take new words. Give "
            "--lm or --grammar with the lexicon.",
            stacklevel=2,
        )
    slot = "grammar" if options.grammar and "grammar" in allowed else "language_model"
    for name, value in ("lexicon", lexicon), (slot, sentences):
        if value is None:
            continue
        if name not in allowed:
            kinds = "connected or phones" if isinstance(value, Grammar) else "phones"
            raise ValueError(
                f"{options.model} is a {type(root).__name__}, which takes no "
                f"{type(value).__name__}. Train with --kind {kinds}."
            )
        root.set_params(**{name: value})
    for name, value in options.set:
        if name not in allowed:
            known = ", ".join(allowed) or "none"
            raise ValueError(f"--set cannot change {name} in a trained model. Settings: {known}.")
        root.set_params(**{name: value})
    return model


def try_out(model: Any) -> None:
    """Decode silence, so that a fault in the settings is not blamed on every file in turn."""
    rate = 192_000
    unwrap(model).decode([(np.zeros(rate // 4, np.float32), rate)])
