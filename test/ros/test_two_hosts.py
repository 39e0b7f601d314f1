"""The robot and the workstation as two network namespaces, joined by a link that fails."""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from support.live import position_errors, until

from slam_ros.mapping.map_files import load_map

pytestmark = pytest.mark.ros
ADDRESSES = {"robot": "10.77.0.1", "workstation": "10.77.0.2"}


class Hosts:
    def __init__(self, stack):
        self._stack = stack
        self._names = {host: f"slam_ros_{host}_{os.getpid()}" for host in ADDRESSES}
        for name in self._names.values():
            subprocess.run(["ip", "netns", "add", name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        peer = self._names["workstation"]
        self.run("robot", f"ip link add wire type veth peer name wire netns {peer}")
        for host, address in ADDRESSES.items():
            self.run(host, f"ip address add {address}/24 dev wire")
            self.run(host, "ip link set wire up")
            self.run(host, "ip link set lo up")
            self.run(host, "nft add table ip faults")
            self.run(host, "nft add chain ip faults loss { type filter hook input priority 0 ; }")

    def run(self, host, command):
        subprocess.run(["ip", "netns", "exec", self._names[host], *command.split()], check=True)

    def lose(self, percent):
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        for host in ADDRESSES:
            self.run(host, "nft flush chain ip faults loss")
            self.run(host, f"nft add rule ip faults loss iifname wire {chance} drop")

    def up(self, host, *options):
        command = [sys.executable, "-m", "slam_ros", "up", "--part", host, *map(str, options)]
        process = subprocess.Popen(["ip", "netns", "exec", self._names[host], *command])
        self._stack.callback(process.wait)
        self._stack.callback(process.send_signal, signal.SIGINT)
        return process

    @contextlib.contextmanager
    def inside(self, host):
        """Move this thread, and so the sockets and threads that it makes, to a host."""
        setns = ctypes.CDLL(None).setns
        with (
            open("/proc/thread-self/ns/net") as home,
            open(f"/run/netns/{self._names[host]}") as away,
        ):
            assert setns(away.fileno(), 0) == 0
            try:
                yield
            finally:
                assert setns(home.fileno(), 0) == 0


@pytest.fixture
def hosts(monkeypatch):
    if not os.environ.get("CI"):
        if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
            pytest.skip("network namespaces need root, iproute2 and nftables")
        if os.environ.get("ROS_DISTRO") == "humble":
            pytest.skip("Humble has no ROS_STATIC_PEERS")
    monkeypatch.setenv("ROS_STATIC_PEERS", ";".join(ADDRESSES.values()))
    with contextlib.ExitStack() as stack:
        yield Hosts(stack)


def test_mapping_survives_packet_loss_and_an_outage(hosts, probes, tmp_path):
    with hosts.inside("workstation"):
        probe = probes()
        poses = probe.collect(PoseWithCovarianceStamped, "pose")
        truths = probe.collect(PoseStamped, "true_pose")
        workstation = hosts.up("workstation", "--use-sim-time", "--out", tmp_path)
        probe.await_ready("ekf_slam", "occupancy_mapper")
        hosts.up("robot", "--simulate", "--set", "tour_laps=9", "--set", "track_error=0.02")
        until(lambda: len(poses) > 20)
        hosts.lose(10)
        until(lambda: len(poses) > 80)

        hosts.lose(100)
        time.sleep(1)
        before = len(poses)
        time.sleep(4)
        assert len(poses) == before, "the outage was not real"
        hosts.lose(10)
        until(lambda: len(poses) > before + 120)

    assert max(position_errors(poses[-40:], truths)) < 0.1
    workstation.send_signal(signal.SIGINT)
    assert workstation.wait() == 0
    assert len(load_map(tmp_path / "landmarks.csv").points) == 9
