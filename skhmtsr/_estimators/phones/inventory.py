"""Which unit of a model stands for which phone of which language."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.tying import Tying
from skhmtsr._acoustic.units import N_SILENT, Units
from skhmtsr._core.jit import Array
from skhmtsr._language.lexicon import Lexicon
from skhmtsr._training.seeding import N_SILENT_PDFS

Inventory = dict[str | None, dict[str, str]]  # language -> phone -> the name of its unit


def as_lexicon(given: Any, name: str = "lexicon") -> Lexicon:
    """Return a Lexicon, making one of a plain dictionary."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must be a Lexicon, got {given!r}. Use Lexicon.read(path) for a file, or "
            "Lexicon.from_graphemes(transcripts) if there is no dictionary."
        )
    return given if isinstance(given, Lexicon) else Lexicon(given)


def by_language(lexicon: Any) -> dict[str | None, Lexicon]:
    """Return the lexicon of each language; a single lexicon has the language None."""
    is_plain = isinstance(lexicon, Mapping) and not isinstance(lexicon, Lexicon)
    if is_plain and lexicon and all(isinstance(value, Mapping) for value in lexicon.values()):
        return {name: as_lexicon(value) for name, value in lexicon.items()}
    return {None: as_lexicon(lexicon)}


def make_inventory(phones: Mapping[str | None, Iterable[str]], separate: bool) -> Inventory:
    """Name units by phone symbol, or by language and symbol."""
    return {
        name: {p: f"{name}:{p}" if separate and name else p for p in own}
        for name, own in phones.items()
    }


def unit_names(inventory: Inventory) -> list[str]:
    """Return the names of the speech units, in the model's order."""
    return sorted({unit for phones in inventory.values() for unit in phones.values()})


def units_of(inventory: Inventory, phone: str) -> set[int]:
    """Return the speech units that a symbol, in any language, or a unit's name stands for."""
    names = {phone, *(own[phone] for own in inventory.values() if phone in own)}
    return {i for i, name in enumerate(unit_names(inventory)) if name in names}


def unit_languages(inventory: Inventory) -> list[set[str | None]]:
    """Return the languages that use each speech unit."""
    used = {name: set(phones.values()) for name, phones in inventory.items()}
    return [{name for name in used if unit in used[name]} for unit in unit_names(inventory)]


def merge_groups(inventory: Inventory, group: Array) -> Inventory:
    """Make one unit of all the units that have the same group label."""
    names = np.array(unit_names(inventory), dtype=object)
    merged = {
        name: "+".join(names[group == label]) for name, label in zip(names, group, strict=True)
    }
    return {
        language: {phone: merged[unit] for phone, unit in phones.items()}
        for language, phones in inventory.items()
    }


def carried_over(
    model: AcousticModel, old: Inventory, new: Inventory, *, share_densities: bool = False
) -> AcousticModel:
    """Return a monophone model for a new inventory: each unit copies one that had its phones."""
    parent = {
        unit: model.units.names.index(old[language][phone])
        for language, phones in new.items()
        for phone, unit in phones.items()
    }
    names = unit_names(new)
    parents = [parent[name] for name in names]
    matrices = [model.units.matrix(unit) for unit in (*range(N_SILENT), *parents)]
    units = Units.from_matrices([*model.units.names[:N_SILENT], *names], matrices)
    pdfs = np.concatenate([np.arange(N_SILENT_PDFS), *map(model.tying.unit_pdfs, parents)])
    copy = model.emissions.shared if share_densities else model.emissions.taken
    return replace(model, units=units, tying=Tying.untied(units), emissions=copy(pdfs))
