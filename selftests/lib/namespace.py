# SPDX-License-Identifier: GPL-2.0
"""Network namespaces, and what can be done and seen in one."""

import fcntl
import json
import os
import socket
import struct
import subprocess
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from socket import socket as Socket
from typing import Any

from .ktap import TIMEOUT, Failure, check, cleanup, defer, eq, wait_for
from .port import Port
from .process import Process

SIOCETHTOOL = 0x8946
ETHTOOL_GSTRINGS = 0x1B
ETHTOOL_GSTATS = 0x1D
ETHTOOL_GSSET_INFO = 0x37
ETH_SS_STATS = 1
ETH_GSTRING_LEN = 32

_CURRENT = "/proc/thread-self/ns/net"

type Command = str | list[str]


def _argv(command: Command) -> list[str]:
    return command.split() if isinstance(command, str) else command


class Namespace:
    """A network namespace that lasts until the case ends.

    It has no name, only a descriptor, so it clashes with nothing and cannot outlive the test.
    It formats as a path that `ip` takes for a namespace: f"link set eth0 netns {ns}".
    It has the kernel's defaults, so each interface that comes up solicits routers and joins groups.
    With `ipv6=False`, none sends anything by itself.
    A command is a list of words, or a string that is split at spaces; no shell reads it.
    """

    def __init__(self, ipv6: bool = True) -> None:
        with HOST.entered():
            os.unshare(os.CLONE_NEWNET)
            self.fd = os.open(_CURRENT, os.O_RDONLY)
        defer(self.close)
        if not ipv6:
            self.silence("default")

    def __str__(self) -> str:
        return f"/proc/{os.getpid()}/fd/{self.fd}"

    def close(self) -> None:
        """Lets go. The kernel deletes it soon after its last socket and process have gone."""
        if self.fd >= 0:
            os.close(self.fd)
            self.fd = -1

    @contextmanager
    def entered(self) -> Iterator[None]:
        previous = os.open(_CURRENT, os.O_RDONLY)
        try:
            os.setns(self.fd, os.CLONE_NEWNET)
            yield
        finally:
            os.setns(previous, os.CLONE_NEWNET)
            os.close(previous)

    def attempt(self, command: Command, **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs a program, whatever its exit status. The options are those of subprocess.run."""
        defaults: dict[str, Any] = {"capture_output": True, "text": True, "timeout": 4 * TIMEOUT}
        with self.entered():
            return subprocess.run(_argv(command), **(defaults | options))

    def run(self, command: Command, **options: Any) -> str:
        """Runs a program that must succeed, and returns its output."""
        done = self.attempt(command, **options)
        if done.returncode != 0:
            script = str(options.get("input", ""))[:2000]
            raise Failure(
                f"{command} gave {done.returncode}:\n{script}\n{done.stdout}{done.stderr}"
            )
        return done.stdout

    def refused(self, command: Command, **options: Any) -> str:
        """Runs a program that must fail, and returns its complaint."""
        done = self.attempt(command, **options)
        check(done.returncode > 0, f"{command} gave {done.returncode}, and should be refused")
        return done.stderr

    def spawn(self, command: Command, **options: Any) -> Process:
        """Starts a program. The options are those of subprocess.Popen."""
        with self.entered():
            return Process(_argv(command), **options)

    def ip(self, *lines: str) -> str:
        """Runs any number of `ip` commands, one a line, in one process."""
        return self.run("ip -batch -", input="\n".join(lines) + "\n")

    def tc(self, *lines: str) -> str:
        """Runs any number of `tc` commands, one a line, in one process."""
        return self.run("tc -batch -", input="\n".join(lines) + "\n")

    def label_routes(self, *lines: str) -> None:
        """Runs `ip -M route` with each line, such as "add 200 dev lo"."""
        self.run("ip -M -batch -", input="".join(f"route {line}\n" for line in lines))

    def sysctl(self, name: str, value: object) -> None:
        """Sets one. Use slashes throughout if a device's name has a dot."""
        path = name if "/" in name else name.replace(".", "/")
        with self.entered(), open(f"/proc/sys/{path}", "wb", buffering=0) as file:
            file.write(str(value).encode())

    def silence(self, *devices: str) -> None:
        """Turns IPv6 off on these devices, as the manual does on a circuit before it is up."""
        for device in devices:
            self.sysctl(f"net/ipv6/conf/{device}/disable_ipv6", 1)

    def write_sysfs(self, files: dict[str, object]) -> None:
        """Sets files under this namespace's /sys/class/net."""
        script = 'mount -t sysfs sysfs /sys; while [ $# -gt 0 ]; do echo "$2" >"$1"; shift 2; done'
        pairs = [word for path in files for word in (f"/sys/class/net/{path}", str(files[path]))]
        self.run(["unshare", "--mount", "sh", "-ec", script, "-", *pairs])

    def mpls_input(self, *devices: str) -> None:
        """Lets these devices receive MPLS, and makes room for label routes up to 4095."""
        modprobe("mpls_router", "mpls_iptunnel")
        self.sysctl("net.mpls.platform_labels", 4096)
        for device in devices:
            self.sysctl(f"net/mpls/conf/{device}/input", 1)

    def socket(self, family: int, kind: int, protocol: int = 0) -> Socket:
        """A socket that is closed when the case ends."""
        with self.entered():
            opened = cleanup.enter_context(Socket(family, kind, protocol))
        opened.settimeout(TIMEOUT)
        return opened

    def port(self, device: str, outgoing: bool = False, protocol: int | None = None) -> Port:
        """A packet socket on a device, which must be up."""
        return Port(self.socket(socket.AF_PACKET, socket.SOCK_RAW), device, outgoing, protocol)

    def link(self, device: str = "pw0") -> dict[str, Any]:
        """What `ip -d -s -j link show` gives."""
        return json.loads(self.run(f"ip -d -s -j link show dev {device}"))[0]

    def info(self, device: str = "pw0") -> dict[str, Any]:
        """A pseudowire's arguments and state: linkinfo.info_data."""
        return self.link(device)["linkinfo"]["info_data"]

    def flaps(self, device: str = "pw0") -> int:
        """How often its carrier has come or gone."""
        link = json.loads(self.run(f"ip -s -s -j link show dev {device}"))[0]
        return link["stats64"]["tx"]["carrier_changes"]

    def wait_down(self, reason: str | None, device: str = "pw0", timeout: float = TIMEOUT) -> None:
        """Waits for a pseudowire to give this down_reason, and for its carrier to agree."""
        seen: list[object] = []

        def reached() -> bool:
            link = self.link(device)
            seen[:] = link["linkinfo"]["info_data"].get("down_reason"), "LOWER_UP" in link["flags"]
            return seen == [reason, reason is None]

        try:
            wait_for(reached, f"{device} to be {reason or 'up'}", timeout)
        except Failure as failure:
            raise Failure(f"{failure}; down_reason and carrier are {seen}") from None

    def wait_up(self, device: str = "pw0", timeout: float = TIMEOUT) -> None:
        """Waits for a pseudowire's carrier."""
        self.wait_down(None, device, timeout)

    def wait_info(self, device: str = "pw0", **expected: object) -> None:
        """Waits for members of `info` to have these values; None stands for absent."""
        seen: dict[str, object] = {}

        def reached() -> bool:
            info = self.info(device)
            seen.update({key: info.get(key) for key in expected})
            return seen == expected

        try:
            wait_for(reached, f"{device} to have {expected}")
        except Failure as failure:
            raise Failure(f"{failure}; it has {seen}") from None

    def counters(self, device: str = "pw0") -> dict[str, int]:
        """What `ethtool -S` gives, without starting it."""
        with self.entered(), Socket(socket.AF_INET, socket.SOCK_DGRAM) as control:

            def ask(header: bytes, size: int) -> bytes:
                buffer = array("B", header + bytes(size))
                request = struct.pack("16sP16x", device.encode(), buffer.buffer_info()[0])
                fcntl.ioctl(control, SIOCETHTOOL, request)
                return buffer.tobytes()[len(header) :]

            header = struct.pack("IIQ", ETHTOOL_GSSET_INFO, 0, 1 << ETH_SS_STATS)
            (count,) = struct.unpack("I", ask(header, 4))
            header = struct.pack("III", ETHTOOL_GSTRINGS, ETH_SS_STATS, count)
            names = struct.iter_unpack(f"{ETH_GSTRING_LEN}s", ask(header, count * ETH_GSTRING_LEN))
            values = array("Q", ask(struct.pack("II", ETHTOOL_GSTATS, count), count * 8))
        return {name.rstrip(b"\0").decode(): n for (name,), n in zip(names, values, strict=True)}

    def wait_counters(self, device: str = "pw0", **expected: int) -> None:
        """Waits for the named counters to reach these values, which they must not pass."""

        def current() -> dict[str, int]:
            counters = self.counters(device)
            return {name: counters[name] for name in expected}

        try:
            wait_for(lambda: all(n >= expected[name] for name, n in current().items()), "counters")
        finally:
            counted = {name: n for name, n in self.counters(device).items() if n}
            eq(current(), expected, f"{device} has counted {counted}")

    def ping(self, address: str, options: str = "") -> None:
        """Pings until one reply comes."""
        self.run(f"ping -n -q -c 1 -i 0.2 -w {TIMEOUT:.0f} {options} {address}")


class _Host(Namespace):
    def __init__(self) -> None:
        self.fd = os.open(_CURRENT, os.O_RDONLY)


# Where the test was started. Give what you make here a unique name, and defer its deletion.
HOST: Namespace = _Host()


def modprobe(*modules: str) -> None:
    """Loads those that are not loaded yet."""
    if missing := [name for name in modules if not os.path.exists(f"/sys/module/{name}")]:
        HOST.run(["modprobe", "-a", *missing])
