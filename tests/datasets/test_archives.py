"""CHAT, Pangloss, and the formats that are refused by name."""

import random

import pytest

from skhmtsr._annotations.formats import read_annotation
from skhmtsr.datasets import load_corpus
from skhmtsr.datasets._folders import transcript_beside
from tests.annotation_files import chat, pangloss, timed
from tests.damage import damaged

pytestmark = pytest.mark.filterwarnings("error")

TURNS = [(1.0, 2.5, "ŋa ké", "CHI"), (2.0, 4.0, "tu mo", "MOT"), (2.0, 4.0, "wa", "REF")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_chat_has_times_speakers_and_a_recording(files, encoding):
    text = chat(TURNS, "@Media:\tsession 1, video\n").replace("tu mo", "tu\n\tmo")
    text = text.replace("*MOT", "%mor:\tn|I v|come\n\tv|go .\n@G:\tbath\n*MOT")
    folder = files({"x.cha": text.replace("\n", "\r\n")}, ["m/session 1.wav"], encoding, seconds=9)
    for path in folder, folder / "x.cha":
        corpus = load_corpus(path)
        assert timed(corpus) == [turn[:3] for turn in TURNS]
        assert list(corpus.speakers) == ["CHI", "MOT", "REF"]
    assert list(load_corpus(folder, tiers="MOT").target) == ["tu mo"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("<the red> [//] the blue [= a cup] one [* p] [+ IMIT]", "the red the blue one"),
        ("+< (be)cause she runned [: ran] 0to (.) me (1.5) , no ‡ +...", "cause she runned me no"),
        ("&-um &+ba &~gu &=sighs &=head:yes &*MOT:yes", "um ba gu [sighs]"),
        ("[- spa] mi@s:spa$pro ro:jo to^ma tea+cup Big_Bird", "mi rojo toma tea cup Big Bird"),
        ('كيف ، ו#פיפי नमस्ते । \x15%pic:"cat.jpg"\x15 ؟', "كيف ופיפי नमस्ते"),
        ("go [x 3] <up there> [x 2] yyy", "go go go up there up there xxx"),
        ("+\" ⌈°so↑ft°⌉2 “isn't” &{l=X half-way &}l=X ↘", "soft isn't half-way"),
    ],
)
def test_chat_gives_the_words_that_were_spoken(talk, line, words):
    assert list(talk("a.cha", chat([(1, 2, line), (3, 4, "xxx"), (5, 6, "0")])).target) == [words]


def test_chat_with_few_times_old_times_or_none(talk):
    text = chat([(1, 2, "one")]).replace("@End", "*MOT:\ttwo .\n@End")
    with pytest.warns(UserWarning, match=r"a\.cha, line 7, which has no times"):
        assert timed(talk("a.cha", text)) == [(1, 2, "one")]
    old = text.replace("\x151", '\x15%snd:"a"_1').replace("@End", '%snd:\t"a" 3000 4000\n@End')
    assert timed(talk("a.cha", old)) == [(1, 2, "one"), (3, 4, "two")]
    assert timed(talk("a.cha", text.replace("\x151000_2000\x15", ""))) == [(0, None, "one two")]


def test_chat_that_runs_over_two_tapes(files):
    text = chat([(1, 2, "one"), (1, 3, "two", "MOT")], "")
    text = text.replace("\x151", '\x15%snd:"a"_1', 1).replace("\x151", '\x15%snd:"b"_1')
    corpus = load_corpus(files({"x.cha": text}, ["a.wav", "b.wav"], seconds=4))
    assert timed(corpus) == [(1, 2, "one"), (1, 3, "two")]
    assert [u.id for u in corpus.data] == ["a", "b"]


RICH = """<TEXT xmlns="http://example.org/annotation" id="t"><HEADER><TITLE>A tale</TITLE></HEADER>
<S who="H"><AUDIO start="1" end="2.5"/><FORM kindOf="phono">ŋa | ke</FORM>
<FORM kindOf="ortho">nga
  <FOREIGN>radio</FOREIGN></FORM><TRANSL xml:lang="fr">moi</TRANSL><NOTE message="sic"/>
<W><FORM kindOf="ortho">other</FORM></W></S>
<S who="N"><W><AUDIO start="4" end="5"/><FORM kindOf="ortho">tu</FORM></W><W><AUDIO start="5"
end="6"/><M><FORM kindOf="ortho">mela</FORM></M><M><FORM kindOf="ortho">=ti</FORM></M></W></S>
</TEXT>"""


def test_pangloss_sentences_words_and_kinds_of_form(talk):
    corpus = talk("a.xml", RICH)
    assert timed(corpus) == [(1, 2.5, "nga radio"), (4, 6, "tu melati")]
    assert list(corpus.speakers) == ["H", "N"]
    assert timed(talk("a.xml", RICH, tiers="phono")) == [(1, 2.5, "ŋa ke")]
    words = pangloss([(1, 1.3, "ma"), (1.3, 1.6, "ta")]).replace("TEXT", "WORDLIST")
    words = words.replace("<S ", "<W ").replace("</S>", "</W>")
    assert timed(talk("a.xml", words)) == [(1, 1.3, "ma"), (1.3, 1.6, "ta")]
    assert timed(talk("a.xml", "<TEXT><FORM>all of it</FORM></TEXT>")) == [(0, None, "all of it")]


