"""Messages for the person at the terminal. Results go to stdout, and all else to stderr."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
# The library speaks to Python programmers; these give its advice as the command takes it.
_ADVICE = (
    (r"encoding='([\w-]+)'", r"--encoding \1"),
    (r"train with sample_rate=(\d+)", r"train with --set sample_rate=\1"),
    (r"^\w+ cannot use (.*?) \(see skipped_\)", r"cannot use \1 ('skhmtsr check' lists them)"),
    (r"utterance \d+ \((.+?)\)(?=[:.,;]? |\.?$)", r"\1"),  # the number counts within a batch
    (r"\.{4}", "..."),
    (r" load reads what skhmtsr\.save wrote.*", " Give a file that 'skhmtsr train' wrote."),
)


class AlreadyReported(Exception):
    """Ends a command whose errors have all been printed."""


def one_line(problem: BaseException | str) -> str:
    """Return a problem's message without line breaks or Python's decorations."""
    if isinstance(problem, OSError) and problem.strerror:
        name = "" if problem.filename is None else f"{problem.filename}: "
        return " ".join(f"{name}{problem.strerror}.".splitlines())
    text = " ".join(str(problem).splitlines()) or type(problem).__name__
    for pattern, advice in _ADVICE:
        text = re.sub(pattern, advice, text)
    return text


def count(number: int, noun: str) -> str:
    """Return a phrase such as ``1,200 words``."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    """Return a length of time in the unit that suits it."""
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"


class Console:
    """Prints progress unless it is quiet, and each problem once."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.draws_bars = not quiet and sys.stderr.isatty()
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        """Say what is going on."""
        if not self.quiet:
            tqdm.write(message, sys.stderr)

    def error(self, problem: BaseException | str) -> None:
        """Report something that was not done."""
        tqdm.write(f"skhmtsr: error: {one_line(problem)}", sys.stderr)

    def warning(self, problem: Warning | str, *_: Any, **__: Any) -> None:
        """Report something doubtful. This can stand in for ``warnings.showwarning``."""
        if (line := one_line(problem)) not in self._warned:
            self._warned.add(line)
            tqdm.write(f"skhmtsr: warning: {line}", sys.stderr)

    @contextlib.contextmanager
    def progress(self, name: str, total: int) -> Iterator[Callable[[int], Any]]:
        """Yield a function that counts utterances done: on a bar, or now and then in a log."""
        if self.draws_bars and total > 1:
            with tqdm(desc=name, total=total, unit=" utterances", leave=False) as bar:
                yield bar.update
            return
        done, last = 0, time.monotonic()

        def advance(n: int) -> None:
            nonlocal done, last
            done += n
            if time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
                self.note(f"{name}: {done:,} of {count(total, 'utterance')}")
                last = time.monotonic()

        yield advance
