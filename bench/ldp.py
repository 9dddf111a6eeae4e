#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Times many pseudowires coming up between two pseudowireds, and between two FRRs.

    qemu/run bench/ldp.py [--count N] [--rounds N] [--only ROW] [--linear]

Each pair runs alone, in two namespaces joined by a veth. The clock starts with the signalling
daemons, after zebra is up. In the row "declared" they make the interfaces too, and in "existing"
ip has made them before. It stops when both ends have every pseudowire up: for us the carrier is
on, and for FRR, which programs nothing, ldpd says "up".

With "--only vpls" one PE has a tenth as many instances, each with a VLAN and the same ten peers.
The clock stops when every port of its bridges forwards.
"""

import argparse
import fcntl
import os
import socket
import statistics
import struct
import sys
import time
from array import array
from collections.abc import Callable
from typing import NamedTuple

sys.path.insert(0, os.path.join(os.path.dirname(os.path.abspath(__file__)), "..", "selftests"))

from lib import Namespace, Network, Port, packet, wait_for
from lib.daemons import (
    Daemon,
    Frr,
    declared,
    entry,
    frr_pseudowire,
    frr_speaker,
    resident_kib,
    speaker,
)
from lib.ktap import cleanup
from lib.namespace import SIOCETHTOOL
from lib.sites import Sites, addresses, vpls

ETHTOOL_GLINK = 0x0A
SO_TIMESTAMP = 29
PATIENCE = 900
# How many times as long ten times as many may take
LINEAR = 12


class Result(NamedTuple):
    """Seconds from the daemons' start and from the session's, and one router's peak memory."""

    total: float
    signalling: float
    mebibytes: float


def exists(pe: Namespace, name: str) -> bool:
    """An ioctl on a name that does not would start modprobe."""
    with pe.entered():
        return os.path.exists(f"/proc/sys/net/ipv4/conf/{name}")


def has_carrier(control: socket.socket, name: str) -> bool:
    value = array("I", [ETHTOOL_GLINK, 0])
    fcntl.ioctl(control, SIOCETHTOOL, struct.pack("16sP16x", name.encode(), value.buffer_info()[0]))
    return value[1] == 1


def watch(pe: Namespace) -> Port:
    port = pe.port("core0", protocol=packet.ETH_P_IP)
    port.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
    return port


def finish(start: float, port: Port, processes: Callable[[], list[int]]) -> Result:
    """The session starts with the first TCP segment that carries data."""
    end = time.time()
    while True:
        frame, ancillary, _, _ = port.socket.recvmsg(1 << 16, 256)
        if frame[23] == socket.IPPROTO_TCP and len(frame) > 34 + 4 * (frame[46] >> 4):
            stamp = next(data for level, _, data in ancillary if level == socket.SOL_SOCKET)
            seconds, microseconds = struct.unpack("ll", stamp)
            memory = sum(map(resident_kib, processes())) / 1024
            return Result(end - start, end - seconds - microseconds / 1e6, memory)


def made_by_us(ids: range) -> Result:
    def file(own: int) -> str:
        return speaker(own, *(declared(f"pw{n}", peer=f"192.0.2.{3 - own}", pw_id=n) for n in ids))

    return ours(Network(ipv6=False), ids, [file(1), file(2)])


def made_by_ip(ids: range) -> Result:
    network = Network(ipv6=False)
    for number, pe in enumerate(network.pes, 1):
        lines = [f"link add pw{n} up type pw peer 192.0.2.{3 - number}\n" for n in ids]
        pe.run("ip -batch -", input="".join(lines), timeout=PATIENCE)
    tables = [entry(f"pw{n}", n) for n in ids]
    return ours(network, ids, [speaker(1, *tables), speaker(2, *tables)])


