"""Which phones of a source stand for each phone of a new language.

A match is text: phones in a row are a sequence, and "|" parts choices that are mixed.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._acoustic.units import N_SILENT, SILENCE
from skhmtsr._core.jit import Array
from skhmtsr._data.text import nfc
from skhmtsr._estimators.phones.inventory import Inventory, units_of
from skhmtsr._estimators.transfer import ipa
from skhmtsr._estimators.transfer.seed import Route

_MOST_CHOICES = 3
_MARGIN = 0.3  # phones this much further off than the nearest are mixed with it
_TOO_FAR = 4.0
_SEQUENCE_COST = 0.5  # of putting a phone together from two
_ENOUGH_FRAMES = 30
_SILENT_NAMES = ("sil", "sp", "spn", "nsn", "<sil>", "<sp>")


class Match(NamedTuple):
    """The source phones for one phone, and why."""

    phones: str
    reason: str


def _nearest(
    sounds: list[ipa.Sound], names: Sequence[str], table: Array
) -> tuple[list[str], float]:
    distances = np.abs(table - ipa.vector(sounds)).sum(axis=1).round(6)
    least = float(distances.min())
    order = np.argsort(distances, kind="stable")[:_MOST_CHOICES]
    return [names[i] for i in order if distances[i] <= least + _MARGIN + 1e-6], least


def by_features(phones: Sequence[str], inventory: Inventory) -> dict[str, Match]:
    """Match each phone that has a counterpart. Symbols outside the IPA match only themselves."""
    source = {p: s for own in inventory.values() for p, s in ipa.read_phones(own).items()}
    names = [phone for phone, sounds in source.items() if sounds]
    table, matches = np.array([ipa.vector(source[name]) for name in names]), {}
    for phone, sounds in ipa.read_phones(phones).items():
        if phone in source and source[phone] == sounds:
            matches[phone] = Match(phone, "same symbol")
        elif phone.lower() in _SILENT_NAMES and not sounds:
            matches[phone] = Match("<sil>", "silence")
        elif sounds and names:
            choices, distance = _nearest(sounds, names, table)
            parts = [_nearest([sound], names, table) for sound in sounds]
            if (apart := np.mean([part[1] for part in parts])) + _SEQUENCE_COST < distance:
                choices, distance = [" ".join(part[0][0] for part in parts)], float(apart)
            if distance <= _TOO_FAR:
                matches[phone] = Match(" | ".join(choices), f"features, distance {distance:.2f}")
    return matches


def by_confusions(
    counts: Array, phones: Sequence[str], sources: Sequence[str], known: Mapping[str, Match]
) -> dict[str, Match]:
    """Match phones (rows) to those recognised for them. A rare one keeps a match that it has."""
    # Some phones are recognised for everything: discount them.
    evidence, matches = counts / np.sqrt(np.maximum(counts.sum(axis=0), 1)), dict(known)
    for phone, frames, own in zip(phones, counts, evidence, strict=True):
        if frames.sum() >= (_ENOUGH_FRAMES if phone in known else 1):
            best = np.argsort(-own, kind="stable")[:_MOST_CHOICES]
            best = best[own[best] >= own.max() / 2]
            reason = f"confusions, {frames[best].sum()} of {frames.sum()} frames"
            matches[phone] = Match(" | ".join(sources[i] for i in best), reason)
    return matches


def given_matches(mapping: Mapping[str, Any], phones: Sequence[str]) -> dict[str, Match]:
    """Check a user's mapping."""
    matches = {}
    for phone, value in mapping.items():
        if not isinstance(phone, str) or nfc(phone) not in phones:
            raise ValueError(
                f"mapping has the key {phone!r}, which is not a phone of the lexicon. Its keys are "
                f"the new language's phones: {' '.join(phones)}."
            )
        parts = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(part, str) for part in parts):
            raise TypeError(f"mapping[{phone!r}] must be a string of source phones, got {value!r}.")
        matches[nfc(phone)] = Match(nfc(" ".join(parts)), "given")
    return matches


def require_all(matches: Mapping[str, Match], phones: Sequence[str], inventory: Inventory) -> None:
    """Raise if a phone has no match."""
    if missing := [phone for phone in phones if phone not in matches]:
        sounds = ipa.read_phones(phones)
        causes = [
            f"{p!r} ({'nothing is near it' if sounds[p] else 'neither IPA nor ARPAbet'})"
            for p in missing[:8]
        ]
        raise ValueError(
            f"The source has no counterpart for {len(missing)} of the lexicon's phones: "
            f"{', '.join(causes)}{', ...' * (len(missing) > 8)}. Give one with "
            f"mapping={{{missing[0]!r}: ...}}, or use mapping='confusions' with transcribed speech "
            f"that holds them. The source's phones are: {_listed(inventory)}."
        )


def _listed(inventory: Inventory) -> str:
    return " ".join(sorted(set().union(*inventory.values())))


def _sharers(model: AcousticModel, units: set[int]) -> list[int]:
    """Add the units that differ from these only in their language's mixture weights."""
    pdfs = model.emissions
    if pdfs.density is None:
        return sorted(units)
    first = [pdfs.density[pdfs.first[model.tying.unit_pdfs(u)[0]]] for u in range(len(model.units))]
    return np.flatnonzero(np.isin(first, [first[unit] for unit in units])).tolist()


def routes(phone: str, match: Match, model: AcousticModel, inventory: Inventory) -> list[Route]:
    """Turn a match into source units. A symbol stands for its unit in every language."""
    paths: list[Route] = []
    for choice in f" {' '.join(match.phones.split())} ".split(" | "):
        steps = []
        for name in choice.split() or [""]:
            units = {N_SILENT + unit for unit in units_of(inventory, name)}
            if not units and name != "<sil>":
                raise ValueError(
                    f"mapping sends {phone!r} to {name!r}, which the source does not have. Its "
                    f"phones are: {_listed(inventory)}, and <sil>."
                )
            steps.append(_sharers(model, units) if units else [SILENCE])
        paths += itertools.product(*steps)
    return list(dict.fromkeys(paths))
