"""The node's map and its files: loading, clearing and saving, as the services ask."""

from __future__ import annotations

from pathlib import Path

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.io.geodesy import Datum, choose_datum
from mhe_slam_ros.io.maps.map_file import is_map_file, load_map
from mhe_slam_ros.io.messages import MessageReader
from mhe_slam_ros.ros.health.findings import ERROR, WARN, Finding
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.outputs.map_keeper import MapKeeper, map_path

_NO_FILE = "there is no file to use; set 'map_file'"


def read_map(path: Path | None, config: Config) -> tuple[SavedMap | None, Datum | None]:
    """The map at `path`, and the datum: that map's, or else the anchors'."""
    saved, datum = load_map(path) if path else (None, None)
    if datum is None and config.anchors_file and is_map_file(config.anchors_file):
        datum = load_map(config.anchors_file)[1]
    return saved, datum


class MapStore:
    """Each action returns what it did, or raises `InputError`.

    A `map_file` that is set while the node runs waits for `load` or `save` to say what it is for.
    """

    def __init__(
        self, config: Config, live: LiveEstimator, reader: MessageReader, is_loaded: bool
    ) -> None:
        self._config, self._live, self._reader = config, live, reader
        self._keeper: MapKeeper | None = None
        self._keep(map_path(config), is_loaded)

    def reconfigure(self, config: Config) -> None:
        self._config = config
        if self._keeper:
            self._keeper.throttle.set_period(config.map_save_period)

    def save_if_due(self) -> None:
        if self._keeper:
            self._keeper.save_if_due()

    def save(self) -> str:
        if self._is_moving():
            self._keep(map_path(self._config), is_loaded=False)
        if not self._keeper:
            raise InputError(_NO_FILE)
        outcome = self._keeper.save_now()
        if self._keeper.failure:
            raise InputError(outcome)
        return outcome

    def load(self) -> str:
        """If the file cannot be used, the map in memory stays."""
        path = map_path(self._config)
        if path is None:
            raise InputError(_NO_FILE)
        if self._keeper:
            self._keeper.wait()
        saved, datum = read_map(path, self._config)
        datum = choose_datum(self._config.pose.datum, datum)
        if self._keeper and self._is_moving():
            outcome = self._keeper.save_now()
            if self._keeper.failure:
                raise InputError(f"nothing is loaded, as the present map would be lost: {outcome}")
        try:
            self._live.reset(saved)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._reader.datum = datum
        self._keep(path, is_loaded=True)
        return f"loaded {len(saved.ids) if saved else 0} landmarks from {path}"

    def reset(self) -> str:
        outcome = "cleared the pose and the map"
        if self._keeper:
            self._keeper.save_now()
            self._keeper.start_another_map()
        self._live.reset()
        return f"{outcome}; {self._keeper.save_now()}" if self._keeper else outcome

    def findings(self) -> list[Finding]:
        keeper, texts = self._keeper, {}
        if keeper and keeper.failure:
            texts[ERROR, "save"] = f"{keeper.failure}; the node goes on, and will try again"
        choice = "call ~/load_map to read it, or ~/save_map to write it"
        if self._is_moving():
            texts[WARN, "map_file"] = f"the new 'map_file' is not in use yet; {choice}"
        elif keeper and keeper.was_replaced:
            texts[WARN, "map_file"] = (
                f"another program has changed {keeper.path}, so saving has stopped; {choice}"
            )
        return [Finding(level, key, text) for (level, key), text in texts.items()]

    def save_at_end(self) -> tuple[bool, str | None]:
        """Whether all went well, and what to tell the user."""
        if self._keeper is None and self._is_moving():
            self._keep(map_path(self._config), is_loaded=False)
        if self._keeper is None:
            return True, None
        outcome = self._keeper.save_now()
        return self._keeper.failure is None, outcome

    def close(self) -> None:
        self._keep(None, is_loaded=False)

    def _is_moving(self) -> bool:
        path = map_path(self._config)
        return path is not None and (self._keeper is None or path != self._keeper.path)

    def _keep(self, path: Path | None, is_loaded: bool) -> None:
        if self._keeper:
            self._keeper.close()
        period = self._config.map_save_period
        self._keeper = (
            MapKeeper(path, period, self._live, self._reader, is_loaded) if path else None
        )
