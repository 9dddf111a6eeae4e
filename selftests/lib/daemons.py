# SPDX-License-Identifier: GPL-2.0
"""pseudowired and FRR, each in a namespace."""

import atexit
import json
import os
import re
import shutil
import signal
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any

from .ktap import TIMEOUT, Failure, Skip, check, cleanup, defer, note, wait_for
from .namespace import Namespace
from .process import scratch

FRR = "/usr/lib/frr"
RUN = "/run/frr"

_serial = count()


def shared[T](build: Callable[[], T]) -> Callable[[], T]:
    """Builds something once, for every case. A case must call it before it makes anything."""

    @cache
    def kept() -> T:
        built = build()
        atexit.register(cleanup.pop_all().close)
        return built

    return kept


def mirrored(text: str) -> str:
    """A configuration of pe1 as pe2 has it: 192.0.2.1 and .2 swap, and so do .11 and .12."""
    return re.sub(r"(192\.0\.2\.1?)([12])\b", lambda found: f"{found[1]}{3 - int(found[2])}", text)


def entry(interface: str, pw_id: int | None = None, keys: str = "") -> str:
    """One [[pseudowire]] of the configuration file."""
    identity = f"pw-id = {pw_id}\n" if pw_id else ""
    return f'[[pseudowire]]\ninterface = "{interface}"\n{identity}{keys}\n'


def declared(interface: str, **keys: object) -> str:
    """One that the daemon makes. An underscore in a key stands for a hyphen."""
    lines = (f"{key.replace('_', '-')} = {json.dumps(value)}" for key, value in keys.items())
    return entry(interface, keys="\n".join(lines))


def speaker(number: int, *parts: str) -> str:
    """The configuration file of 192.0.2.NUMBER."""
    return f'lsr-id = "192.0.2.{number}"\n' + "".join(parts)


def resident_kib(pid: int) -> int:
    """The most memory that a process has had resident."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


class Daemon:
    """pseudowired. Its log is printed if the case fails."""

    def __init__(self, namespace: Namespace, config: str, **options: Any) -> None:
        self.namespace = namespace
        self.path = f"{scratch()}/pseudowired.toml"
        self.write(config)
        self.start(**options)

    def write(self, config: str) -> None:
        with open(self.path, "w", newline="") as file:
            file.write(config)

    def start(self, **options: Any) -> None:
        process = self.process = self.namespace.spawn(
            ["pseudowired", "--config", self.path], **options
        )
        cleanup.push(lambda failure, *_: note(process.output()[-3000:]) if failure else None)
        process.expect("running with")

    def reload(self, config: str, expected: str = "reloaded") -> None:
        self.write(config)
        self.process.send_signal(signal.SIGHUP)
        self.process.expect(expected)


class Frr:
    """One router's zebra, and the daemons that are started beside it."""

    def __init__(self, namespace: Namespace) -> None:
        if not os.path.exists(f"{FRR}/ldpd"):
            raise Skip("FRR is not installed")
        self.namespace = namespace
        self.name = f"pwtest{os.getpid()}x{next(_serial)}"
        self.directory = f"{RUN}/{self.name}"
        for directory in RUN, self.directory:
            if not os.path.exists(directory):
                os.mkdir(directory)
                shutil.chown(directory, "frr", "frr")
        for directory in self.directory, f"/var/lib/frr/{self.name}":
            defer(shutil.rmtree, directory, ignore_errors=True)
        self.start("zebra")

    def wait_for_zebra(self) -> None:
        wait_for(lambda: os.path.exists(f"{self.directory}/zserv.api"), "zebra", 4 * TIMEOUT)

    def start(self, daemon: str, config: str = "") -> int:
        """Returns the process ID."""
        if daemon != "zebra":
            self.wait_for_zebra()
        command = [f"{FRR}/{daemon}", "-N", self.name, "-P", "0", "--log", "stdout"]
        if config:
            with open(f"{self.directory}/{daemon}.conf", "w") as file:
                file.write(config)
            command += ["-f", file.name]
        return self.namespace.spawn(command).pid

    def ldpd(self, *commands: str) -> str:
        """Runs commands as vtysh would, which is slow to start. Returns the last one's output."""
        with socket.socket(socket.AF_UNIX) as vty:
            path = f"{self.directory}/ldpd.vty"
            wait_for(lambda: vty.connect_ex(path) == 0, "ldpd", 4 * TIMEOUT)
            vty.settimeout(20 * TIMEOUT)
            for command in commands:
                vty.sendall(command.encode() + b"\0")
                output = b""
                while output[-4:-1] != b"\0\0\0":
                    received = vty.recv(1 << 16)
                    check(received, f"ldpd died at {command}")
                    output += received
                check(output[-1] == 0, f"ldpd refused {command}: {output!r}")
        return output[:-4].decode()

    def show(self, what: str) -> str:
        """ldpd refuses to show anything until its helper processes have started."""

        def attempt() -> str | None:
            with suppress(Failure):
                return self.ldpd(f"show {what} json")
            return None

        return wait_for(attempt, f"ldpd to show {what}", 4 * TIMEOUT) or ""

    def has_session(self) -> bool:
        return "OPERATIONAL" in self.show("mpls ldp neighbor")

    def configure(self, config: str) -> None:
        self.ldpd("enable", "configure", *config.strip().splitlines())

    def binding(self, pw_id: int) -> dict[str, Any]:
        bindings = json.loads(self.show("l2vpn atom binding")).values()
        return next((found for found in bindings if found["vcId"] == pw_id), {})

    def circuits_up(self) -> set[int]:
        """The PW IDs of the pseudowires that ldpd has up."""
        circuits = json.loads(self.show("l2vpn atom vc")).values()
        return {circuit["vcId"] for circuit in circuits if circuit["status"] == "up"}


def frr_speaker(number: int) -> str:
    return (
        f"mpls ldp\n router-id 192.0.2.{number}\n address-family ipv4\n"
        f"  discovery transport-address 192.0.2.{number}\n exit-address-family\nexit\n"
    )


def frr_pseudowire(pw_id: int, peer: int, member: str = "", instance: str = "") -> str:
    """An l2vpn with one pseudowire, and perhaps a line more for either."""
    lines = [f"l2vpn v{pw_id} type vpls", instance, f"member pseudowire mpw{pw_id}", member]
    lines += [f"neighbor lsr-id 192.0.2.{peer}", f"pw-id {pw_id}", "exit", "exit"]
    return "".join(f"{line}\n" for line in lines if line)
