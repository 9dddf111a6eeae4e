#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""An Ethernet peer that fragments unasked (RFC 4623), and one that sets reserved bits (RFC 4448).

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+

MikroTik's manual leaves open how it numbers and whether it fills Length in, so each way is tried.
"""

import json
import struct
from itertools import count, repeat

from lib import Edge, Network, case, cases, contains, eq, main, run_block
from lib.daemons import Daemon, declared, speaker
from lib.load import balanced_books
from lib.packet import (
    ETH_P_IP,
    ETH_P_MPLS,
    FIRST,
    LAST,
    MIDDLE,
    control_word,
    ethernet,
    fcs32,
    pattern,
    stack,
    tag,
    udp,
)
from lib.tshark import tshark

SMALL = ethernet()
OPAQUE = ethernet(pattern(1500))
ALARM = "unexpected-fragments"


def ipv4(size=1500, seed=0, tags=b""):
    return ethernet(udp(pattern(size - 28, seed)), tags=tags, ethertype=ETH_P_IP)


def ipv6(size=1500):
    header = struct.pack("!IHBB", 6 << 28, size - 40, 59, 64) + pattern(32)
    return ethernet(header + pattern(size - 40), ethertype=0x86DD)


def pppoe(size=1500):
    return ethernet(struct.pack("!HHH", 0x1100, 7, size - 6) + pattern(size - 6), ethertype=0x8864)


def split(frame, numbers, room=600, length=False):
    """The fragments of a frame, padded as an Ethernet core pads them beneath one label."""
    pieces = [frame[start : start + room] for start in range(0, len(frame), room)]
    parts = [FIRST, *[MIDDLE] * (len(pieces) - 2), LAST]
    packets = []
    for part, piece in zip(parts, pieces, strict=True):
        size = len(piece) + 4 if length and len(piece) < 60 else 0
        word = control_word(next(numbers) & 0xFFFF, fragment=part, length=size)
        packets.append((word + piece).ljust(42, b"\0"))
    return packets


def delivers(edge, packets, *frames):
    edge.inject(*packets, control_word() + SMALL)
    edge.customer.expect(*frames, SMALL)


@cases(plain="", sequenced="sequencing rx")
def numbered_fragments_are_dropped(arguments):
    edge, numbers = Edge(f"ac ac0 {arguments}", ipv6=False), count(1)
    delivers(edge, split(OPAQUE, numbers) + split(ipv4(), numbers))
    # The end of a frame may look like a whole one, as in a customer's own tunnel.
    delivers(edge, split(OPAQUE[:600] + ipv4(100), numbers))
    edge.pe.wait_counters(rx_malformed_fragment=8, rx_malformed=8, rx_lost=0, rx_reserved_used=0)
    eq(balanced_books(edge)["to ac"]["dropped"], 8)
    delivers(edge, [control_word(fragment=MIDDLE) + SMALL], SMALL)


@case
def so_are_those_without_a_start_or_numbered_through_zero():
    edge = Edge("ac ac0")
    delivers(edge, split(OPAQUE, count(7))[1:] + split(OPAQUE, count(65535)))
    edge.pe.wait_counters(rx_malformed_fragment=5)


@cases(ipv4=(ipv4(),), tagged=(ipv4(tags=tag(5) + tag(6)),), ipv6=(ipv6(),), pppoe=(pppoe(),))
def unnumbered_fragments_are_told_by_the_inner_length(frame):
    edge = Edge("ac ac0")
    delivers(edge, split(frame, repeat(0)) + split(OPAQUE, repeat(0)))
    edge.pe.wait_counters(rx_malformed_fragment=6)


@case
def reserved_bits_are_no_fragments():
    edge = Edge("ac ac0")
    parts = FIRST, MIDDLE, LAST
    delivers(edge, [control_word(fragment=part) + OPAQUE for part in parts], *[OPAQUE] * 3)
    # With numbers, it takes a frame that is plainly whole to show what the bits are.
    frames = ipv4(28).ljust(60, b"\0"), ipv6(), OPAQUE
    marked = [(part, frame) for part in parts for frame in frames]
    packets = [control_word(n, fragment=part) + frame for n, (part, frame) in enumerate(marked, 1)]
    delivers(edge, packets, *frames * 3)
    edge.pe.wait_counters(rx_reserved_used=12, rx_malformed=0)
    eq(edge.pe.info().get("alarms"), None)


@cases(off="", unnumbered="sequencing both fragment on")
def the_operator_is_told_the_remedy(arguments):
    edge = Edge(f"ac ac0 {arguments}")
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect("pw0: up$")
    delivers(edge, split(ipv4(), repeat(0)))
    monitor.expect(f"pw0: alarm {ALARM} raised$")
    contains(edge.pe.run("pwctl show pw0"), "RFC 4623", "MTU", "rx_malformed_fragment 3")
    contains(
        edge.pe.run("pwctl metrics"),
        f'pw_alarm{{interface="pw0",alarm="{ALARM}"}} 1',
        'pw_rx_malformed_fragment_total{interface="pw0"} 3',
    )
    (warning,) = json.loads(edge.pe.run("pwctl show --json"))[0]["warnings"]
    edge.pe.run(warning.rpartition(": ")[2])
    delivers(edge, split(ipv4(), repeat(0)), ipv4())
    eq(json.loads(edge.pe.run("pwctl show --json"))[0]["warnings"], [])


@cases(plain="", sequenced="sequencing rx", fragmenting="sequencing both fragment on")
def any_numbering_is_reassembled(arguments):
    edge = Edge(f"ac ac0 reassemble on {arguments}")
    frames = ipv4(), OPAQUE, pppoe()
    for numbers in repeat(0), count(0), count(30000), count(60000), count(65534):
        delivers(edge, [packet for frame in frames for packet in split(frame, numbers)], *frames)
    edge.pe.wait_counters(rx_fragments=45, rx_fragment_lost=0, rx_malformed=0)


@case
def whole_frames_are_not_held_up():
    edge = Edge(None)
    run_block(edge.pe, "ethernet-reassemble", eth1="ac0")
    edge.pe.wait_up()
    first, *rest = split(OPAQUE, count(50000))
    delivers(edge, [first, control_word(9) + ipv4(), *rest], ipv4(), OPAQUE)
    # A peer that restarts its numbers loses nothing.
    delivers(edge, split(OPAQUE, count(40000)), OPAQUE)


@case
def the_cores_padding_is_removed():
    edge, numbers = Edge("ac ac0 reassemble on"), count(1)
    for room in 1496, 1513:
        delivers(edge, split(OPAQUE, numbers, room, length=True), OPAQUE)
        delivers(edge, split(ipv4(), numbers, room), ipv4())
    with_trailer = ipv4(1400) + pattern(4)
    delivers(edge, split(with_trailer, numbers, 1410, length=True), with_trailer)
    edge.change("fcs on")
    edge.inject(*split(ipv4() + fcs32(ipv4()), repeat(0), 1500))
    edge.customer.expect(ipv4())


@case
def damaged_frames_are_counted_and_never_delivered():
    edge = Edge("ac ac0 reassemble on")
    a, b = split(OPAQUE, count(1)), split(OPAQUE, count(4))
    delivers(edge, [a[0], a[2], a[0], b[1], b[2], b[0], b[1], b[1], b[2]])
    edge.pe.wait_counters(rx_fragment_lost=9)
    # Without numbers, only the inner length shows a loss.
    a, b = split(ipv4(1300), repeat(0)), split(ipv4(1400, 9), repeat(0))
    delivers(edge, [a[0], a[2], a[0], a[1], b[2], *b], ipv4(1400, 9))
    edge.pe.wait_counters(rx_fragment_lost=14)
    delivers(edge, [*split(ipv4(1501), count(1)), *split(ipv4(3000), count(4)), a[0]])
    edge.pe.wait_counters(rx_too_big=2, rx_fragment_timeout=1)


@case
def we_neither_fragment_nor_number():
    edge = Edge("ac ac0 reassemble on", core_mtu=1500)
    edge.customer.send(OPAQUE)
    eq(edge.to_core(SMALL).payload, control_word() + SMALL)
    edge.pe.wait_counters(tx_too_big=1, tx_fragments=0)


@case
def signalling_leaves_it_on():
    """The far PE offers no fragmentation, and its fragments are forged on its core device."""
    network = Network(customers=True)
    for own, keys in (1, {"reassemble": True}), (2, {}):
        entry = declared("pw0", peer=f"192.0.2.{3 - own}", ac="ac0", pw_id=100, **keys)
        Daemon(network.pes[own - 1], speaker(own, entry))
    network.ce2.ping("198.51.100.1")
    info = network.pe1.info()
    eq((info["reassemble"], info["fragment"], info.get("declined")), (True, False, None))
    customer = network.ce1.port("eth0", protocol=int.from_bytes(OPAQUE[12:14]))
    near, label = network.pe1.link("core0")["address"], stack(info["local_label"])
    packets = split(OPAQUE, count(1))
    network.pe2.port("core0").send(
        *(ethernet(label + packet, dst=near, ethertype=ETH_P_MPLS) for packet in packets)
    )
    customer.expect(OPAQUE)


@case
def tshark_reads_our_fragments_as_we_do():
    """Its Frame Relay dissector is the one that shows these fields of the control word."""
    edge, packets = Edge("ac ac0 reassemble on"), split(OPAQUE, count(1), 750, length=True)
    fields = "pwfr.frag", "pwfr.length", "pwfr.seqno"
    frames = [edge.core_frame(stack(100) + packet) for packet in packets]
    decoded = [[int(row[f], 0) for f in fields] for row in tshark(frames, fields, {100: "pwfr"})]
    # RFC 4623 section 4.1: 1 is the first, 3 is between, and 2 is the last.
    eq(decoded, [[1, 0, 1], [3, 0, 2], [2, 18, 3]])
    delivers(edge, packets, OPAQUE)


main()
