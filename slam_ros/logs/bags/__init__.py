"""ROS bags. The containers are read here, so that damaged ones open; rosbags decodes messages."""
