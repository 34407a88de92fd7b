"""Usage: kill_while_saving.py TIMES MAP_FILE NODE_ARGUMENTS...

Runs the estimator node again and again, and kills it while a draft of the map is on the disk.
Each node is forked from this process, which spares it a second of imports.
"""

import os
import re
import signal
import sys
import time
from pathlib import Path

import ros_preload  # noqa: F401

from mhe_slam_ros.io.maps.map_file import load_map
from mhe_slam_ros.ros.estimator_node import main


def drafts(path):
    return set(os.listdir(path.parent)) - {path.name}


def start_node():
    """Its process ID, once it has logged that it has loaded the map."""
    reading, writing = os.pipe()
    if (node := os.fork()) == 0:
        os.dup2(writing, sys.stderr.fileno())
        os._exit(main())
    os.close(writing)
    with os.fdopen(reading) as log:
        assert any("landmarks from" in line for line in log), "the node did not start"
    return node


def kill_in_mid_save(path):
    """False if the save was over before it could be caught."""
    old_drafts, node = drafts(path), start_node()
    os.kill(node, signal.SIGTERM)  # which makes it save
    while not drafts(path) - old_drafts:
        if os.waitpid(node, os.WNOHANG) != (0, 0):
            return False
        time.sleep(0.001)
    # Frozen first, so that its open files hold still while they are listed.
    os.kill(node, signal.SIGSTOP)
    if not os.WIFSTOPPED(os.waitpid(node, os.WUNTRACED)[1]):
        return False
    segments = shared_memory_of(node)
    os.kill(node, signal.SIGKILL)
    os.waitpid(node, 0)
    for segment in segments:
        Path(segment).unlink(missing_ok=True)
    return bool(drafts(path) - old_drafts)


def shared_memory_of(node):
    """Fast DDS leaves its segment behind when killed. The node's own is the one it has locked."""
    targets = [os.path.realpath(link) for link in Path(f"/proc/{node}/fd").glob("*")]
    locks = [name for name in targets if re.fullmatch(r"/dev/shm/fast\w+_[0-9a-f]{16}_el", name)]
    return locks + [name.removesuffix("_el") for name in locks]


if __name__ == "__main__":
    times, path = int(sys.argv.pop(1)), Path(sys.argv.pop(1))
    ids, kills = load_map(path)[0].ids, 0
    while kills < times:
        if kill_in_mid_save(path):
            kills += 1
            assert load_map(path)[0].ids == ids
            print("killed in mid-save; the map opens", flush=True)