def test_pangloss_forms_that_do_not_name_their_kind(talk):
    turns = [(1, 2, "ŋa ké"), (3, 4, "tu"), (5, 6, "mo")]
    assert timed(talk("a.xml", pangloss(turns).replace(' kindOf="phono"', "", 1))) == turns
    words = (
        '<W><FORM kindOf="phono">ŋa</FORM></W><W><M><FORM>ké-</FORM></M><M><FORM>Ø</FORM></M></W>'
    )
    text = pangloss(turns).replace('<FORM kindOf="phono">ŋa ké</FORM>', words)
    assert timed(talk("a.xml", text)) == turns


def test_files_of_no_known_format_are_named_when_folders_give_the_words(files):
    corpus = load_corpus(files({"ann/1.par": "ORT: 0 ŋa"}, ["ann/1.wav"]))
    assert "beside the recordings are not read: 1.par." in corpus.notes[0]


def test_other_xml_and_json_in_a_corpus_is_passed_over(files):
    ours = '{"id": "1", "text": "no", "segments": []}'
    texts = {"yes/1.xml": "<catalog/>", "yes/1.json": ours, "b.json": '{"age": 3}', "a.pdf": ""}
    assert list(load_corpus(files(texts, ["yes/1.wav"])).target) == ["yes"]


CHAT, TEXT = chat(TURNS), pangloss([turn[:3] for turn in TURNS])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cha", CHAT[:-20], "does not end in @End"),
        ("a.cha", CHAT.replace("*MOT:", "*MOT"), "line 7: .*does not start with a speaker"),
        ("a.cha", CHAT.replace("*MOT:", "MOT:"), "line 7: .*is not CHAT"),
        ("a.cha", CHAT.replace("_2500", "_2.5"), "line 6: .*damaged time mark"),
        ("a.cha", CHAT.replace("wa", "wa [= b"), "line 8: .*square bracket"),
        ("a.cha", CHAT.replace("wa", "<<a> [x 60]> [x 60]"), "line 8: .*more than 100 words"),
        ("a.xml", TEXT[:-20], r"line \d+: the XML is damaged or cut short"),
        ("a.xml", TEXT.replace("2.5000", "soon"), "line 4: 'soon' is not a time"),
        ("a.xml", TEXT.replace("wa", "&w;"), "entities such as &w; are never read"),
        ("a.xml", TEXT.replace('SYSTEM "Archive.dtd"', '[<!ENTITY w "a">]'), "line 2: XML entit"),
        ("a.xml", "<TEXT>" + "<S>" * 200, "nested more than 100 deep"),
        ("a.xml", "<catalog/>", "only .xml files that are read are those of Pangloss"),
    ],
    ids=range(12),
)
def test_errors_name_the_place(files, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load_corpus(files({name: text}) / name)


@pytest.mark.parametrize(("name", "text"), [("a.cha", CHAT), ("a.xml", RICH)], ids=["cha", "xml"])
def test_damage_is_refused_by_name_or_gives_intervals(tmp_path, name, text):
    path, n_refused = tmp_path / name, 0
    for seed in range(400):
        path.write_bytes(damaged(text.encode(), random.Random(seed)))
        try:
            tiers = read_annotation(path).tiers
        except ValueError as error:
            assert str(path) in str(error), seed
            n_refused += 1
        else:
            assert all(
                (i.text and i.end < 1e15) or i.start == 0 for t in tiers for i in t.intervals
            )
    assert 100 < n_refused < 400


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.trs", "<Trans/>", "Transcriber file.*In ELAN"),
        ("x.exb", "<basic-transcription/>", "EXMARaLDA file.*export it"),
        ("x.flextext", "<document/>", "FLEx.*In ELAN"),
        ("x.stm", "x 1 A 0 1 one", "STM file.*manifest"),
        ("x.json", '{"text": " a", "segments": [{"id": 0, "text": " a"}]}', "Whisper.*srt"),
        ("x.json", '[{"start": 0, "end": 1, "text": "a"}]', "Whisper"),
        ("x.xml", '<?xml version="1.0"?>\n<!-- a -->\n<TEI xmlns="t"/>', "TEI"),
        ("x.json", '{"text": "a"}', "Whisper"),
        ("x.lrc", "[00:01.00]a", "lyrics.*ffmpeg"),
        ("x.docx", "PK", "document.*plain text"),
    ],
)
def test_known_formats_are_refused_by_name(files, name, text, message):
    folder, message = files({f"ann/{name}": text}, ["ann/x.wav", "bo/y.wav"]), f"{name}.*{message}"
    for path in folder, folder / "ann" / name, folder / "ann/x.wav":
        with pytest.raises(ValueError, match=message):
            load_corpus(path)
    corpus = load_corpus(folder, allow_missing=True)
    assert corpus.target is None and name in corpus.notes[0]
    with pytest.warns(UserWarning, match=message):
        assert transcript_beside(folder / "ann/x.wav", None) is None
        assert len(load_corpus(files({"bo/y.cha": chat(TURNS, "")})).data) == 3
    assert len(load_corpus(files({"ann/x.txt": "converted"})).data) == 4
