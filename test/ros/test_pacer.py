"""How odometry's stamps become the node's time. Needs no ROS."""

from hypothesis import given
from hypothesis import strategies as st

from mhe_slam_ros import Config
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry
from mhe_slam_ros.ros.inputs.pacer import ClockJump, Pacer


def steady(start, count, period=0.1):
    return [round(start + index * period, 6) for index in range(count)]


def paced(stamps, period=0.1):
    """What comes out of odometry with these stamps, one each `period` of the wall clock."""
    pacer, out = Pacer(Config()), []
    for index, stamp in enumerate(stamps):
        pacer.add(Odometry(stamp, 0, 0, 0), index * period)
        out += pacer.release(index * period)
    return ["jump" if isinstance(each, ClockJump) else each.stamp for each in out], pacer.counts


def test_others_wait_for_the_odometry_and_come_out_before_it():
    pacer = Pacer(Config())
    for measurement in [Fix(10.2), Fix(10.05), Fix(10.3), Fix(1e6)]:
        pacer.add(measurement, 0.0)
    for stamp in steady(10, 3):
        pacer.add(Odometry(stamp, 0, 0, 0), 0.0)
    out = [(type(each), each.stamp) for each in pacer.release(0.0)]
    assert out == [(Odometry, 10), (Fix, 10.05), (Odometry, 10.1), (Fix, 10.2), (Odometry, 10.2)]
    assert pacer.counts["dropped_future"] == 1


def test_each_input_is_put_in_order_by_its_stamp_less_its_delay():
    delays = {"odometry.delay": -1, "pose.delay": -3, "landmarks.delay": 45}
    pacer = Pacer(Config.from_dict(delays))
    odometry = [Odometry(stamp - 1, 0, 0, 0) for stamp in steady(10, 3)]
    fix, sighting = Fix(10.15 - 3), Observations(10.1 + 45, [], None)
    for measurement in [fix, sighting, *odometry]:
        pacer.add(measurement, 0.0)
    assert pacer.release(0.0) == [odometry[0], sighting, odometry[1], fix, odometry[2]]


@given(st.integers(0, 15), st.floats(3, 1e9) | st.floats(-900, -5), st.integers(1, 2))
def test_strays_cost_no_good_stamp(place, offset, repeats):
    good = steady(1000, 20)
    out, counts = paced([*good[:place], *[1000 + offset] * repeats, *good[place:]])
    # At the very start, a stray has as much claim as its neighbours.
    if place >= 3:
        assert out == good
        assert counts["dropped_future"] + counts["dropped_late"] == repeats
    assert out[-17:] == good[-17:] and "jump" not in out


def test_a_burst_of_stale_messages_is_no_jump():
    out, counts = paced(steady(100, 10) + steady(50, 8) + steady(101, 5))
    assert out == steady(100, 15)
    assert counts["dropped_late"] == 8


def test_a_jump_back_loses_nothing():
    out, counts = paced(steady(100, 10) + steady(50, 20))
    assert out == [*steady(100, 10), "jump", *steady(50, 20)]
    assert counts == {"dropped_future": 0, "dropped_late": 0, "clock_jumps": 1}


def test_a_short_gap_is_ticked_through_and_a_long_one_is_a_jump():
    assert "jump" not in paced(steady(100, 10) + steady(160, 20))[0]
    assert paced(steady(100, 10) + steady(1e8, 20))[0][10:] == ["jump", *steady(1e8, 20)]


def test_slow_odometry_at_any_playback_speed():
    stamps = steady(100, 30, period=2.0)
    assert paced(stamps, period=2.0)[0] == stamps
    assert paced(stamps, period=0.01)[0] == stamps
