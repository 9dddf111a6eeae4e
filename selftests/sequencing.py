#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Sequence numbers (RFC 4385 section 4) and fragmentation (RFC 4623, X.84 section 9.4).

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

from lib import Edge, case, check, eq, main
from lib.packet import (
    FIRST,
    LAST,
    MIDDLE,
    control_word,
    ethernet,
    fcs32,
    pattern,
    q922,
    tag,
    with_length,
)

FRAGMENTING = "ac ac0 sequencing both fragment on"


def numbered(number):
    return ethernet(number.to_bytes(2) + pattern(44))


def delivers(edge, numbers, expected):
    """The last of `numbers` must be one that passes."""
    edge.inject(*(control_word(number) + numbered(number) for number in numbers))
    edge.customer.expect(*map(numbered, expected))


def piece(sequence, part, payload):
    return control_word(sequence, fragment=part) + payload


@case
def numbers_start_at_one():
    edge = Edge("ac ac0")

    def sent(count):
        return [edge.to_core(ethernet()).sequence for _ in range(count)]

    eq(sent(2), [0, 0])
    edge.change("sequencing tx")
    eq(sent(3), [1, 2, 3])
    edge.change("ttl 9")
    eq(sent(1), [4])
    edge.change("remote-label 102")
    eq(sent(2), [1, 2])
    edge.change("restart")
    eq(sent(1), [1])
    edge.change("sequencing rx")
    eq(sent(1), [0])


@case
def late_packets_are_dropped():
    edge = Edge("ac ac0 sequencing rx")
    delivers(edge, [1, 2, 5, 3, 5, 0, 6], [1, 2, 5, 0, 6])
    edge.pe.wait_counters(rx_lost=2, rx_out_of_order=2)


@case
def window_edges_and_wrap():
    edge = Edge("ac ac0 sequencing both resync 0")
    # 32768 ahead is outside the window, but 32768 behind is inside.
    delivers(edge, [32769, 32768, 2, 1], [32768, 1])
    delivers(edge, [30000, 60000, 65535, 1, 65535, 2], [30000, 60000, 65535, 1, 2])
    edge.pe.wait_counters(rx_out_of_order=3)


@case
def restarted_peer_is_followed():
    edge = Edge("ac ac0 sequencing rx")
    delivers(edge, [5000, *range(1, 11)], [5000, 9, 10])
    edge.pe.wait_counters(rx_out_of_order=8, rx_resync=1)
    edge.change("resync 0")
    delivers(edge, [5000, *range(1, 30), 5001], [5000, 5001])
    edge.change("local-label 102")
    eq(edge.to_customer(control_word(1) + numbered(1), (102,)), numbered(1))


@case
def unexpected_numbers_are_counted_and_ignored():
    edge = Edge("ac ac0 sequencing tx")
    delivers(edge, [9, 3, 3, 0], [9, 3, 3, 0])
    edge.pe.wait_counters(rx_unexpected_sequence=3, rx_out_of_order=0)


@case
def misordering_raises_one_alarm():
    edge = Edge("ac ac0 sequencing rx")
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect("pw0: up$")
    delivers(edge, [500, *range(400, 300, -1), 501], [500, 501])
    monitor.expect("pw0: alarm misordering raised$")
    eq(edge.pe.info()["alarms"], ["misordering"])
    delivers(edge, [*range(400, 300, -1), 502], [502])
    monitor.expect("pw0: alarm misordering cleared$")
    eq(monitor.output().count("raised"), 1)


@case
def ethernet_is_fragmented():
    edge = Edge(FRAGMENTING, core_mtu=1500)
    room, number = 1500 - 12, 1
    for size in room, room + 1, 1514:
        frame = ethernet(pattern(size - 14))
        edge.customer.send(frame)
        joined = b""
        for part in [0] if size == room else [FIRST, LAST]:
            sent = edge.sent().payload
            eq(sent[:4], control_word(number, fragment=part))
            check(60 <= len(sent) - 4 <= room, f"a fragment has {len(sent) - 4} octets")
            joined, number = joined + sent[4:], number + 1
        eq(joined, frame)
    edge.pe.wait_counters(tx_too_big=0)


