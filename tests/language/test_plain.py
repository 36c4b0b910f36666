import pytest

from skhmtsr._language.plain import Plain


@pytest.mark.parametrize(
    ("text", "letters", "expected", "merges"),
    [
        ("“Hello,” she said: it’s Anna's — no?", "", "hello she said it's anna's no", 0),
        ("ka: ka' ka !ui", "", "ka ka ka ui", 2),
        ("Ka: ka', ka. !ui", [":", "'", "!"], "ka: ka' ka !ui", 0),
        ("Kaʼ, a! k'!", ["k'"], "kaʼ a k'", 0),
        ("İyi iyi Işık ışık", "", "iyi iyi ışık ışık", 0),
        ("[Laugh], <unk> ΟΔΟΣ", "", "[laugh] <unk> οδος", 0),
    ],
)
def test_plain(text, letters, expected, merges):
    plain = Plain([text], letters)
    assert plain(text) == expected and len(plain.merges()) == merges
