"""The result folder. An earlier result stays whole until the new one is complete."""

from __future__ import annotations

import json
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.results import tables as result_files
from mhe_slam_ros.io.results.tick_log import TickLog
from mhe_slam_ros.report.run import Run, Truth
from mhe_slam_ros.report.score import Figures
from mhe_slam_ros.report.summary import summarize

__all__ = ["Run", "TickLog", "Truth", "check_out_folder", "write_results"]

_REPORT, _TUM = "report.html", "trajectory.tum"
# Each file, and what its first bytes hold if we wrote it. The summary is put in place last.
_MARKS = {
    "trajectory.csv": result_files.TRAJECTORY_HEADER,
    _TUM: "",
    "landmarks.csv": result_files.LANDMARKS_HEADER,
    _REPORT: '<meta name="generator" content="mhe-slam',
    "summary.json": '"tick_ms_mean"',
}
_MARK_BYTES = 16_384


def check_out_folder(out: str | Path, report: bool = True) -> None:
    """Refuse, before a long run, a folder that `write_results` would refuse after it."""
    out = Path(out)
    with _naming_failures(out):
        _refuse_foreign_files(out, report)
        nearest = next(folder for folder in (out, *out.parents) if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def write_results(
    out: str | Path, run: Run, truth: Truth | None = None, report: bool = True
) -> Figures:
    """Write the result folder of `run`, whose ticks are a `TickLog`, and return the summary."""
    out, truth = Path(out), truth or Truth()
    summary = summarize(run, truth)
    page = None
    if report:
        from mhe_slam_ros.report.page import render_page  # matplotlib is slow to import

        page = render_page(run, truth, summary)

    with _naming_failures(out):
        _refuse_foreign_files(out, report)
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as staging:
            _write_files(Path(staging), run, summary, page)
            with _uninterrupted():
                _put_in_place(Path(staging), out)
    return summary


def _write_files(folder: Path, run: Run, summary: Figures, page: str | None) -> None:
    assert isinstance(run.ticks, TickLog)
    with _created(folder / "trajectory.csv") as csv_file, _created(folder / _TUM) as tum_file:
        result_files.write_trajectory(run.ticks.trajectory_blocks(), csv_file, tum_file)
    with _created(folder / "landmarks.csv") as file:
        file.writelines(result_files.landmark_lines(run.landmarks))
    with _created(folder / "summary.json") as file:
        file.write(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    if page is not None:
        with _created(folder / _REPORT) as file:
            file.write(page)


def _put_in_place(staging: Path, out: Path) -> None:
    for name in _MARKS:
        if (staging / name).exists():
            os.replace(staging / name, out / name)
        elif _is_ours(out / name):
            (out / name).unlink()  # the report of an earlier run


def _refuse_foreign_files(out: Path, report: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, so it cannot be the result folder")
    for name in _MARKS:
        if (report or name != _REPORT) and (out / name).exists() and not _is_ours(out / name):
            raise InputError(
                f"{out / name}: is not from an earlier run, and would be overwritten; "
                "move it, or choose another result folder"
            )


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.name == _TUM:  # the format has no header to go by
        return any(_is_ours(path.with_name(name)) for name in ("trajectory.csv", "summary.json"))
    with path.open("rb") as file:
        return _MARKS[path.name].encode() in file.read(_MARK_BYTES)


@contextmanager
def _created(path: Path) -> Iterator[TextIO]:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _naming_failures(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{out}: cannot write the results: {error.strerror or error}") from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM pass, so that old and new files are not left mixed."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    # A handler that C code set, as rclpy does, cannot be put back, and raises nothing anyway.
    ours = [number for number in signals if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in ours}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
