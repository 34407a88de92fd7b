"""The `mhe-slam` command."""

from __future__ import annotations

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from mhe_slam_ros import __version__
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.offline.console import printable

# Each package has a `command` module with `add_arguments(parser)` and `run(args)`.
_COMMANDS = {
    "run": ("offline", "Map a log folder or a bag, and write a result folder."),
    "simulate": ("sim", "Write the log folder of a simulated robot."),
    "import": ("datasets", "Turn a public data set into a log folder."),
    "calibrate": ("calibrate", "Print a config with noise figures measured from a recording."),
    "experiment": ("experiment", "Rerun the experiment of the method's paper."),
}
_BAD_INPUT = 2
# As shells report a process that the signal ended.
_INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 130, 141, 143


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            with _cleaning_up_on_sigterm():
                return _dispatch(arguments)
        finally:
            print(end="", flush=True)  # a closed pipe shows now, and not at exit
    except InputError as error:
        return _fail(str(error), _BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "bad_alloc" not in str(error):  # CasADi's
            raise
        return _fail("out of memory; free some, or use a shorter recording", _BAD_INPUT)
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", _BAD_INPUT)


def _dispatch(arguments: list[str]) -> int:
    parser = _Parser(
        prog="mhe-slam",
        description="Landmark SLAM for planar robots that says how wrong it can be.",
    )
    parser.add_argument("--version", action="version", version=f"mhe-slam {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (package, purpose) in _COMMANDS.items():
        subparser = commands.add_parser(name, help=purpose, description=purpose)
        if arguments[:1] == [name]:  # only the chosen command is imported
            command = import_module(f"mhe_slam_ros.{package}.command")
            command.add_arguments(subparser)
            subparser.set_defaults(run_command=command.run)
    args = parser.parse_args(arguments)
    return int(args.run_command(args))


@contextmanager
def _cleaning_up_on_sigterm() -> Iterator[None]:
    """Unwind the stack on SIGTERM, so that no unfinished file is left behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: Any) -> NoReturn:
        raise SystemExit(_TERMINATED)

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


def _fail(message: str, status: int) -> int:
    print(f"mhe-slam: {printable(message)}", file=sys.stderr)
    return status


def _discard_output() -> None:
    """Python flushes once more at exit, and would complain of the closed pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
