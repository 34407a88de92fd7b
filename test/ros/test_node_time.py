"""Clocks and stamps as they go wrong on robots and in bags."""

import time

import numpy as np


def test_sim_time_with_no_clock_yet(robot, graph, msg):
    robot = robot({"use_sim_time": True}, epoch=100.0)
    robot.diagnosis("waiting for /clock", "--clock")
    robot.play(0, 10)

    clock = robot.add_input(msg.Clock, "/clock")
    graph.wait_for(
        lambda: "/clock" not in robot.status("inputs").message,
        "the clock to be heard",
        meanwhile=lambda: clock.publish(msg.clock(101.0)),
    )
    robot.play(10, 20)
    robot.assert_on_track()


def test_a_paused_clock_is_no_fault_of_the_sensors(robot, graph, msg):
    robot = robot({"use_sim_time": True, "sensor_timeout": 0.2}, epoch=100.0)
    clock = robot.add_input(msg.Clock, "/clock")

    def until(words, now):
        robot.diagnostics.clear()
        graph.wait_for(lambda: robot.diagnostics, "a report")
        robot.diagnosis(words, meanwhile=lambda: clock.publish(msg.clock(now)))

    graph.wait_for(
        lambda: "/clock" not in robot.status("inputs").message,
        "the clock to be heard",
        meanwhile=lambda: clock.publish(msg.clock(101.0)),
    )
    robot.play(0, 10)
    until("/clock is paused", 101.0)
    assert robot.status("inputs").level == msg.DiagnosticStatus.OK
    assert "check that sensor," not in robot.process.log
    until("'/odom' has gone quiet", 102.0)


def test_a_bag_that_loops(robot, graph, msg):
    robot = robot({"sensor_timeout": 0.3})
    robot.play(0, 100)
    first_pass = set(robot.wait_for_map(12)["id"])

    for tick in robot.ticks[:30]:
        robot.send(tick)
    robot.wait_for_pose(robot.stamp(robot.ticks[29]))
    robot.play(30, 40)
    assert robot.wait_for_count("clock_jumps", 1) == 1
    assert list(np.flatnonzero(np.diff(robot.stamps()) <= 0)) == [99]
    assert len(robot.poses) == 140
    robot.assert_on_track()
    graph.wait_for(lambda: msg.seconds(robot.clouds[-1]) < robot.epoch + 5, "the second pass's map")
    points = robot.wait_for_map(12)
    assert first_pass <= set(points["id"])
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)


def test_a_clock_that_leaps_ahead(robot):
    robot = robot({"sensor_timeout": 0.3})
    robot.play(0, 20)
    robot.epoch += 1e8
    robot.play(20, 40)
    assert len(robot.poses) == robot.wait_for_count("ticks", 40) == 40
    assert robot.figures()["clock_jumps"] == "1"


def test_zero_repeated_future_and_old_stamps(robot):
    robot = robot()

    def send_at(tick, stamp):
        robot.send(tick._replace(stamp=stamp - robot.epoch))

    send_at(robot.ticks[0], robot.epoch + 1e8)  # the very first message is a stray
    robot.play(0, 40)
    send_at(robot.ticks[39], 0.0)
    robot.wait_for_count("dropped_bad_messages", 2)
    robot.play(40, 45)
    robot.send(robot.ticks[44])
    robot.play(45, 50)
    robot.wait_for_count("dropped_repeated", 3)
    send_at(robot.ticks[49], robot.epoch + 1e8)
    robot.play(50, 55)
    robot.wait_for_count("dropped_future", 6)
    robot.send(robot.ticks[5])
    robot.play(55, 70)
    robot.wait_for_count("dropped_late", 3)

    assert np.allclose(robot.stamps() - robot.epoch, np.arange(70) / 10, atol=1e-5)
    assert robot.figures()["clock_jumps"] == "0"
    robot.assert_on_track()
    robot.diagnosis("stamp is zero")


def test_stamps_from_another_clock_are_named(robot, msg):
    robot = robot(epoch=1000.0)

    def by_the_wall_clock(tick, messages):
        messages["observations"].header = msg.to_header(time.time(), "base_link")

    robot.play(0, 20, by_the_wall_clock)
    robot.diagnosis("'/observations'", "another clock", "ahead of the odometry's")
    robot.diagnosis("odometry stamps are from another clock", "use_sim_time")
    robot.assert_on_track()


def test_fast_odometry_and_clock_do_not_starve_the_tick(robot, msg):
    robot = robot({"use_sim_time": True}, epoch=100.0)
    clock = robot.add_input(msg.Clock, "/clock")

    # In real time, and without waiting for the node.
    began = time.monotonic()
    for millisecond in range(2001):
        time.sleep(max(0.0, began + millisecond / 1000 - time.monotonic()))
        index, part = divmod(millisecond, 100)
        clock.publish(msg.clock(robot.epoch + millisecond / 1000))
        if part == 0:
            robot.send(robot.ticks[index])
        elif part % 5 == 0:
            start, end = (np.array(tick.odometry[1:]) for tick in robot.ticks[index : index + 2])
            pose = start + (end - start) * part / 100
            robot.to["odom"].publish(msg.odometry(robot.epoch + millisecond / 1000, pose))

    robot.wait_for_pose(robot.epoch + 2.0)
    assert len(robot.poses) == 21
    assert robot.wait_for_count("odometry_messages", 401) == 401
    assert robot.figures()["dropped_late"] == "0"
    robot.assert_on_track()
