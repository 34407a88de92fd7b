"""`managed: true`, driven as Nav2's lifecycle manager drives a node."""

import shutil

import pytest

from mhe_slam_ros.io.maps.map_file import load_map


def transition(graph, name):
    """By its number, as the manager asks. Returns whether it succeeded, and the state after it."""
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState, GetState

    wanted = Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}"))
    answer = graph.call("/mhe_slam/change_state", ChangeState, transition=wanted)
    return answer.success, graph.call("/mhe_slam/get_state", GetState).current_state.label


def test_the_transitions(robot, graph, msg, tmp_path):
    path, anchors = tmp_path / "site.map", tmp_path / "late.csv"
    parameters = {"managed": True, "map_file": str(path), "anchors_file": str(anchors)}
    robot = robot(parameters, world={"anchors": 1}, started=False)
    # The manager asks this of a node that has died and been started again.
    assert transition(graph, "deactivate") == (False, "unconfigured")
    assert transition(graph, "configure") == (False, "unconfigured")
    assert "late.csv" in robot.process.log
    shutil.copy(tmp_path / "anchors.csv", anchors)

    assert transition(graph, "configure") == (True, "inactive")
    robot.wait_until_started()
    for tick in robot.ticks[:10]:
        robot.send(tick)
    robot.wait_for_count("ticks", 10)
    assert robot.poses == robot.clouds == [] and robot.figures()["mapped"] == "0"

    assert transition(graph, "activate") == (True, "active")
    robot.play(10, 50)
    robot.assert_on_track()
    assert transition(graph, "deactivate") == (True, "inactive")
    for tick in robot.ticks[50:55]:
        robot.send(tick)
    robot.wait_for_count("ticks", 55)
    assert len(robot.poses) == 40

    assert transition(graph, "cleanup") == (True, "unconfigured")
    saved = len(load_map(path)[0].ids)
    assert saved >= 8
    graph.wait_for(lambda: not robot.to["odom"].get_subscription_count(), "the topics to be left")
    assert transition(graph, "configure") == (True, "inactive")
    assert transition(graph, "activate") == (True, "active")
    assert f"{saved} landmarks from" in robot.process.log
    robot.wait_for_map(5)
    assert transition(graph, "active_shutdown") == (True, "finalized")
    assert robot.process.stop() == 0


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # bondpy's __del__
def test_the_bond_forms_and_breaks(needs, graph):
    needs("bond", "bondpy")
    from bondpy.bondpy import Bond

    node = graph.start("estimator", {"managed": True})
    assert transition(graph, "configure")[0]
    bonds = []  # kept, since one that is collected destroys its publisher under the executor
    # With the long timeout only the node's word can break the bond.
    for end, timeout in ((lambda: transition(graph, "deactivate"), 1000.0), (node.stop, 4.0)):
        assert transition(graph, "activate")[0]
        events = []
        bond = Bond(graph.node, "bond", "mhe_slam", on_formed=lambda e=events: e.append("formed"))
        bonds.append(bond)
        bond.heartbeat_timeout = timeout
        bond.start()
        graph.wait_for(events.copy, "the bond")
        assert not bond.is_broken()
        end()
        graph.wait_for(bond.is_broken, "its end")
        graph.node.destroy_subscription(bond.sub)
