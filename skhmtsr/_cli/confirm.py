"""Record that drafted segments are right as they are, so that training uses them.

Only the marks on the 'unchecked' tiers are removed from the file. Close it in ELAN or Praat first.
"""

import argparse

from skhmtsr._annotations.editing import confirm, n_unchecked, open_editor
from skhmtsr._cli.console import Console, count
from skhmtsr._data.tables import seconds


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="an .eaf file or a TextGrid with a draft in it")
    add(
        "--at",
        action="append",
        metavar="TIME",
        help="confirm only the segment at this time, such as 83.5 or 1:23.5; may be repeated",
    )
    add("--encoding", metavar="NAME", help="the code page of files that are not Unicode")


def run(options: argparse.Namespace, console: Console) -> int:
    """Confirm each file, or the segments at some times in one."""
    if options.at and len(options.files) > 1:
        raise ValueError(f"--at is for one file, but there are {len(options.files)}.")
    times = options.at and [seconds(time, "--at") for time in options.at]
    for path in options.files:
        n_confirmed = confirm(path, times, encoding=options.encoding)
        n_left = n_unchecked(open_editor(path, options.encoding)) if times else 0
        console.note(f"{path}: confirmed {count(n_confirmed, 'segment')}; {n_left:,} left to check")
    return 0
