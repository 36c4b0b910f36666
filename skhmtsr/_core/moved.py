"""Where the classes and functions that older pickles name are now.

A pickle holds the module of each class. Importing a module of this table gives a stand-in that
looks names up in its successor. Model files need none of this: they hold ``stored`` names.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = "skhmtsr."
# A key is a module, or "module:name" for a name that went elsewhere than the rest of its module.
_MOVED = {
    "_adaptation.base": "_training.adaptation.base",
    "_adaptation.cmllr": "_training.adaptation.fmllr",
    "_adaptation.map": "_training.adaptation.map",
    "_adaptation.mllr": "_training.adaptation.mllr",
    "_adapters.map": "_estimators.adapters.map",
    "_adapters.mllr": "_estimators.adapters.mllr",
    "_adapters.online": "_estimators.adapters.online",
    "_adapters.sat": "_estimators.adapters.sat",
    "_base.functions": "_transcription.recordings",
    "_data.results": "_annotations.results",
    "_data.time_marks": "_annotations.segments",
    "_data.transcription": "_annotations.transcription",
    "_emissions.background": "_acoustic.emissions.background",
    "_emissions.categorical": "_acoustic.emissions.categorical",
    "_emissions.gaussian": "_acoustic.emissions.gaussian",
    "_emissions.laplacian": "_acoustic.emissions.laplacian",
    "_emissions.mixtures": "_acoustic.emissions.mixtures",
    "_emissions.subspace": "_acoustic.emissions.subspace",
    "_emissions.subspace_updates": "_acoustic.emissions.subspace_updates",
    "_estimators.base.functions": "_transcription.recordings",
    "_estimators.live.stream": "_transcription.live.stream",
    "_estimators.recordings.functions": "_transcription.recordings",
    "_frontend.context": "_features.stackers",
    "_frontend.extractors": "_features.extractors",
    "_frontend.normalizer": "_features.normalizer",
    "_graph.durations": "_acoustic.durations",
    "_graph.grammar": "_language.grammar",
    "_graph.lexicon": "_language.lexicon",
    "_graph.model": "_acoustic.model",
    "_graph.ngram": "_language.ngram",
    "_graph.tying": "_acoustic.tying",
    "_graph.units": "_acoustic.units",
    "_io.mapped": "_data.mapped",
    "_io.persistence": "_data.model_file",
    "_io.results": "_annotations.results",
    "_io.utterance": "_data.utterance",
    "_lowresource.background": "_estimators.lowresource.background",
    "_lowresource.categorical_phones": "_estimators.lowresource.categorical_phones",
    "_lowresource.kl": "_estimators.lowresource.kl",
    "_lowresource.posteriors": "_estimators.lowresource.posteriors",
    "_lowresource.subspace": "_estimators.lowresource.subspace",
    "_phones.monophones": "_estimators.phones.monophones",
    "_phones.triphones": "_estimators.phones.triphones",
    "_projection.lda": "_estimators.projection",
    "_recipes": "_estimators.recipes",
    "_transfer.transfer": "_estimators.transfer.transfer",
    "_tying.tree": "_training.clustering.tree",
    "_words.connected": "_estimators.words.connected",
    "_words.isolated": "_estimators.words.isolated",
}
_PACKAGES = {old.rpartition(".")[0] for old in _MOVED}


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        old = name.removeprefix(_ROOT)
        if old == name or (old not in _MOVED and old not in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_ROOT)

        def find(name: str) -> Any:
            new = _MOVED.get(f"{old}:{name}", _MOVED.get(old))
            if new is None or name.startswith("__"):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(importlib.import_module(_ROOT + new), name)

        module.__getattr__ = find  # type: ignore[method-assign]


def find_moved_modules() -> None:
    """Let ``pickle`` import the modules of earlier releases."""
    sys.meta_path.append(_Finder())  # last, so that a module which still exists is found first
