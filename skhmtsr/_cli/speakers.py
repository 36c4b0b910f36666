"""The option that asks who speaks."""

import argparse

from skhmtsr._transcription.speakers import Speakers, parse_speakers


def _speakers(text: str) -> Speakers:
    try:
        return parse_speakers(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def add_speakers(parser: argparse.ArgumentParser) -> None:
    """Add ``--speakers``."""
    parser.add_argument_group("who speaks").add_argument(
        "--speakers",
        type=_speakers,
        metavar="WHO",
        help="give each speaker a tier: their number, auto, or names from the training tiers, "
        "such as AB,MA",
    )
