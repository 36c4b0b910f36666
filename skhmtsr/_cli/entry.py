"""Parse the command line, run a subcommand, and turn failures into one line and a status."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import joblib

from skhmtsr._cli import adapt, align, check, demo, evaluate, train, transcribe
from skhmtsr._cli.console import AlreadyReported, Console
from skhmtsr._core.version import __version__

_COMMANDS = (demo, check, train, transcribe, align, adapt, evaluate)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        Console().error(f"{message}. See '{self.prog} --help'.")
        raise SystemExit(2)


def _jobs(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"give a number of cores, or -1 for all; got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="skhmtsr", description="Train and use speech recognisers.")
    parser.add_argument("--version", action="version", version=f"skhmtsr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary)
        module.configure(command)
        add = command.add_argument_group("general").add_argument
        add("-j", "--jobs", type=_jobs, default=-1, metavar="N", help="cores to use (default: all)")
        add("-q", "--quiet", action="store_true", help="show no progress")
        add("--traceback", action="store_true", help="show Python's traceback after an error")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Without ``argv`` it is the whole process."""
    if argv is not None:
        return _run(argv)
    # Looking for garbage among the imported modules, now and at exit, is a quarter of a short run.
    gc.freeze()
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()


def _run(argv: Sequence[str]) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if not hasattr(options, "run"):
        parser.print_help(sys.stderr)
        return 2
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe would get the locale's code page
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    console = Console(options.quiet)
    try:
        with warnings.catch_warnings(), joblib.parallel_config("threading", n_jobs=options.jobs):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = console.warning  # type: ignore[assignment]
            status = options.run(options, console)
        sys.stdout.flush()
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
        is_ours = isinstance(error, ValueError | TypeError | OSError)
        console.error(error if is_ours else f"{type(error).__name__}: {error} (see --traceback)")
        return 1
    return status
