"""A bag as a stream of measurements in stamp order."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median_low

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Fix, Measurement
from mhe_slam_ros.io.bag.definitions import Decoder, UnknownType
from mhe_slam_ros.io.bag.order import (
    MAX_ODOMETRY_SKEW,
    MAX_SKEW,
    Clock,
    ClockWentBack,
    ReorderBuffer,
)
from mhe_slam_ros.io.bag.storage import Raw, Storage
from mhe_slam_ros.io.bag.tf_source import TfSource
from mhe_slam_ros.io.bag.topics import Tally, choose_topics
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.geodesy import Datum, choose_datum
from mhe_slam_ros.io.messages import MessageReader
from mhe_slam_ros.io.messages.frames import no_odometry_on_tf

_STAMPS_THAT_SET_THE_CLOCK = 5


class BagRecording:
    """Memory stays flat however long the bag: only some seconds of it are held at a time."""

    def __init__(
        self, path: Path, config: Config, msg_dir: Path | None, datum: Datum | None
    ) -> None:
        self.datum = choose_datum(config.pose.datum, datum)
        self.counts = {"dropped_messages": 0, "skipped_detections": 0}
        self.warnings: list[str] = []
        self._config = config
        self._stamp_of = Delays(config).on_odometry_clock
        self._storage = Storage(path)
        self._decoder = Decoder(self._storage, msg_dir)
        self._topics = choose_topics(self._storage, config, self.warnings)
        self._odometry = next(iter(self._topics))
        self._start = self._first_odometry()
        self.span = (self._start[0], Clock(*self._start).at(self._storage.end))

    def measurements(self) -> Iterator[Measurement]:
        tallies = [Tally(source, topic) for source, topic in self._topics.items()]
        with self._reading() as (reader, tf):
            buffer = ReorderBuffer()
            try:
                yield from self._stream(reader, tf, buffer, tallies)
            except ClockWentBack as jump:
                self._warn(
                    f"{self._storage.path}: the odometry's stamps jump back, {jump}; the rest of "
                    f"the bag is another run, and is not used"
                )
        self.counts.update(reader.counts)
        self.counts["dropped_messages"] = sum(tally.dropped for tally in tallies)
        for tally in tallies:
            self._warn(tally.verdict(self._storage))
        yield from buffer.release(math.inf)

    def has_position_fixes(self) -> bool:
        """Reads as far as the first: a GPS receiver may be on for a whole bag, and find nothing."""
        if not any(source.gives_positions for source in self._topics):
            return False
        return any(type(each) is Fix and each.x is not None for each in self.measurements())

    @contextmanager
    def _reading(self) -> Iterator[tuple[MessageReader, TfSource]]:
        topic, config = self._topics[self._odometry], self._config
        with closing(TfSource(self._storage, self._decoder, topic, config.odom_frame)) as tf:
            lookup = tf.lookup if tf.exists else None
            yield MessageReader(config, lookup, self.datum, tf.parent_of), tf

    def _stream(
        self, reader: MessageReader, tf: TfSource, buffer: ReorderBuffer, tallies: list[Tally]
    ) -> Iterator[Measurement]:
        clock = Clock(*self._start)
        said = 0
        for raw in self._storage.messages(set(self._topics.values())):
            tf.received = raw.received
            for tally in tallies:
                if tally.topic != raw.topic:
                    continue
                found = self._read(raw, reader, clock, buffer, tally)
                self.datum = reader.datum
                for warning in reader.warnings[said:]:
                    self._warn(warning)
                said = len(reader.warnings)
                if found:
                    yield from buffer.release(self._stamp_of(found[0]) - MAX_SKEW)

    def _read(
        self, raw: Raw, reader: MessageReader, clock: Clock, buffer: ReorderBuffer, tally: Tally
    ) -> list[Measurement]:
        """Put one message's measurements into the buffer, or count it as dropped."""
        tally.messages += 1
        check_stamp = clock.follow if tally.source is self._odometry else clock.check
        try:
            found = reader.read(tally.source, self._decoder.decode(raw), clock.at(raw.received))
            for measurement in found:
                check_stamp(self._stamp_of(measurement), raw.received)
            for measurement in found:
                buffer.push(self._stamp_of(measurement), measurement)
        except UnknownType:
            raise
        except InputError as cause:
            tally.drop(cause)
            return []
        tally.used += bool(found)
        return found

    def _first_odometry(self) -> tuple[float, float]:
        """The first sound stamp, and when it arrived. The very first may be wild, so some vote."""
        tally = Tally(self._odometry, self._topics[self._odometry])
        times: list[tuple[float, float]] = []
        with (
            self._reading() as (reader, tf),
            closing(self._storage.messages([tally.topic])) as raws,
        ):
            for raw in raws:
                tf.received = raw.received
                try:
                    found = reader.odometry(self._decoder.decode(raw), raw.received)
                    times += [(odometry.stamp, raw.received) for odometry in found]
                except UnknownType:
                    raise
                except InputError as cause:
                    tally.drop(cause)
                if len(times) >= _STAMPS_THAT_SET_THE_CLOCK:
                    break
        if not times:
            if tally.is_tf(self._storage) and not tally.cause:
                frames = self._config.odom_frame, self._config.base_link_frame
                tally.drop(InputError(no_odometry_on_tf(*frames)))
            raise tally.unusable(self._storage)
        offset = median_low(stamp - received for stamp, received in times)
        return next(pair for pair in times if abs(pair[0] - pair[1] - offset) <= MAX_ODOMETRY_SKEW)

    def _warn(self, text: str | None) -> None:
        if text and text not in self.warnings:
            self.warnings.append(text)
