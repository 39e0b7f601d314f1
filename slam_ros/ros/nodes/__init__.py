"""One module for each executable."""

from slam_ros.threads import limit_blas

limit_blas()