@case
def tags_and_fcs_are_fragmented_with_the_frame():
    edge = Edge(f"{FRAGMENTING} fcs on", core_mtu=600)
    frame = ethernet(pattern(1500), tags=tag(30, 3, 1))
    edge.customer.send(frame)
    pieces = [edge.sent().payload for _ in range(3)]
    eq([sent[1] for sent in pieces], [FIRST, MIDDLE, LAST])
    eq(b"".join(sent[4:] for sent in pieces), frame + fcs32(frame))
    edge.inject(*pieces)
    edge.customer.expect(frame)


@case
def a_gap_discards_the_partial_frame():
    edge = Edge(FRAGMENTING)
    frame, other = ethernet(pattern(286)), ethernet(pattern(286, 7))
    a, b, c = frame[:100], frame[100:200], frame[200:]
    for start, damaged in (
        (1, [(0, FIRST, a), (2, LAST, c)]),
        (11, [(1, MIDDLE, b), (2, LAST, c)]),
        (21, [(0, FIRST, a), (1, MIDDLE, b)]),
        (31, [(0, FIRST, a), (2, LAST, c), (1, MIDDLE, b)]),
    ):
        edge.inject(*(piece(start + offset, part, data) for offset, part, data in damaged))
        edge.inject(piece(start + 3, FIRST, other[:150]), piece(start + 4, LAST, other[150:]))
        edge.customer.expect(other)
    edge.pe.wait_counters(rx_fragment_lost=8, rx_out_of_order=1)
    # A duplicate does no harm, but fragments without numbers cannot be trusted.
    edge.inject(piece(0, FIRST, other[:150]), piece(0, LAST, other[150:]))
    edge.inject(piece(36, FIRST, a), piece(37, MIDDLE, b), piece(37, MIDDLE, b), piece(38, LAST, c))
    edge.customer.expect(frame)


@case
def reassembly_is_bounded():
    edge = Edge(FRAGMENTING)
    frame = ethernet(pattern(1500))
    edge.inject(piece(1, FIRST, frame[:1000]), *(piece(n, MIDDLE, frame) for n in range(2, 50)))
    edge.inject(piece(50, LAST, frame[1000:]), piece(51, FIRST, frame[:1000]))
    edge.pe.wait_counters(rx_too_big=1, rx_fragment_timeout=1)
    edge.inject(piece(52, LAST, frame[1000:]))
    delivers(edge, [53], [53])


@case
def frame_relay_is_fragmented():
    edge = Edge(f"service fr dlci 100 {FRAGMENTING}", core_mtu=112, hdlc=True)
    data = pattern(220)
    edge.customer.send(q922(100, de=1) + data)
    words = "02400001", "02c00002", "02980003"
    for word, start in zip(words, range(0, 220, 100), strict=True):
        eq(edge.sent().payload, bytes.fromhex(word) + data[start : start + 100])

    # The numbers wrap, the flags are ORed, and the last fragment is padded. An unfragmented
    # packet takes the window there, and that gap sets FECN for a while: so it is set anyway.
    edge.inject(*(with_length(b"!", number) for number in (30000, 60000, 65533)))
    edge.inject(
        with_length(data[:100], 65534, flags=0x09, fragment=FIRST),
        with_length(data[100:200], 65535, flags=0x04, fragment=MIDDLE),
        with_length(data[200:], 1, flags=0x02, fragment=LAST) + bytes(22),
    )
    frames = [edge.customer.receive() for _ in range(4)]
    eq(frames[3], q922(100, cr=1, fecn=1, becn=1, de=1) + data)


@case
def frame_relay_fragments_start_at_any_number():
    edge = Edge(f"service fr dlci 100 {FRAGMENTING}", hdlc=True)
    data = pattern(200)
    for number in 50000, 40000, 50002:
        edge.inject(piece(number, FIRST, data[:100]), piece(number + 1, LAST, data[100:]))
    edge.customer.expect(*[q922(100) + data] * 2)
    edge.pe.wait_counters(rx_lost=0, rx_out_of_order=2)


@case
def port_mode_is_fragmented():
    edge = Edge(f"service hdlc {FRAGMENTING}", core_mtu=1500, hdlc=True)
    edge.customer.send(pattern(1500))
    pieces = [edge.sent().payload for _ in range(2)]
    eq(pieces[1], with_length(pattern(1500)[1488:], 2, fragment=LAST))
    edge.inject(pieces[0], pieces[1] + bytes(30))
    edge.customer.expect(pattern(1500))


main()
