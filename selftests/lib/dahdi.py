# SPDX-License-Identifier: GPL-2.0
"""DAHDI's dynamic spans as lines, and a customer's equipment on one. qemu/lines builds DAHDI."""

import fcntl
import os
import random
import select
import struct
import threading
from collections.abc import Iterable
from contextlib import suppress

from .ktap import Failure, Skip, defer, wait_for
from .namespace import HOST, modprobe
from .process import scratch

MODULES = ["dahdi", "dahdi_dynamic", "dahdi_dynamic_eth", "dahdi_dynamic_loc"]
EVENT_WAITING = 500
WHEN_FULL = 1
FLUSH_READ = 1
# The direction and number of each request
FLUSH, GET_EVENT, SET_BUFFERS, SPECIFY = (1, 3), (2, 8), (1, 27), (1, 38)
GET_BITS, SET_BITS = (2, 43), (1, 43)
# The frames after which a customer's pattern repeats
PERIOD = 8009


def configure(text: str) -> None:
    """Loads DAHDI, and gives it this system.conf until the case ends."""
    if not (built := os.environ.get("PW_DAHDI")):
        raise Skip("run this with qemu/lines")
    modprobe("hdlc")
    for module in MODULES:
        HOST.run(f"insmod {built}/{module}.ko")
        defer(HOST.run, f"rmmod {module}")
    path = _saved(text)
    # Its exit status is 1 even when it has worked.
    defer(HOST.attempt, f"dahdi_cfg -s -c {path}")
    HOST.run(f"dahdi_cfg -c {path}")


def reconfigure(text: str) -> None:
    """Changes the channels that `text` names."""
    HOST.run(f"dahdi_cfg -c {_saved(text)}")


def _saved(text: str) -> str:
    path = f"{scratch()}/system.conf"
    with open(path, "w") as file:
        file.write(text)
    return path


def back_to_back(key: int, channels: int = 31) -> str:
    """The lines of system.conf for two spans that are wired to each other."""
    return "".join(f"dynamic=loc,{key}:{end},{channels},0\n" for end in (0, 1))


class Channel:
    """An open channel, or the master of a bundle."""

    def __init__(self, number: int) -> None:
        self.fd = os.open("/dev/dahdi/channel", os.O_RDWR | os.O_NONBLOCK)
        defer(os.close, self.fd)
        self.ask(SPECIFY, number)

    def ask(self, request: tuple[int, int], *fields: int) -> int:
        argument = struct.pack(f"{len(fields)}i", *fields)
        command = request[0] << 30 | len(argument) << 16 | 0xDA << 8 | request[1]
        return int(struct.unpack_from("i", fcntl.ioctl(self.fd, command, argument))[0])

    def signal(self, abcd: int) -> None:
        self.ask(SET_BITS, abcd)

    def signalling(self) -> int:
        return self.ask(GET_BITS, 0) & 0xF

    def transfer(self, block: bytes | None, size: int = 0) -> bytes | None:
        """Writes a block, or reads one. Gives None if that must wait."""
        while True:
            try:
                return block[: os.write(self.fd, block)] if block else os.read(self.fd, size)
            except BlockingIOError:
                return None
            except OSError as error:
                if error.errno != EVENT_WAITING:
                    raise
                self.ask(GET_EVENT, 0)


class Customer:
    """Sends frames that are all different on a bundle, and sorts those that come into runs.

    Each run is its kind and its length: "data" for consecutive frames of the pattern that has the
    same seed, "ones" for idle frames, and "garbage" for what no customer has sent.
    """

    FRAMES, BLOCKS = 128, 8

    def __init__(self, master: int, width: int, seed: int = 0) -> None:
        self.channel, self.width, self.size = Channel(master), width, width * self.FRAMES
        self.pattern = random.Random(seed).randbytes(width * PERIOD) * 2
        self.numbers = {self.pattern[width * n : width * (n + 1)]: n for n in range(PERIOD)}
        self.runs: list[tuple[str, int]] = []
        self.sent = self.received = 0
        self.next: int | None = None

    def start(self) -> None:
        """Starts both directions, so that the first frame is sent as the first is received."""
        self.channel.ask(SET_BUFFERS, WHEN_FULL, 0, self.BLOCKS, self.size, 0, 0)
        self.send()
        self.channel.ask(FLUSH, FLUSH_READ)

    def send(self) -> None:
        while True:
            start = self.sent % PERIOD * self.width
            if not self.channel.transfer(self.pattern[start : start + self.size]):
                return
            self.sent += self.FRAMES

    def receive(self) -> None:
        while block := self.channel.transfer(None, self.size):
            self.received += self.FRAMES
            if self.next is not None and self.pattern.startswith(block, self.next * self.width):
                self.extend("data", self.FRAMES, False)
                self.next = (self.next + self.FRAMES) % PERIOD
                continue
            for start in range(0, self.size, self.width):
                frame = block[start : start + self.width]
                if (number := self.numbers.get(frame)) is None:
                    self.extend("garbage" if frame.strip(b"\xff") else "ones", 1, False)
                else:
                    self.extend("data", 1, number != self.next)
                self.next = None if number is None else (number + 1) % PERIOD

    def extend(self, kind: str, frames: int, is_new: bool) -> None:
        if self.runs and self.runs[-1][0] == kind and not is_new:
            self.runs[-1] = (kind, self.runs[-1][1] + frames)
        else:
            self.runs.append((kind, frames))

    def wait_run(self, kind: str, seconds: float) -> None:
        """Waits until the present run is of this kind, and has lasted so long since the call."""
        since = self.received

        def lasted() -> bool:
            found, frames = self.runs[-1] if self.runs else ("", 0)
            return found == kind and min(frames, self.received - since) >= 8000 * seconds

        try:
            wait_for(lasted, f"{seconds} s of {kind}", seconds + 4)
        except Failure as failure:
            raise Failure(f"{failure}; the last runs are {self.runs[-20:]}") from None

    def kinds(self, since: int = 0) -> list[str]:
        return [kind for kind, _ in self.runs[since:]]

    def delay(self) -> float:
        """In ms, if the far customer was started with this one."""
        return (self.received - (self.next or 0)) % PERIOD / 8


def serve(customers: Iterable[Customer]) -> None:
    """Starts them on the same tick, and keeps them going until the case ends."""
    customers, over = list(customers), threading.Event()

    def run() -> None:
        with suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(5))
        for customer in customers:
            customer.start()
        while not over.is_set():
            select.select([customer.channel.fd for customer in customers], [], [], 0.03)
            for customer in customers:
                customer.receive()
                customer.send()

    thread = threading.Thread(target=run)
    thread.start()
    defer(thread.join)
    defer(over.set)
