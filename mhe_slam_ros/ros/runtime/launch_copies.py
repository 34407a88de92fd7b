"""The original of a parameter file that launch_ros has copied.

For `ParameterFile(..., allow_substs=True)` a node gets a copy in the temporary folder, with nothing
to say where it came from. A file named beside the original is then found by way of the launch
command: among the YAML files that it names, and those of the package that it starts.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mhe_slam_ros.core.errors import InputError

_PATTERNS = [f"{depth * '*/'}*.{ending}" for depth in range(4) for ending in ("yaml", "yml")]


def is_launch_copy(path: Path) -> bool:
    return path.name.startswith("launch_params_") and path.is_file()


def beside_original(
    relative: str, copied: dict[str, Any], read: Callable[[Path], dict[str, Any]]
) -> Path | None:
    """The file `relative`, if it lies beside one original, which `read` finds to hold `copied`."""
    for candidates in _candidates(_launch_command()):
        found = set()
        for path in candidates:
            with suppress(InputError, OSError):
                if (path.parent / relative).is_file() and _is_original(
                    read(path), copied, relative
                ):
                    found.add((path.parent / relative).resolve())
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def _launch_command() -> list[str]:
    try:
        words = os.fsdecode(Path(f"/proc/{os.getppid()}/cmdline").read_bytes()).split("\0")
    except OSError:
        return []
    return words[words.index("launch") + 1 :] if "launch" in words else []


def _candidates(words: list[str]) -> Iterator[list[Path]]:
    """In groups, the likeliest first."""
    named = [Path(os.path.expanduser(word.rpartition(":=")[2])) for word in words if word]
    yield [path for path in named if path.suffix in (".yaml", ".yml")]
    start = next((word for word in words if word and not word.startswith("-")), None)
    if start is None:
        return
    if os.path.isfile(start):
        folder = Path(start).absolute().parent
        roots = [folder.parent if folder.name == "launch" else folder]
    else:
        prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
        roots = [Path(prefix, "share", start) for prefix in prefixes]
    for root in roots:
        yield [path for pattern in _PATTERNS for path in root.glob(pattern)]


def _is_original(values: dict[str, Any], copied: dict[str, Any], relative: str) -> bool:
    """Launch fills in substitutions, and Nav2's RewrittenYaml sets `use_sim_time`."""
    fixed = (name for name in values if name != "use_sim_time" and "$(" not in str(values[name]))
    is_alike = all(_plain(values[name]) == _plain(copied.get(name)) for name in fixed)
    return is_alike and relative in values.values()


def _plain(value: Any) -> Any:
    """A copy that was written anew spells its numbers and flags in its own way."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    try:
        return float(value)
    except (TypeError, ValueError):
        word = str(value).lower()
        return {"yes": "true", "on": "true", "no": "false", "off": "false"}.get(word, word)
