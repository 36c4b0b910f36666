"""What the examples on several languages share."""

import numpy as np
from _common import real, synthetic
from sklearn.utils import Bunch


def language(folder, code, *sizes, **options):
    """Return a real corpus, or synthetic digits in the language ``code``. Phones are in IPA."""
    found = synthetic(*sizes, language=code, **options) if folder is None else real(folder)
    if all(phone.isupper() for phone in found.lexicon.phones):
        found.lexicon = found.lexicon.to_ipa()
    found.language = found.train.data[0].language
    return found


def pooled(corpora, part):
    """Return one part of several corpora as one."""
    keys = ("data", "target", "speakers")
    return Bunch(**{key: np.concatenate([c[part][key] for c in corpora]) for key in keys})


def by_language(corpora, key):
    """Return the corpora's lexicons or language models, as ``PhoneHMM`` takes them."""
    return {corpus.language: corpus[key] for corpus in corpora}
