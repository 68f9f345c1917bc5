"""A second network namespace, joined to this one by a link that loses packets.

    lossy_link.py LOSS

Each side has a TUN device with Ethernet's MTU, and this process copies packets between them. It
ends up in the new namespace, so `nsenter --net --target PID` runs a program there.
"""

import ctypes
import fcntl
import os
import random
import select
import struct
import subprocess
import sys
from contextlib import suppress

from isolation import NEW_NETWORK

DEVICE = "lossy"
NEAR, FAR = "192.0.2.1", "192.0.2.2"
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


def park_address(parked):
    """Fast DDS lists a process's addresses once. So between links, the near one is on loopback."""
    subprocess.run(
        ["ip", "address", "add" if parked else "del", f"{NEAR}/32", "dev", "lo"], check=True
    )


def attach(address):
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), TUN_WITHOUT_HEADER))
    for command in (
        "link set lo up",
        f"address add {address}/24 dev {DEVICE}",
        f"link set {DEVICE} up multicast on",
        f"route add 224.0.0.0/4 dev {DEVICE}",
    ):
        subprocess.run(["ip", *command.split()], check=True)
    return device


def main(loss):
    near = attach(NEAR)
    if ctypes.CDLL(None, use_errno=True).unshare(NEW_NETWORK):
        raise OSError(ctypes.get_errno(), "cannot make a network namespace")
    far = attach(FAR)
    print("ready", flush=True)
    chance = random.Random(0).random
    while True:
        for source in select.select([near, far], [], [])[0]:
            packet = os.read(source, 2048)
            if chance() >= loss:
                with suppress(OSError):
                    os.write(near + far - source, packet)


if __name__ == "__main__":
    main(float(sys.argv[1]))
