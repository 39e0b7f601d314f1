import sys

from slam_ros.cli.main import main

sys.exit(main())
