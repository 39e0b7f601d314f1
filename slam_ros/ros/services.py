"""Services whose work is done on the worker thread while the executor goes on."""

from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future as RosFuture

from slam_ros.errors import SlamError


def serve(node: Node, kind: Any, name: str, answer: Callable[[Any], Awaitable[str]]) -> None:
    """Offer a service. `answer` returns a message, or raises SlamError to report failure."""

    async def callback(request: Any, response: Any) -> Any:
        try:
            success, message = True, await answer(request)
        except (SlamError, OSError) as error:
            success, message = False, str(error)
        node.get_logger().info(f"{name}: {message}")
        if hasattr(response, "success"):
            response.success, response.message = success, message
        return response

    node.create_service(kind, name, callback, callback_group=ReentrantCallbackGroup())


async def outcome(node: Node, job: "Future[Any]") -> Any:
    """Wait for a job of another thread without blocking the executor."""
    done = RosFuture(executor=node.executor)
    job.add_done_callback(lambda _: done.set_result(True))
    await done
    return job.result()
