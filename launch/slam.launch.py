"""The estimator on a robot's topics: ros2 launch mhe_slam_ros slam.launch.py params_file:=FILE"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("mhe_slam_ros")) / "config"
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
RESPAWN_DELAY = 2.0  # s


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations

    def is_set(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    clock = ["-p", f"use_sim_time:={given['use_sim_time']}"] if given["use_sim_time"] else []
    shared = {
        "namespace": given["namespace"] or None,
        "remappings": OWN_TF if is_set("namespaced_tf") else None,
    }
    estimator = Node(
        package="mhe_slam_ros",
        executable="mhe_slam_estimator",
        # Given as `parameters`, a file that does not exist would be passed over.
        ros_arguments=["--params-file", given["params_file"], *clock],
        output="screen",
        respawn=is_set("respawn"),
        respawn_delay=RESPAWN_DELAY,
        **shared,
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(CONFIG / "mhe_slam.rviz")],
        ros_arguments=clock or None,
        condition=IfCondition(LaunchConfiguration("rviz")),
        **shared,
    )
    return [estimator, rviz]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "params_file": (str(CONFIG / "mhe_slam.yaml"), "The estimator's parameters."),
        "use_sim_time": ("", "true with a simulator or a bag. Empty: as the file says."),
        "namespace": ("", "Namespace of the node and of its topics."),
        "namespaced_tf": (
            "false",
            "true remaps /tf into the namespace, for RViz too. The estimator finds it unasked.",
        ),
        "respawn": ("false", "Whether to start the estimator again if it ends."),
        "rviz": ("false", "Whether to start RViz."),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=help)
        for name, (default, help) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
