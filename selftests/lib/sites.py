# SPDX-License-Identifier: GPL-2.0
"""Several PEs on one core, each with a customer's site, for VPLS."""

import json
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .daemons import Daemon, speaker
from .ktap import TIMEOUT, Failure, eq, wait_for
from .namespace import Namespace
from .packet import ethernet, pattern
from .port import Port
from .topology import veth

BROADCAST = "ff:ff:ff:ff:ff:ff"


def station(number: int) -> str:
    return f"02:00:00:00:{0x0C + number // 256:02x}:{number % 256:02x}"


def addresses(*numbers: int) -> list[str]:
    return [f"192.0.2.{number}" for number in numbers]


def vpls(bridge: str = "blue", **keys: object) -> str:
    """One [[vpls]]. An underscore in a key stands for a hyphen, and None for no key."""
    table = {"bridge": bridge, "pw_id": 200, "ac": ["eth2"]} | keys
    given = ((key.replace("_", "-"), value) for key, value in table.items() if value is not None)
    return "[[vpls]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in given)


def shown(pe: Namespace, bridge: str = "blue") -> dict[str, Any]:
    """What `pwctl vpls NAME` has, with the members by their peer, or else their name."""
    done = pe.attempt(f"pwctl vpls {bridge} --json")
    found: dict[str, Any] = json.loads(done.stdout or '{"members": []}')
    found["members"] = {one["peer"] or one["interface"]: one for one in found["members"]}
    return found


def wait_members(
    pe: Namespace, down: dict[str, str] | None = None, bridge: str = "blue", count: int = 1
) -> dict[str, Any]:
    """Waits for at least `count` members, of which only these are down, each with these words."""
    down, seen = down or {}, {}

    def is_right(key: str, member: dict[str, Any]) -> bool:
        if key not in down or member["state"] == "up":
            return key not in down and member["state"] == "up"
        return down[key] in f"{member['down_reason']}: {member['detail']}"

    def reached() -> bool:
        seen.update(shown(pe, bridge))
        members = seen["members"]
        is_whole = len(members) >= count and down.keys() <= members.keys()
        return is_whole and all(is_right(*item) for item in members.items())

    try:
        wait_for(reached, f"the members of {bridge}, with {down} down", 3 * TIMEOUT)
    except Failure as failure:
        raise Failure(f"{failure}; it is {seen}") from None
    # The bridge hears of a carrier a little later.
    working = {one["interface"] for one in seen["members"].values() if one["state"] == "up"}

    def forwarding() -> set[str]:
        ports = json.loads(pe.run("bridge -j link"))
        return {port["ifname"] for port in ports if port["state"] == "forwarding"}

    wait_for(lambda: working <= forwarding(), f"the ports of {bridge}")
    return seen


def indexes(pe: Namespace) -> dict[str, int]:
    """Those of the devices that the daemon has made."""
    links = json.loads(pe.run("ip -j link show group 28791"))
    return {link["ifname"]: link["ifindex"] for link in links if link}


class Sites:
    """PEs 1 to `count`, with the kernel's defaults.

     site 1 ---- eth2  pe1  core0 ----+---- core0  pe2  eth2 ---- site 2
                     192.0.2.1        |          192.0.2.2
                                     ...

    Each site is a packet socket, and the core is one bridge. Each eth2 is left down.
    """

    def __init__(self, count: int = 3) -> None:
        self.outside = Namespace(ipv6=False)
        self.pes = {number: Namespace() for number in range(1, count + 1)}
        lines = ["link add core up mtu 9100 type bridge mcast_snooping 0"]
        for n, pe in self.pes.items():
            lines += veth(f"site{n}", "eth2", pe), veth(f"pe{n}", "core0", pe, 9100)
            lines.append(f"link set pe{n} master core")
        self.outside.ip(*lines)
        self.sites = {n: self.outside.port(f"site{n}") for n in self.pes}
        for n, pe in self.pes.items():
            pe.ip("link set lo up", "link set core0 up", f"address add 192.0.2.{n}/24 dev core0")
        self.daemons: dict[int, Daemon] = {}

    def plug(self, number: int, device: str) -> Port:
        """Gives a PE another port, and returns its far end."""
        self.outside.ip(veth(f"{device}at{number}", device, self.pes[number]))
        return self.outside.port(f"{device}at{number}")

    def run(self, number: int, *tables: str) -> None:
        """Starts a PE's daemon with these tables, or reloads it."""
        config = speaker(number, 'core = ["core0"]\n', *tables)
        if number in self.daemons:
            self.daemons[number].reload(config)
        else:
            self.daemons[number] = Daemon(self.pes[number], config)

    def mesh(self, number: int, **keys: object) -> str:
        """The table of one PE of a full mesh."""
        return vpls(**({"peers": addresses(*sorted(self.pes.keys() - {number}))} | keys))  # type: ignore[arg-type]

    def run_mesh(self, **keys: object) -> None:
        for number in self.pes:
            self.run(number, self.mesh(number, **keys))
        self.wait_up()

    def wait_up(self, bridge: str = "blue") -> None:
        for pe in self.pes.values():
            wait_members(pe, bridge=bridge, count=len(self.pes))

    def floods(self, sender: int, *frames: bytes) -> None:
        """Each other site must get these next. By default it is one broadcast."""
        frames = frames or (ethernet(src=station(sender), dst=BROADCAST),)
        self.sites[sender].send(*frames)
        for site in self.sites.keys() - {sender}:
            self.sites[site].expect(*frames)

    def is_quiet(self, what: str = "a frame has come twice, or from a PE") -> None:
        time.sleep(0.2)
        eq({n: site.drain() for n, site in self.sites.items()}, {n: [] for n in self.sites}, what)


class Tally:
    """What `broadcasts` has sent, and how often each site has had each frame."""

    def __init__(self) -> None:
        self.sent = 0
        self.received: Counter[tuple[int, int, int]] = Counter()

    def check_no_loop(self) -> None:
        copies = {key: n for key, n in self.received.items() if n > 1 or key[0] == key[1]}
        eq(list(copies.items())[:5], [], f"{len(copies)} frames (at, from, number) have looped")

    def count(self, receiver: int, sender: int) -> int:
        return sum(key[:2] == (receiver, sender) for key in self.received)


@contextmanager
def broadcasts(sites: dict[int, Port], pause: float = 0.005) -> Iterator[Tally]:
    """Sends numbered broadcasts from each site meanwhile, and counts where they come out."""
    tally, done = Tally(), threading.Event()

    def collect() -> None:
        for number, site in sites.items():
            # A loop would never run dry.
            for _, frame in zip(range(1000), iter(site.poll, None), strict=False):
                tally.received[number, frame[11], int.from_bytes(frame[14:18])] += 1

    def send() -> None:
        while not done.wait(pause):
            payload = tally.sent.to_bytes(4) + pattern(42)
            for number, site in sites.items():
                with suppress(OSError):
                    site.send(ethernet(payload, src=station(number), dst=BROADCAST))
            tally.sent += 1
            collect()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield tally
    finally:
        done.set()
        thread.join()
    time.sleep(0.3)
    collect()
