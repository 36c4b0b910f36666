"""The synthesiser's phones and digit words.

Formants are round values for an adult male voice. They keep phones apart; they are not phonetics.
"""

from typing import NamedTuple


class Target(NamedTuple):
    """A steady sound: formants and the centre of the noise in Hz, levels from 0 to 1."""

    seconds: float
    f1: float
    f2: float
    f3: float
    voicing: float
    noise: float = 0.0
    noise_centre: float = 2500.0


SILENCE = Target(0.0, 400, 1500, 2500, 0.0)

_VOWELS = {
    "i": (280, 2250, 2950),
    "ɪ": (400, 1950, 2550),
    "e": (420, 2080, 2650),
    "ɛ": (550, 1800, 2500),
    "a": (750, 1300, 2500),
    "ʌ": (620, 1200, 2400),
    "ə": (500, 1450, 2450),
    "ɔ": (570, 880, 2450),
    "o": (440, 820, 2450),
    "ʊ": (430, 1050, 2300),
    "u": (310, 850, 2250),
    "ʏ": (370, 1600, 2200),
}


def _stop(f2: float, f3: float, burst: float, voicing: float = 0.0) -> tuple[Target, ...]:
    return Target(0.05, 250, f2, f3, voicing), Target(0.035, 350, f2, f3, voicing, 0.3, burst)


PHONES: dict[str, tuple[Target, ...]] = {
    **{name: (Target(0.14, *formants, 1.0),) for name, formants in _VOWELS.items()},
    **{
        name: (Target(0.12, *_VOWELS[name[0]], 1.0), Target(0.09, *_VOWELS[name[1]], 0.8))
        for name in ("aɪ", "eɪ", "oʊ")
    },
    "w": (Target(0.08, 300, 650, 2200, 0.5),),
    "j": (Target(0.07, 260, 2200, 3000, 0.5),),
    "l": (Target(0.08, 350, 1200, 2800, 0.5),),
    "r": (Target(0.08, 380, 1150, 1600, 0.6),),
    "n": (Target(0.10, 250, 1550, 2600, 0.25),),
    "f": (Target(0.10, 340, 1100, 2100, 0.0, 0.07, 1800),),
    "v": (Target(0.07, 250, 1100, 2100, 0.2, 0.05, 1800),),
    "θ": (Target(0.10, 320, 1400, 2550, 0.0, 0.07, 2800),),
    "s": (Target(0.11, 320, 1500, 2600, 0.0, 0.3, 3700),),
    "z": (Target(0.09, 250, 1500, 2600, 0.2, 0.2, 3700),),
    "ʃ": (Target(0.10, 300, 1850, 2700, 0.0, 0.35, 2500),),
    "x": (Target(0.10, 450, 1300, 2300, 0.0, 0.15, 1200),),
    "b": _stop(900, 2100, 900, voicing=0.12),
    "d": _stop(1650, 2600, 3200, voicing=0.12),
    "t": _stop(1650, 2600, 3200),
    "k": _stop(1900, 2300, 1800),
}

# Zero to nine, in a broad transcription that lets the languages share most of their phones.
DIGITS = {
    "en": {
        "zero": "z i r oʊ",
        "one": "w ʌ n",
        "two": "t u",
        "three": "θ r i",
        "four": "f ɔ r",
        "five": "f aɪ v",
        "six": "s ɪ k s",
        "seven": "s ɛ v ə n",
        "eight": "eɪ t",
        "nine": "n aɪ n",
    },
    "es": {
        "cero": "θ e r o",
        "uno": "u n o",
        "dos": "d o s",
        "tres": "t r e s",
        "cuatro": "k w a t r o",
        "cinco": "θ i n k o",
        "seis": "s eɪ s",
        "siete": "s j e t e",
        "ocho": "o t ʃ o",
        "nueve": "n w e b e",
    },
    "de": {
        "null": "n ʊ l",
        "eins": "aɪ n s",
        "zwei": "t s v aɪ",
        "drei": "d r aɪ",
        "vier": "f i r",
        "fünf": "f ʏ n f",
        "sechs": "z ɛ k s",
        "sieben": "z i b ə n",
        "acht": "a x t",
        "neun": "n ɔ ɪ n",
    },
}