def ours(network: Network, ids: range, files: list[str]) -> Result:
    port, start = watch(network.pe1), time.time()
    daemons = [Daemon(pe, file) for pe, file in zip(network.pes, files, strict=True)]
    for pe in network.pes:
        control = pe.socket(socket.AF_INET, socket.SOCK_DGRAM)
        # They are made in the order of their names.
        last = max(f"pw{n}" for n in ids)
        while not exists(pe, last) and time.time() < start + PATIENCE:
            time.sleep(0.1)
        for n in ids:
            while not has_carrier(control, f"pw{n}"):
                if time.time() > start + PATIENCE:
                    sys.exit(f"pw{n} has not come up")
                time.sleep(0.1)
    return finish(start, port, lambda: [daemons[0].process.pid])


def services(ids: range) -> Result:
    peers, instances = range(2, 12), ids[::10]

    def tables(*far: int) -> list[str]:
        keys = {"peers": addresses(*far)}
        return [vpls(f"v{n}", pw_id=n, ac=[f"eth2.{1 + n // 10}"], **keys) for n in instances]

    net = Sites(1 + len(peers))
    port, start = watch(net.pes[1]), time.time()
    net.run(1, *tables(*peers))
    for peer in peers:
        net.run(peer, *tables(1))
    ports = len(instances) * (1 + len(peers))
    while net.pes[1].run("bridge link", timeout=PATIENCE).count("state forwarding") < ports:
        if time.time() > start + PATIENCE:
            sys.exit("the bridges have not come up")
        # Asking takes time too, so it is done as often whatever the count.
        time.sleep(len(instances) / 100)
    return finish(start, port, lambda: [net.daemons[1].process.pid])


def family(pid: int) -> list[int]:
    with open(f"/proc/{pid}/task/{pid}/children") as children:
        return [pid, *map(int, children.read().split())]


def frr(ids: range) -> Result:
    network = Network(ipv6=False)
    routers = [Frr(pe) for pe in network.pes]
    for router in routers:
        router.wait_for_zebra()
    port, start = watch(network.pe1), time.time()
    pids = [
        router.start("ldpd", frr_speaker(own) + "".join(frr_pseudowire(n, 3 - own) for n in ids))
        for own, router in enumerate(routers, 1)
    ]

    def all_up() -> bool:
        # The cheap question comes first, so that asking does not slow ldpd down.
        talking = routers[0].has_session()
        return talking and all(len(router.circuits_up()) == len(ids) for router in routers)

    wait_for(all_up, "FRR's pseudowires", PATIENCE)
    return finish(start, port, lambda: family(pids[0]))


def is_idle() -> bool:
    def idle_ticks() -> int:
        with open("/proc/stat") as file:
            return int(file.readline().split()[4])

    before = idle_ticks()
    time.sleep(1)
    return idle_ticks() - before > 100 * ((os.cpu_count() or 1) - 0.3)


ROWS = {"declared": made_by_us, "existing": made_by_ip, "vpls": services, "frr": frr}


def report(row: str, count: int, rounds: int) -> float:
    results = []
    for _ in range(rounds):
        with cleanup:
            results.append(ROWS[row](range(1, count + 1)))
        wait_for(is_idle, "the namespaces to be dismantled", PATIENCE)
    total, signalling, memory = map(statistics.median, zip(*results, strict=True))
    print(f"{row:9} {count:6} {total:9.1f} s {signalling:11.1f} s {memory:8.1f} MiB", flush=True)
    return float(total)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000, help="pseudowires (default: 1000)")
    parser.add_argument("--rounds", type=int, default=3, help="take the median (default: 3)")
    parser.add_argument("--only", choices=ROWS, help="measure this row alone")
    parser.add_argument("--linear", action="store_true", help="compare with ten times as many")
    options = parser.parse_args()
    if min(options.count, options.rounds) < 1:
        parser.error("--count and --rounds must be at least 1")
    print("row        count  from start  from session  peak memory")
    if not options.linear:
        for row in [options.only] if options.only else ["declared", "existing", "frr"]:
            report(row, options.count, options.rounds)
        return
    row = options.only or "declared"
    few, many = (report(row, n * options.count, options.rounds) for n in (1, 10))
    print(f"Ten times as many take {many / few:.1f} times as long; the target is {LINEAR}")
    sys.exit(many / few > LINEAR)


if __name__ == "__main__":
    main()
