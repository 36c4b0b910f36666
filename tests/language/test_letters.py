import random
import unicodedata
from collections import Counter

import pytest

from skhmtsr import Lexicon
from skhmtsr._language.letters import Letters
from skhmtsr._language.letters_file import read_rules

MINIMAL_PAIRS = ["ma˥ ma˩", "ka' ka", "ta: ta", "!ui |ui", "k'a ka", "ba˧˥ ba˧"]
RULES = {"ng": ("ŋ",), "a": ("a",), "á": ("a", "H"), "x": ("k", "s"), "h": (), "'": ("ʔ",)}


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("कमल", "क अ म अ ल अ"),
        ("किताब", "क इ त आ ब अ"),
        ("इक्का", "इ कː आ"),
        ("ज़रा", "ज़ अ र आ"),
        ("വീട്", "വ ഈ ട ്"),
        ("അവൻ", "അ വ അ ന"),
        ("അവന്\u200d", "അ വ അ ന"),
        ("കൊടി", "ക ഒ ട ഇ"),
        ("아한", "\u1161 \u1112 \u1161 \u11ab"),
        ("ไม่มี", "ม่ ไ ม ี"),
        ("かがア", "k a g a a"),
        ("ሰላም", "s a l aa m e"),
        ("Ọ̀yọ́", "ọ̀ y ọ́"),
        ("ta:ta", "t aː t a"),
        ("kʷʰaː", "kʷʰ aː"),
        ("t͡sa", "t͡s a"),
        ("ma˧˥ma55", "m a ˧˥ m a 55"),
        ("ma⁵⁵", "m a 55"),
        ("Don't!", "d o n t"),
        ("'hello',", "h e lː o"),
        ("ha’a", "h a ' a"),
        ("[laugh]", "spn"),
        ("xxx", "spn"),
        ("...", "spn"),
    ],
)
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_units(word, units, form):
    lexicon = Lexicon.from_graphemes([unicodedata.normalize(form, word)], letters="auto")
    assert lexicon[word] == (tuple(unicodedata.normalize("NFC", units).split()),)


@pytest.mark.parametrize("pair", MINIMAL_PAIRS)
def test_marks_are_kept_apart_or_reported(pair):
    assert len(set(Lexicon.from_graphemes([pair], letters="auto").values())) == 2
    with pytest.warns(UserWarning, match="sound the same.*letters='auto'"):
        assert len(set(Lexicon.from_graphemes([pair]).values())) == 1


@pytest.mark.filterwarnings("error")
def test_ordinary_punctuation_is_no_merge():
    Lexicon.from_graphemes(["Well, we'll see! It's its 'own' own. well? cats' cats said: said"])


def test_groups_join_into_the_word():
    rng = random.Random(0)
    alphabets = ["abń'ọ̀:˥ː!-͡2É", "कखि्ं़आ\u200d", "കന്ൻൊാ\u200d", "한아ᄀ", "เก่าุ", "كَّتب"]
    for letters in (Letters(), Letters(RULES)):
        for alphabet in alphabets * 200:
            word = unicodedata.normalize("NFC", "".join(rng.choices(alphabet, k=rng.randint(1, 6))))
            if groups := letters.groups(word):
                assert unicodedata.normalize("NFC", "".join(g.spelling for g in groups)) == word
                assert all(g.phones and all(g.phones) for g in groups)


def test_digraphs_are_learned_from_the_words():
    syllables = [c + v for c in ("ch", "sh", "s", "t", "st") for v in "aiu"]
    lexicon = Lexicon.from_graphemes([a + b for a in syllables for b in syllables], letters="auto")
    assert lexicon["chashi"] == (("ch", "a", "sh", "i"),)
    assert lexicon["stasa"] == (("s", "t", "a", "s", "a"),)


def test_a_rare_tone_falls_back_on_its_letter():
    letters = Letters.learn(Counter({"bá": 20, "ba": 20, "bà": 2, "bọ̀": 2, "bọ": 9}), least=8)
    spelt = [letters.spell(word)[1] for word in ("bá", "bà", "bọ̀", "bǎ")]
    assert spelt == ["á", "a", "ọ", "a"]
    assert letters.spell("bba") == ("b", "b", "a")
    assert letters.can_spell("bǎ")
    assert not letters.can_spell("za")


def test_the_longest_rule_wins_and_gaps_are_reported():
    with pytest.warns(UserWarning, match="do not cover 1 .*'n' in 'nà'"):
        lexicon = Lexicon.from_graphemes(["Ngaxha ngá’ nà"], letters=RULES)
    assert lexicon == Lexicon({"Ngaxha": "ŋ a k s a", "ngá’": "ŋ a H ʔ", "nà": "n à"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "# Consonants\nng ŋ\n\na a # open\na\u0301 a H\nx k s\nh\n' ʔ\n",
        "ng\tŋ\r\na\ta\r\ná\ta H\r\nx\tk\ts\r\nh\t\r\n'\tʔ\r\n",
        'Our alphabet;\n;\nLetter;IPA\n"ng";"ŋ"\na;a\ná;a H\nx;k s\nh;\n\';ʔ\n',
        "ng -> /ŋ/\na -> /a/\ná -> /a H/\nx -> /k s/\nh\n' -> /ʔ/\n",
    ],
)
def test_rule_files(text, encoding, tmp_path):
    (tmp_path / "letters.txt").write_bytes(text.encode(encoding))
    assert read_rules(tmp_path / "letters.txt") == RULES


def test_quotes_among_rules(tmp_path):
    (path := tmp_path / "letters.csv").write_text('",?\nng,N\nA,"a\n')
    assert read_rules(path) == {'"': ("?",), "ng": ("N",), "A": ('"a',)}
    path.write_text('e,e\nng,"N\nN g"\n')
    with pytest.raises(ValueError, match=r"letters\.csv, line 2: .*line break"):
        read_rules(path)


def test_bad_rules(tmp_path):
    path = tmp_path / "letters.txt"
    for text, message in [("a\ta\nb\tb\n\tc\n", "letters.txt, line 3"), ("a\nb\n", "no rules")]:
        path.write_text(text)
        with pytest.raises(ValueError, match=message):
            read_rules(path)
    path.write_text("c k\nc s\n")
    with pytest.warns(UserWarning, match="line 2: 'c' already"):
        assert read_rules(path) == {"c": ("k",)}
    with pytest.raises(ValueError, match="maps a group"):
        Lexicon.from_graphemes(["a"], letters={"a": 1})


@pytest.mark.parametrize(
    "text", ["Sound,Letter\nŋ,ng\n,h\n", "letter;ipa;note\nng;ŋ;as in sing\nh;;\n"]
)
def test_a_header_names_the_columns_of_rules(tmp_path, text):
    (tmp_path / "rules.csv").write_text(text, encoding="utf-8")
    assert read_rules(tmp_path / "rules.csv") == {"ng": ("ŋ",), "h": ()}


@pytest.mark.parametrize(("tone", "units"), [({"\u0323": "6"}, "m o 6 t"), ({}, "m ọ t")])
def test_a_rule_for_an_accented_letter_holds_under_a_dot(tone, units):
    rules = {"m": "m", "t": "t", "o": "ɔ", "ô": "o"} | tone
    letters = Letters({letter: (sound,) for letter, sound in rules.items()})
    assert " ".join(letters.spell("Một")) == units
    spelling = "".join(group.spelling for group in letters.groups("Một"))
    assert unicodedata.normalize("NFC", spelling) == "Một"
