"""CasADi's generated C, compiled once and kept in the user's cache folder."""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from functools import lru_cache
from pathlib import Path

import casadi as ca

# No fused or reordered arithmetic: compiled and interpreted results must be the same.
_FLAGS = ("-ffp-contract=off", "-fno-math-errno", "-fno-semantic-interposition", "-fPIC", "-shared")
# libm's fmin and fmax are calls, and kernels use thousands. These pass over a NaN as those do; over
# one in the first place only with a test, which takes as long as the rest.
_PRELUDE = """#include <math.h>
static inline double lesser(double a, double b) { return IS_NAN ? b : b < a ? b : a; }
static inline double greater(double a, double b) { return IS_NAN ? b : b > a ? b : a; }
#define fmin lesser
#define fmax greater
"""
# These passes of GCC's take half of its time, and gain nothing on code that runs straight through.
_SKIPPED_PASSES = """code-hoisting crossjumping dse expensive-optimizations rerun-cse-after-loop
schedule-insns2 thread-jumps tree-dominator-opts tree-dse tree-loop-optimize tree-pre tree-pta
tree-tail-merge tree-vrp"""
_MOST_TO_OPTIMISE = 1_000_000  # characters of source; more would take minutes
_DIGEST_SIZE = hashlib.sha256().digest_size
_PATIENCE = 300.0  # seconds that `wait` gives the compiler


class Build:
    """One function on its way to machine code. The compiler runs as a process of its own."""

    def __init__(self, function: ca.Function, meets_nan: bool = True) -> None:
        self.compiled: ca.Function | None = None
        self.problem: str | None = None  # why there will be no compiled function
        self._name = function.name()
        self._process: subprocess.Popen[bytes] | None = None
        try:
            self._start(function, meets_nan)
        except (OSError, ValueError) as error:
            self.problem = str(error)

    def is_running(self) -> bool:
        if self._process is not None and self._process.poll() is not None:
            self._finish()
        return self._process is not None

    def wait(self) -> None:
        if self._process is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE)
            self._finish()

    def _start(self, function: ca.Function, meets_nan: bool) -> None:
        command = _compiler()
        generator = ca.CodeGenerator("kernel")
        generator.add(function)
        is_nan = "__builtin_expect(a != a, 0)" if meets_nan else "0"
        source = _PRELUDE.replace("IS_NAN", is_nan) + generator.dump()
        # Kernels outgrow the instruction cache, so small code runs fastest.
        command += ["-Os" if len(source) < _MOST_TO_OPTIMISE else "-O0", *_FLAGS]
        if "gcc" in Path(command[0]).resolve().name:
            command += [f"-fno-{name}" for name in _SKIPPED_PASSES.split()]
        content = " ".join([platform.machine(), *platform.libc_ver(), *command, source])
        self._library = _cache_folder() / f"{hashlib.sha256(content.encode()).hexdigest()[:32]}.so"
        if _is_whole(self._library) and self._load():
            return
        self._scratch = Path(tempfile.mkdtemp(prefix="build-", dir=self._library.parent))
        atexit.register(self._clean_up)
        (self._scratch / "kernel.c").write_text(source)
        self._process = subprocess.Popen(
            [*command, "kernel.c", "-o", "kernel.so", "-lm"],
            cwd=self._scratch,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PGRP, self._process.pid, 10)

    def _finish(self) -> None:
        assert self._process is not None
        try:
            if self._process.returncode != 0:
                raise OSError(f"the C compiler failed with status {self._process.returncode}")
            built = self._scratch / "kernel.so"
            code = built.read_bytes()
            built.write_bytes(code + hashlib.sha256(code).digest())
            built.replace(self._library)  # atomic, so two processes may race
            if not self._load():
                raise OSError(f"{self._library} cannot be loaded")
        except OSError as error:
            self.problem = str(error)
        finally:
            self._clean_up()

    def _load(self) -> bool:
        with contextlib.suppress(RuntimeError):
            self.compiled = ca.external(self._name, str(self._library))
        return self.compiled is not None

    def _clean_up(self) -> None:
        if self._process is not None and self._process.poll() is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGTERM)
            self._process.wait()
        self._process = None
        shutil.rmtree(self._scratch, ignore_errors=True)


@lru_cache(maxsize=64)
def build(function: ca.Function, meets_nan: bool) -> Build:
    return Build(function, meets_nan)


def _compiler() -> list[str]:
    stated = shlex.split(os.environ.get("CC", ""))
    for name, *options in [stated] if stated else [["cc"], ["gcc"], ["clang"]]:
        path = shutil.which(name)
        if path:
            return [os.path.abspath(path), *options]
    raise OSError("no C compiler was found")


def _cache_folder() -> Path:
    """The user's own cache. What it holds gets run, so one that others can write is not used."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home).absolute() / "mhe_slam_ros"
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        private = status.st_uid == os.getuid() and not status.st_mode & 0o022
        if private and os.access(folder, os.W_OK):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="mhe_slam_ros-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _is_whole(library: Path) -> bool:
    """Loading a library that was cut short crashes the process, so each ends in its digest."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_DIGEST_SIZE]).digest() == content[-_DIGEST_SIZE:]
