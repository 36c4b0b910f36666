"""Files of text without audio, and dictionaries that a spreadsheet has damaged."""

import random

import pytest

from skhmtsr import Lexicon
from skhmtsr._language.extra_text import read_lines
from tests.damage import damaged


def form(text, system="abz"):
    return f'<form lang="{system}"><text>{text}</text></form>'


LIFT = f"""<?xml version="1.0" encoding="UTF-8"?>
<lift version="0.13"><header><fields><field tag="a">{form("x", "en")}</field></fields></header>
<entry><lexical-unit>{form("ˈmela", "abz-fonipa")}{form("mela")}{form("m.wav", "abz-Zxxx-x-audio")}
</lexical-unit><variant>{form("mèla")}</variant><sense><gloss lang="en"><text>house</text></gloss>
<subsense><example>{form('ŋa <span class="b">mela</span>ti.')}<translation>{form("mine", "en")}
</translation></example></subsense></sense></entry>
<entry><lexical-unit>{form("ti")}</lexical-unit><trait name="morph-type" value="suffix"/></entry>
<entry dateDeleted="2020-01-01"><lexical-unit>{form("gone")}</lexical-unit></entry>
</lift>"""


@pytest.mark.parametrize(("name", "encoding"), [("a.lift", "utf-8"), ("a.xml", "utf-16")])
def test_a_lift_dictionary_gives_its_headwords_and_examples(tmp_path, name, encoding):
    (tmp_path / name).write_text(LIFT, encoding)
    assert read_lines(tmp_path / name).split("\n") == ["mela", "mèla", "ŋa melati."]


def test_a_damaged_dictionary_is_refused_by_name_or_gives_no_markup(tmp_path):
    path, n_refused = tmp_path / "a.lift", 0
    for seed in range(300):
        path.write_bytes(damaged(LIFT.encode(), random.Random(seed)))
        try:
            assert "<form" not in read_lines(path), seed
        except ValueError as error:
            assert str(path) in str(error), seed
            n_refused += 1
    assert 100 < n_refused < 300


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("<!DOCTYPE html>\n<html><p>ŋa</p></html>", "HTML"),
        ("<p>ŋa ké</p>", "HTML or XML"),
        ('<?xml version="1.0"?><ANNOTATION_DOCUMENT/>', "an ELAN file"),
        ("{\\rtf1 ŋa}", "an RTF file"),
        ("\\id MRK\n\\v 1 ŋa", "USFM"),
        ("\\lx mela\n\\ge house", "a Toolbox"),
        ('{"text": "ŋa"}', "JSON"),
        ("1\n00:00:01,000 --> 00:00:02,000\nŋa", "a file of subtitles"),
        ("0.50\t1.50\tŋa ké\n2.00\t3.00\ttu", "a file of timed labels"),
        ("# sent_id = 1\n1\tŋa\t_", "CoNLL-U"),
    ],
)
def test_other_markup_is_refused_by_name(tmp_path, text, name):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=rf"a\.txt is {name}"):
        read_lines([tmp_path / "a.txt"])


@pytest.mark.parametrize("text", ["<s> ŋa ké </s>", "<unk> ŋa", "[laugh] ŋa", "{cough} ŋa", ""])
def test_sentences_may_start_with_a_filler(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-8")
    assert read_lines(tmp_path / "a.txt") == text


@pytest.mark.parametrize("space", [" ", "\t", "\n"])
def test_too_many_words_are_refused_with_the_files_name(tmp_path, monkeypatch, space):
    monkeypatch.setattr("skhmtsr._language.extra_text.MAX_WORDS", 5)
    (tmp_path / "a.txt").write_text(f"ma{space}" * 8)
    with pytest.raises(ValueError, match=r"a\.txt has about 8 words"):
        read_lines(tmp_path / "a.txt")


def lexicon(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return Lexicon.read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('be,B IY\ni,"AH\nAY"\ngo,G OW', "line break"),
        ('be\tB IY\ni\t"AH\nEY\nAY"\ngo\tG OW', "line break"),
        ('word;gloss;phones\ni;me;"AH\nAY"', "line break"),
        ("be\t0.5\tB IY\na\tn/a\tAH\ngo\t1\tG OW", "'n/a' where other lines have a probability"),
        ("be,0.5,B IY\na,?,AH", r"'\?' where"),
        ("be 0.5 B IY\na -0.3 AH", "'-0.3' where"),
        ("be 0.5 B IY\na NA AH", "'NA' where"),
        ("be 0.5 B IY\na 0.5? AH", r"'0\.5\?' where"),
    ],
)
def test_a_damaged_cell_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"a\.csv, line 2: .*{message}"):
        lexicon(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        'word,gloss,phones\na,"one,\nany",AH\nbe,,B IY',
        'a,"AH\n"\nbe,B IY',
        "a\t\tAH\nbe\t0.5\tB IY",
    ],
)
def test_harmless_breaks_and_empty_cells(tmp_path, text):
    assert lexicon(tmp_path, text) == Lexicon({"a": "AH", "be": "B IY"})
