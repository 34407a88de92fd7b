"""A node that, if its parameters ask for it, waits for lifecycle transitions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.node import Node

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.ros.runtime.bond import Bond


class Managed(Protocol):
    def configure(self) -> None:
        """Raises `InputError`, and can then be tried again."""

    def set_active(self, is_active: bool) -> None: ...

    def clean_up(self) -> None: ...


class ManageableNode(LifecycleNodeMixin, Node):
    """A plain node until `manage` is called, since only a node can tell which parameters apply."""

    def __init__(self, name: str) -> None:
        Node.__init__(self, name)
        self._bond: Bond | None = None

    def manage(self, managed: Managed) -> None:
        self._managed = managed
        self._bond = Bond(self)
        LifecycleNodeMixin.__init__(self)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_invalid(service.callback)
        self.get_logger().info("waiting for the lifecycle transitions configure and activate")

    def keep_bond(self) -> None:
        if self._bond:
            self._bond.beat()

    def break_bond(self) -> None:
        if self._bond:
            self._bond.stop()

    def on_configure(self, state: Any) -> Any:
        return self._attempt(self._managed.configure)

    def on_activate(self, state: Any) -> Any:
        if self._bond:
            self._bond.start()
        return self._attempt(lambda: self._managed.set_active(True))

    def on_deactivate(self, state: Any) -> Any:
        self.break_bond()
        return self._attempt(lambda: self._managed.set_active(False))

    def on_cleanup(self, state: Any) -> Any:
        self.break_bond()
        return self._attempt(self._managed.clean_up)

    on_shutdown = on_error = on_cleanup

    def _attempt(self, transition: Callable[[], None]) -> Any:
        try:
            transition()
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        except Exception as error:  # which rclpy would drop without a word
            self.get_logger().error(f"the transition failed: {error!r}")
            return TransitionCallbackReturn.ERROR
        return TransitionCallbackReturn.SUCCESS

    def _refusing_invalid(self, change_state: Callable[[Any, Any], Any]) -> Any:
        """rclpy ends the node for a transition that its state lacks.

        Nav2's manager asks for one: it deactivates a node that has died and been started again.
        """

        def answer(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                self.get_logger().warning(f"transition {request.transition.id} is not possible now")
                response.success = False
                return response

        return answer


class Endpoints:
    """The publishers, subscriptions and services that a node has at one time."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._known = [each for each, _ in self._present()]

    def destroy_newer(self) -> None:
        for each, destroy in self._present():
            if not any(each is known for known in self._known):
                destroy(each)

    def _present(self) -> list[tuple[Any, Callable[[Any], object]]]:
        node = self._node
        # The subscription to /clock comes and goes with `use_sim_time`, and is rclpy's own.
        subscriptions = (each for each in node.subscriptions if each.topic != "/clock")
        return [
            *((each, node.destroy_publisher) for each in node.publishers),
            *((each, node.destroy_subscription) for each in subscriptions),
            *((each, node.destroy_service) for each in node.services),
        ]
