"""Read the headwords and examples of a LIFT dictionary, as FLEx and WeSay export it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from skhmtsr._annotations.xml_tree import Element, read_xml

_AFFIXES = ("fix", "clitic", "bound root", "bound stem")  # how the names of their types end


def _forms(holders: list[Element]) -> Iterator[tuple[str, str]]:
    """Yield the writing system and the text of each form. Some hold the name of a sound file."""
    for form in (form for holder in holders for form in holder.children("form")):
        system = form.attributes.get("lang", "")
        if "x-audio" not in system.lower():
            yield from ((system, text.text()) for text in form.children("text"))


def _examples(holder: Element) -> Iterator[Element]:
    for sense in holder.children("sense", "subsense"):
        yield from sense.children("example")
        yield from _examples(sense)


def _headwords(entry: Element) -> list[Element]:
    traits = (trait.attributes for trait in entry.children("trait"))
    kinds = [trait.get("value", "") for trait in traits if trait.get("name") == "morph-type"]
    if any(kind.endswith(_AFFIXES) for kind in kinds):
        return entry.children("citation") if kinds[0].startswith("bound") else []
    return entry.children("lexical-unit", "citation", "variant")


def read_lift(path: Path, encoding: str | None) -> list[str]:
    """Return the words and sentences, in the writing system that most headwords have."""
    root = read_xml(path, encoding)
    entries = [entry for entry in root.children("entry") if "dateDeleted" not in entry.attributes]
    headwords = [form for entry in entries for form in _forms(_headwords(entry)) if form[1]]
    if root.tag != "lift" or not headwords:
        raise ValueError(f"{path} has no LIFT entries with headwords. Export the lexicon again.")
    counts = Counter(system for system, _ in headwords)
    usual = max(counts, key=lambda system: counts[system] / (2 if "fonipa" in system else 1))
    examples = (form for entry in entries for form in _forms(list(_examples(entry))))
    words = (form for form in dict.fromkeys(headwords) if form[1] == form[1].strip("-="))
    return [text for system, text in (*words, *examples) if system == usual and text]
