"""Parse the command line, run a subcommand, and turn failures into one line and a status."""

import argparse
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from skhmtsr._cli.console import AlreadyReported, Console
from skhmtsr._core.startup import quick_imports
from skhmtsr._core.version import __version__

# Only the module of the command that is run is imported, so their summaries are here.
_COMMANDS = {
    "demo": "Train and test on spoken digits.",
    "check": "List a corpus's problems before training on it.",
    "train": "Train a recogniser on recordings and their transcripts.",
    "transcribe": "Recognise the words in recordings.",
    "confirm": "Mark drafted segments as checked, so that training uses them.",
    "align": "Find where the words and phones of known transcripts lie.",
    "find": "Find where words are spoken in untranscribed recordings.",
    "adapt": "Adapt a model to new speakers.",
    "evaluate": "Count a model's word and character errors on a corpus.",
    "score": "The same as evaluate.",
    "info": "Say what a model is, what it needs, and what private material it holds.",
    "export": "Write a copy of a model that is fit to share.",
}
_MODULES = {"score": "evaluate"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        Console().error(f"{message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def _jobs(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"give a number of cores, or -1 for all; got {text!r}")
    return int(text)


def _named(argv: Sequence[str]) -> str | None:
    return next((argument for argument in argv if not argument.startswith("-")), None)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"skhmtsr._cli.{_MODULES.get(name, name)}")


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="skhmtsr", description="Train and use speech recognisers.")
    parser.add_argument("--version", action="version", version=f"skhmtsr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name != _named(argv):
            continue
        module = _module(name)
        command.description = module.__doc__
        module.configure(command)
        add = command.add_argument_group("general").add_argument
        add("-j", "--jobs", type=_jobs, default=-1, metavar="N", help="cores to use (default: all)")
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("-v", "--verbose", action="store_true", help="show technical detail")
        add("--traceback", action="store_true", help="show Python's traceback after an error")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Without ``argv`` it is the whole process."""
    if argv is not None:
        return _run(argv)
    if (name := _named(sys.argv[1:])) in _COMMANDS:
        with quick_imports():
            _module(str(name))
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()  # spares the look for garbage at exit


def _run(argv: Sequence[str]) -> int:
    parser = _parser(argv)
    options, rest = parser.parse_known_args(argv)
    if rest and hasattr(options, "inputs") and not any(word.startswith("-") for word in rest):
        options.inputs += rest  # argparse takes no more of them once an option has come between
    elif rest:
        parser.parse_args(argv)  # names them in its error
    if not hasattr(options, "run"):
        parser.print_help(sys.stderr)
        return 2
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe would get the locale's code page
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    import joblib

    from skhmtsr._features.encoder.totals import encoding_totals

    console, before = Console(options.quiet, options.verbose), encoding_totals()
    try:
        with warnings.catch_warnings(), joblib.parallel_config("threading", n_jobs=options.jobs):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = console.warning  # type: ignore[assignment]
            status = options.run(options, console)
        sys.stdout.flush()
        if (used := encoding_totals() - before).seconds:
            console.detail(
                f"Encoded {used.encoded:.1f} s of speech in {used.seconds:.1f} s, and took "
                f"{used.cached:.1f} s of speech from the cache"
            )
    except BrokenPipeError:  # as under `| head`; Python would flush again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        console.error("interrupted.")
        return 130
    except AlreadyReported:
        return 1
    except Exception as error:
        if options.traceback:
            raise
        is_ours = isinstance(error, ValueError | TypeError | OSError | ImportError)
        console.error(error if is_ours else f"{type(error).__name__}: {error} (see --traceback)")
        return 1
    return status
