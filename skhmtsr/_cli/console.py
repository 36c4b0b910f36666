"""Messages for the person at the terminal. Results go to stdout, and all else to stderr."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

_SECONDS_BETWEEN_LINES = 10
# The library speaks to Python programmers; these give its advice as the command takes it.
_ADVICE = (
    (r"encoding='([\w-]+)'", r"--encoding \1"),
    (r"train with sample_rate=(\d+)", r"train with --set sample_rate=\1"),
    (r"^\w+ cannot use (.*?) \(see skipped_\)", r"cannot use \1 ('skhmtsr check' lists them)"),
    (r"utterance \d+ \((.+?)\)(?=[:.,;]? |\.?$)", r"\1"),  # the number counts within a batch
    (r", or \w+=\S+ in Python", ""),
    (r"tiers=\[?('[^']*'|\.\.\.)\]?", r"--tier \1"),
    (r"\btiers=", "--tier "),
    (r"\bpartial=True", "--partial"),
    (r"\b(min)_(pause)\b|\b(max)_(length)\b", r"--\1\3-\2\4"),
    (r"\.{4}", "..."),
    (r" load reads what skhmtsr\.save wrote.*", " Give a file that 'skhmtsr train' wrote."),
)

Counter = contextlib.AbstractContextManager[Callable[[float], Any]]


class AlreadyReported(Exception):
    """Ends a command whose errors have all been printed."""


def write_line(text: str, file: TextIO, end: str = "\n") -> None:
    """Write without spoiling a progress bar. tqdm is slow to import, so only bars do that."""
    if bars := sys.modules.get("tqdm"):
        bars.tqdm.write(text, file, end=end)
    else:
        file.write(text + end)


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


def listed(names: Iterable[object], most: int = 5) -> str:
    """Return the first few of some names, and how many more there are."""
    every = [str(name) for name in dict.fromkeys(names) if name is not None]
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def duration(seconds: float) -> str:
    """Return a length of time in the unit that suits it."""
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f"{seconds / size:.1f} {unit}"


class Console:
    """Prints progress unless it is quiet, and each problem once."""

    def __init__(self, quiet: bool = False, verbose: bool = False) -> None:
        self.quiet, self.verbose = quiet, verbose
        self.draws_bars = not quiet and sys.stderr.isatty()
        self._warned: set[str] = set()

    def note(self, message: str) -> None:
        """Say what is going on."""
        if not self.quiet:
            write_line(message, sys.stderr)

    def detail(self, message: str) -> None:
        """Say what only someone who gave ``--verbose`` wants to know."""
        if self.verbose:
            self.note(message)

    def advice(self, message: str) -> None:
        """Say something once, in the command's terms."""
        if (line := one_line(message)) not in self._warned:
            self._warned.add(line)
            self.note(line)

    def error(self, problem: BaseException | str) -> None:
        """Report something that was not done."""
        write_line(f"skhmtsr: error: {one_line(problem)}", sys.stderr)

    def warning(self, problem: Warning | str, *_: Any, **__: Any) -> None:
        """Report something doubtful. This can stand in for ``warnings.showwarning``."""
        if (line := one_line(problem)) not in self._warned:
            self._warned.add(line)
            write_line(f"skhmtsr: warning: {line}", sys.stderr)

    @contextlib.contextmanager
    def _counter(
        self, name: str, total: float, state: Callable[[float], str], **style: Any
    ) -> Iterator[Callable[[float], Any]]:
        if self.draws_bars and total > 1:
            from tqdm import tqdm

            with tqdm(desc=name, total=total, leave=False, **style) as bar:
                yield lambda n: bar.update(min(n, total - bar.n))
            return
        done, last = 0.0, time.monotonic()

        def advance(n: float) -> None:
            nonlocal done, last
            done += n
            if time.monotonic() - last >= _SECONDS_BETWEEN_LINES and done < total:
                self.note(f"{name}: {state(done)}")
                last = time.monotonic()

        yield advance

    def progress(self, name: str, total: int) -> Counter:
        """Yield a function that counts utterances done: on a bar, or now and then in a log."""
        of = count(total, "utterance")
        return self._counter(name, total, lambda n: f"{n:,.0f} of {of}", unit=" utterances")

    def timed(self, recording: str) -> Callable[[str, float], Counter]:
        """Return the like for the steps of work on one recording, counted in seconds of it."""
        return lambda step, total: self._counter(
            f"{recording}: {step.lower()}",
            total,
            lambda n: f"{duration(n)} of {duration(total)}",
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        )
