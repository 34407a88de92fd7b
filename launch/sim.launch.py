"""A simulated robot and the estimator: ros2 launch mhe_slam_ros sim.launch.py rviz:=true

Every option of `mhe-slam simulate` is an argument, as in `fixes:=none anchors:=6`. The fixes
stop for a while after the first lap, unless `outage:=none` is given.
"""

import atexit
import tempfile
from functools import partial
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from mhe_slam_ros.core.config.schema import specs
from mhe_slam_ros.core.measurements import Anchor
from mhe_slam_ros.io.config.yaml_file import parse_yaml
from mhe_slam_ros.ros.runtime.children import parameter_arguments
from mhe_slam_ros.ros.simulator.showcase import outage_after_first_lap
from mhe_slam_ros.sim import SCENARIOS, Options, simulate

CONFIG = Path(get_package_share_directory("mhe_slam_ros")) / "config"
WORLD = {name: spec.help for name, spec in specs(Options)}
WORLD["outage"] += " As [start, seconds], or none. Default: ten seconds, after the first lap."
PLAYBACK = {
    "speed": "Simulated seconds per real second.",
    "observation_delay": "Seconds by which observations are sent late.",
}
ESTIMATOR = {"scheme": "auto (the default), decoupled or coupled.", "tuning": "accurate or paper."}
OTHERS = {"params_file": "Parameters for the estimator, over those that describe the robot."}


def anchors_file(anchors: list[Anchor]) -> str:
    rows = [f"{anchor.id},{anchor.x!r},{anchor.y!r}\n" for anchor in anchors]
    with tempfile.NamedTemporaryFile("w", suffix=".csv", delete=False) as file:
        file.writelines(["id,x,y\n", *rows])
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name


def on_exit(executable: str, event: ProcessExited, context: LaunchContext) -> Action | None:
    """After a simulated run that has come to its end, the map stays up to be looked at."""
    if event.returncode and not context.is_shutdown:
        # Only an exception makes `ros2 launch` end with a status other than 0.
        raise RuntimeError(f"{executable} has died, with status {event.returncode}")
    return Shutdown() if executable == "mhe_slam_estimator" else None


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations

    def chosen(names: dict[str, str]) -> dict[str, object]:
        return {name: parse_yaml(given[name], name) for name in names if given[name]}

    options = {"outage": outage_after_first_lap(given["scenario"])} | chosen(WORLD)
    if given["outage"].lower() in ("none", "false", "off", "[]"):
        del options["outage"]
    simulation = simulate(given["scenario"], **options)
    robot = simulation.parameters()
    if simulation.anchors:
        robot["anchors_file"] = anchors_file(simulation.anchors)
    file = ["--params-file", given["params_file"]] if given["params_file"] else []
    world = {"scenario": given["scenario"], "wait_for_estimator": True} | options | chosen(PLAYBACK)
    arguments = {
        "mhe_slam_simulator": parameter_arguments(world),
        "mhe_slam_estimator": parameter_arguments(robot) + file,
    }
    arguments["mhe_slam_estimator"] += parameter_arguments(chosen(ESTIMATOR))
    ours = [
        Node(
            package="mhe_slam_ros",
            executable=executable,
            ros_arguments=words,
            output="screen",
            on_exit=partial(on_exit, executable),
        )
        for executable, words in arguments.items()
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(CONFIG / "mhe_slam.rviz")],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    notes = []
    if (outage := simulation.options.outage) and simulation.options.fixes != "none":
        notes.append(LogInfo(msg=f"the fixes will stop at {outage[0]:g} s, for {outage[1]:g} s"))
    return [*notes, *ours, rviz]


def generate_launch_description() -> LaunchDescription:
    optional = [
        DeclareLaunchArgument(name, default_value="", description=help)
        for name, help in (ESTIMATOR | OTHERS | PLAYBACK | WORLD).items()
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario",
                default_value="circle",
                choices=list(SCENARIOS),
                description="The world.",
            ),
            DeclareLaunchArgument(
                "rviz", default_value="false", description="Whether to start RViz."
            ),
            *optional,
            OpaqueFunction(function=nodes),
        ]
    )
