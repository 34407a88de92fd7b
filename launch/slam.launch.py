"""The estimator on a robot's topics: ros2 launch mhe_slam_ros slam.launch.py params_file:=FILE"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("mhe_slam_ros")) / "config"


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    clock = ["-p", f"use_sim_time:={given['use_sim_time']}"] if given["use_sim_time"] else []
    estimator = Node(
        package="mhe_slam_ros",
        executable="mhe_slam_estimator",
        namespace=given["namespace"] or None,
        # Given as `parameters`, a file that does not exist would be passed over.
        ros_arguments=["--params-file", given["params_file"], *clock],
        output="screen",
        on_exit=Shutdown(),
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"] or None,
        arguments=["-d", str(CONFIG / "mhe_slam.rviz")],
        ros_arguments=clock or None,
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [estimator, rviz]


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "params_file": (str(CONFIG / "mhe_slam.yaml"), "The estimator's parameters."),
        "use_sim_time": ("", "true with a simulator or a bag. Empty: as the file says."),
        "namespace": ("", "Namespace of the node and of its topics."),
        "rviz": ("false", "Whether to start RViz."),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=help)
        for name, (default, help) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
