"""Messages for the person at the terminal. Results go to stdout, and all else to stderr."""

import sys


def one_line(problem: BaseException | Warning | str) -> str:
    """Return a problem's message without line breaks or Python's decorations."""
    if isinstance(problem, OSError) and problem.strerror:
        name = "" if problem.filename is None else f"{problem.filename}: "
        return f"{name}{problem.strerror}."
    return " ".join(str(problem).splitlines()) or type(problem).__name__


def note(message: str) -> None:
    """Print a line on stderr."""
    print(message, file=sys.stderr, flush=True)


def complain(problem: BaseException | Warning | str, kind: str = "error") -> None:
    """Print an error or a warning."""
    note(f"skhmtsr: {kind}: {one_line(problem)}")
