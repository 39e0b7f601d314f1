"""Message conversion, QoS, TF and one thin module per node. Nothing else imports ROS."""
