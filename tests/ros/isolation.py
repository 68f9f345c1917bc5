"""Keeps the tests' DDS and Gazebo traffic away from any robot, and from other test runs."""

import ctypes
import os
import subprocess
from pathlib import Path

NEW_MOUNTS, NEW_USERS, NEW_NETWORK = 0x00020000, 0x10000000, 0x40000000


def isolate():
    """Gives this process and its children a network of their own, with only a loopback device."""
    user, group = os.geteuid(), os.getegid()
    flags = NEW_NETWORK | NEW_MOUNTS | (NEW_USERS if user else 0)
    if ctypes.CDLL(None, use_errno=True).unshare(flags):
        raise OSError(ctypes.get_errno(), "the ROS tests need a network namespace of their own")
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    for command in (
        "ip link set lo up multicast on",
        "mount --make-rprivate /",
        # Fast DDS also talks through shared memory, which a network namespace does not separate.
        "mount -t tmpfs shm /dev/shm",
    ):
        subprocess.run(command.split(), check=True)
    os.environ["GZ_IP"] = "127.0.0.1"
    # ROS's default, as on a robot. The subnet is the loopback device.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
