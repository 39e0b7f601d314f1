import json
import os

import pytest
from rosbags.typesys import Stores, get_typestore

pytestmark = pytest.mark.ros

TYPE = "tf2_msgs/msg/TFMessage"
UPSTREAM = get_typestore(Stores.ROS2_JAZZY)


@pytest.fixture
def tf2_msgs():
    return pytest.importorskip("tf2_msgs.msg")


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="Humble has no type hashes")
def test_the_type_hash_is_upstreams(tf2_msgs):
    from ament_index_python import get_package_share_path

    description = get_package_share_path("tf2_msgs") / "msg" / "TFMessage.json"
    hashes = json.loads(description.read_text())["type_hashes"]
    by_type = {entry["type_name"]: entry["hash_string"] for entry in hashes}
    assert by_type[TYPE] == UPSTREAM.hash_rihs01(TYPE)


def test_rosbags_reads_what_the_message_serialises_to(tf2_msgs):
    from geometry_msgs.msg import TransformStamped
    from rclpy.serialization import serialize_message

    sent = TransformStamped(child_frame_id="odom")
    sent.transform.translation.y = 1.5
    data = serialize_message(tf2_msgs.TFMessage(transforms=[sent]))
    (received,) = UPSTREAM.deserialize_cdr(data, TYPE).transforms
    assert (received.child_frame_id, received.transform.translation.y) == ("odom", 1.5)
