#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""A sequenced pseudowire coalesces TCP, and still lets no frame overtake another."""

import os
import random
import re
import struct
from collections import Counter

from lib import Edge, cases, check, eq, main
from lib.packet import checksum, control_word, ethernet, tag, udp

SEED = int(os.environ.get("SEED", 1))
SIZE = 200
V4 = bytes([198, 51, 100, 1, 198, 51, 100, 2])
V6 = bytes.fromhex("20010db8".ljust(31, "0") + "1" + "20010db8".ljust(31, "0") + "2")


def tcp(number, payload, port=1, ipv6=False, flow_label=0, options=b"", fragment=0x4000, **link):
    """The segment that follows `number` others."""
    addresses, length = V6 if ipv6 else V4, 20 + len(payload)
    start = struct.pack("!HHIIBBH", port, 80, number * SIZE, 1, 0x50, 0x10, 1000)
    total = checksum(addresses + struct.pack("!HH", 6, length) + start + payload)
    segment = start + struct.pack("!HH", total, 0) + payload
    if ipv6:
        header = struct.pack("!IHBB", 6 << 28 | flow_label, length, 6, 64) + addresses
        return ethernet(header + segment, ethertype=0x86DD, **link)
    size = 20 + len(options)
    header = struct.pack("!BBHHHBB", 0x40 | size // 4, 0, size + length, number, fragment, 64, 6)
    header += struct.pack("!H", checksum(header + addresses + options)) + addresses + options
    return ethernet(header + segment, ethertype=0x0800, **link)


# Each differs from another in one thing that GRO goes by.
FLOWS = [
    {},
    {"port": 2},
    {"src": "02:00:00:00:77:01"},
    {"tags": tag(5)},
    {"tags": tag(5, 3)},
    {"options": bytes([1] * 4)},
    {"fragment": 0x2000},
    {"ipv6": True},
    {"ipv6": True, "flow_label": 7},
    None,
]


def in_runs(count, longest):
    """Frames whose payloads say where in the list they are."""
    choices, frames, sent = random.Random(SEED), [], Counter()
    while len(frames) < count:
        flow = choices.randrange(len(FLOWS))
        for _ in range(choices.randint(1, longest)):
            payload = b"<%6d>" % len(frames) + bytes(SIZE - 8)
            if FLOWS[flow] is None:
                frames.append(ethernet(udp(payload), ethertype=0x0800))
            else:
                frames.append(tcp(sent[flow], payload, **FLOWS[flow]))
            sent[flow] += 1
    return frames[:count]


def places(frame):
    return [int(place) for place in re.findall(rb"<([ \d]{6})>", frame)]


def in_bursts(edge, frames):
    """GRO has only what comes in one round of the receive path to work with."""
    edge.outside.tc("qdisc replace dev far0 root netem slot 300ms 300ms limit 10000")
    edge.inject(*(control_word(number) + frame for number, frame in enumerate(frames, 1)))


def arrivals(port, count):
    found = []
    while sum(map(len, found)) < count:
        found.append(places(port.receive()))
    return found


@cases(
    to_a_circuit=("ac ac0", None),
    captured=("ac ac0", "pw0"),
    cloned_on_the_core=("ac ac0", "core0"),
    to_the_stack=("", "pw0"),
)
def no_flow_overtakes_another(circuit, watched):
    edge = Edge(f"{circuit} sequencing rx", ipv6=False)
    edge.pe.write_sysfs({"pw0/gro_flush_timeout": 50_000_000})
    capture = watched and edge.pe.port(watched)
    in_bursts(edge, in_runs(600, 8))
    found = arrivals(edge.customer if circuit else capture, 600)
    eq([place for frame in found for place in frame], list(range(600)))
    check(len(found) < 550, f"600 segments came as {len(found)} frames")
    edge.pe.wait_counters(rx_backlog_full=0, rx_out_of_order=0)


@cases(segmented_again=("ac0 tso off gso off tx off", 600), with_gro_off=("pw0 gro off", 100))
def the_same_octets_come_out(offloads, count):
    edge = Edge("ac ac0 sequencing rx", ipv6=False)
    edge.pe.run(f"ethtool -K {offloads}")
    frames = in_runs(count, 8)
    in_bursts(edge, frames)
    edge.customer.expect(*frames)


main()
