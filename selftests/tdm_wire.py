#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""TDM pseudowires at one PE: exact packets, play-out, faults and configuration.

                  +---------- pe ----------+
   customer ------| ac0    pw0       core0 |------ core: this test is the far PE
                  +---------|--------------+
                    circuit: a packet socket

Packets hold 32 ms and buffers 500 ms wherever that is no part of the case, so that neither a slow
machine nor a busy one changes the result.
"""

import errno
import socket
import struct
import time

from lib import HOST, Edge, Port, case, cases, check, contains, eq, main, packet, tshark, wait_for

L, R = 0x08, 0x04
ALL_ONES = b"\xff"
SIZE = 256
SLOW = f"service cesopsn timeslots 1 payload-size {SIZE} jitter-buffer 500"


class Tdm(Edge):
    """An edge with a packet socket on its circuit."""

    def __init__(self, arguments: str = SLOW) -> None:
        super().__init__(arguments, hdlc="ac0" in arguments)
        self.circuit: Port = self.pe.port("pw0")

    def sent_with(self, mask: int, flags: int) -> packet.Mpls:
        """The next packet that has these flags."""
        deadline = time.monotonic() + 60
        while (sent := self.sent()).payload[0] & mask != flags:
            check(time.monotonic() < deadline, f"no packet has {flags:#x} in {mask:#x}")
        return sent


def payload(number: int) -> bytes:
    return packet.pattern(SIZE, number)


def data(number: int, flags: int = 0) -> bytes:
    return packet.control_word(number % 65536, flags=flags) + payload(number)


def consecutive(packets: list[packet.Mpls]) -> None:
    first = packets[0].sequence
    expected = [(first + index) % 65536 for index in range(len(packets))]
    eq([sent.sequence for sent in packets], expected, "sequence numbers")


@case
def input_of_any_size_is_cut_into_payloads():
    edge = Tdm("service satop-e1 jitter-buffer 500")
    stream = packet.pattern(8 * 256)
    edge.circuit.send(stream[:1], stream[1:300], stream[300:1800], stream[1800:])
    sent = [edge.sent() for _ in range(12)]
    eq(sent[0].labels, [200, 101])
    consecutive(sent)
    eq([each.payload[:2] for each in sent[:8]], [bytes(2)] * 8)
    eq(b"".join(each.payload[4:] for each in sent[:8]), stream)
    eq([(each.payload[0] & ~R, each.payload[4:]) for each in sent[8:]], [(L, ALL_ONES * 256)] * 4)


@case
def a_failed_input_is_reported_at_the_packet_rate():
    edge = Tdm()
    start = time.monotonic()
    edge.circuit.send(payload(0))
    wait_for(lambda: edge.pe.counters()["tx_local_fault"] >= 60, "60 packets with L")
    check(time.monotonic() - start >= 60 * 0.032, "packets came faster than the line rate")

    def keeps_up() -> bool:
        due = (time.monotonic() - start) / 0.032
        return edge.pe.counters()["tx_local_fault"] >= 0.9 * due

    wait_for(keeps_up, "the packet rate")
    edge.circuit.send(payload(1))
    eq([edge.sent_with(L, 0).payload[4:] for _ in range(2)], [payload(0), payload(1)])


@case
def input_far_ahead_is_refused_whole_and_none_is_lost():
    edge = Tdm()
    accepted = 0
    try:
        for accepted in range(10000):
            edge.circuit.send(payload(accepted))
    except OSError as error:
        eq(error.errno, errno.ENOBUFS)
    check(16 < accepted < 9999, f"{accepted} payloads were accepted")
    for number in range(accepted):
        eq(edge.sent().payload[4:], payload(number))
    check(edge.sent().payload[0] & L, "the refused payload was sent")
    edge.pe.wait_counters(tx_overflow=1)


@case
def play_out_reorders_drops_copies_and_fills_gaps():
    edge = Tdm(f"{SLOW} idle-code 213")
    first = 65532
    edge.inject(*(data(first + number) for number in (0, 2, 1, 3, 3, 6, 4, 8)))
    filler = b"\xd5" * SIZE
    edge.circuit.expect(*(filler if n in (5, 7) else payload(first + n) for n in range(9)))
    edge.inject(data(first + 5))
    edge.pe.wait_counters(
        rx_lost=2, rx_reordered=2, rx_duplicate=1, rx_late=1, rx_out_of_order=2, rx_slips=0
    )
    contains(edge.pe.run("pwctl show pw0"), "2 lost, 1 late, 2 reordered", "centred on 500 ms")


@case
def bad_packets_are_counted_and_shift_nothing():
    edge = Tdm(f"{SLOW} rtp on rtp-peer-pt 100 rtp-peer-ssrc 7")

    def rtp(number: int, kind: int = 100, ssrc: int = 7, flags: int = 0) -> bytes:
        header = struct.pack("!BBHII", 0x80, kind, number, 256 * number, ssrc)
        return packet.control_word(number, flags=flags) + header + payload(number)

    bad = rtp(1)[:-1], rtp(2) + b"x", rtp(3, kind=101), rtp(4, ssrc=8), rtp(5, flags=1), b"\0\0"
    edge.inject(rtp(0), *bad, rtp(6))
    edge.circuit.expect(payload(0), *[ALL_ONES * SIZE] * 5, payload(6))
    edge.pe.wait_counters(rx_malformed=5, rx_malformed_type=2, rx_stray=1, rx_slips=0)


@cases(
    satop=("satop-t1 payload-size 32", b"", 32),
    cesopsn=("cesopsn timeslots 1 payload-size 16", b"", 16),
    aal2=("tdmoip-aal2 timeslots 1 aal2-duration 20", bytes.fromhex("10 4c 00"), 20),
)
def padding_by_the_core_is_removed(service: str, header: bytes, size: int):
    edge = Tdm(f"service {service} jitter-buffer 1")
    short = packet.with_length(header + packet.pattern(size), 9)
    edge.inject(short.ljust(46, b"\xee"))
    edge.circuit.expect(packet.pattern(size))


@case
def faults_are_played_as_ais_and_answered_with_r():
    edge = Tdm("service satop-e1 payload-size 8192 jitter-buffer 500 idle-code 0 loss-enter 3")
    monitor = edge.pe.spawn("ip -d monitor link")
    good = packet.pattern(8192)
    word = packet.control_word
    edge.inject(word(1, flags=R) + good, word(2, flags=L) + good, word(3, flags=L, length=4))
    ais, idle = ALL_ONES * 8192, bytes(8192)
    edge.circuit.expect(good, ais, ais, idle, idle, ais)
    edge.sent_with(L | R, L | R)
    edge.pe.wait_counters(rx_remote_fault=2, rx_remote_loss=1)
    monitor.expect("packet-loss")
    wait_for(lambda: edge.pe.info()["alarms"] == ["packet-loss", "input-loss"], "both alarms")
    edge.core.drain()
    edge.inject(*(word(30000 + number) + good for number in range(12)))
    edge.sent_with(R, 0)


@case
def a_restarted_peer_is_followed():
    edge = Tdm(f"{SLOW} resync 2")
    edge.inject(data(0), data(1), *(data(40000 + number) for number in range(4)))
    edge.circuit.expect(payload(0), payload(1), *(payload(40000 + n) for n in range(1, 4)))
    edge.pe.wait_counters(rx_resync=1, rx_slips=1, rx_out_of_order=1)


@case
def an_attachment_circuit_carries_the_stream_and_its_fault():
    edge = Tdm(f"{SLOW} ac ac0")
    edge.customer.send(payload(0)[:100], payload(0)[100:])
    eq(edge.sent().payload[4:], payload(0))
    edge.inject(data(7))
    edge.customer.expect(payload(7), ALL_ONES * SIZE)

    edge.outside.ip("link set cust0 down")
    edge.pe.ip("link set pw0 down", "link set pw0 up")
    edge.pe.wait_down("ac-down")
    edge.core.drain()
    sent = [edge.sent() for _ in range(5)]
    consecutive(sent)
    check(all(each.payload[0] & L for each in sent), "L is not set")


@case
def other_changes_do_not_disturb_the_stream():
    edge = Tdm()
    edge.inject(*map(data, range(14)))
    edge.circuit.send(*map(payload, range(40)))
    edge.change("ttl 9 tc 5 resync 3 jitter-buffer 500")
    sent = [edge.sent() for _ in range(40)]
    eq([each.payload[4:] for each in sent], list(map(payload, range(40))))
    while sent[-1].entries[-1] != packet.Label(101, 5, 9):
        sent.append(edge.sent())
    consecutive(sent)
    edge.circuit.expect(*map(payload, range(14)))

    edge.change("payload-size 100")
    edge.circuit.send(payload(0))
    eq(edge.sent_with(L, 0).payload[4:], payload(0)[:100])


def timer_runs() -> bool:
    with open("/proc/timer_list", encoding="ascii") as timers:
        return "[pw]" in timers.read()


@case
def idle_down_and_deleted_circuits_cost_no_timer():
    edge = Tdm()
    for stop in "link set pw0 down", "link delete pw0":
        edge.pe.ip("link set pw0 up")
        edge.pe.wait_up()
        wait_for(lambda: not timer_runs(), "the timer to stop")
        edge.inject(data(0))
        wait_for(timer_runs, "the timer to start")
        edge.pe.ip(stop)
        wait_for(lambda: not timer_runs(), "the timer to stop")


@case
def many_circuits_each_keep_their_own_stream():
    edge = Tdm()
    labels = range(1000, 1040)
    add = "link add pw{0} up type pw peer 192.0.2.2 local-label {0} remote-label {0} {1}"
    edge.pe.ip(*(add.format(label, SLOW) for label in labels))
    edge.pe.wait_up(f"pw{labels[-1]}")
    circuits = {label: edge.pe.port(f"pw{label}") for label in labels}
    for label in labels:
        edge.inject(data(label), data(label + 1), labels=(label,))
    edge.pe.ip(*(f"link delete pw{label}" for label in labels[::8]))
    for label in set(labels) - set(labels[::8]):
        circuits[label].expect(payload(label), payload(label + 1), ALL_ONES * SIZE)


@case
def unloading_stops_running_circuits():
    edge = Tdm("service satop-e1 payload-size 128")
    edge.circuit.send(payload(0))
    edge.sent_with(L, L)
    HOST.run("rmmod pw")
    check(not timer_runs(), "the timer outlives the module")
    contains(edge.pe.refused("ip link show pw0"), "does not exist")


@case
def a_circuit_looped_to_itself_echoes():
    edge = Tdm()
    edge.pe.tc(
        "qdisc add dev pw0 clsact",
        "filter add dev pw0 ingress matchall action mirred egress redirect dev pw0",
    )
    edge.inject(*map(data, range(3)))
    eq([edge.sent_with(L, 0).payload[4:] for _ in range(3)], list(map(payload, range(3))))


@case
def tshark_decodes_satop_and_cesopsn():
    edge = Tdm("service satop-e1 payload-size 1024 jitter-buffer 500")
    edge.circuit.send(packet.pattern(1024))
    satop = [edge.sent(), edge.sent_with(L | R, L | R)]
    edge.pe.ip(
        "link delete pw0",
        "link add pw1 up type pw peer 192.0.2.2 local-label 102 remote-label 103"
        " service cesopsn timeslots 2 payload-size 16 jitter-buffer 500",
    )
    edge.pe.wait_up("pw1")
    edge.core.drain()
    remote_alarm = 0x0501
    edge.pe.socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(bytes(16), ("pw1", remote_alarm))
    cesopsn = edge.sent()
    edge.pe.ip("link delete pw1")

    fields = [f"pwsatop.cw.{name}" for name in ("lbit", "rbit", "length", "seqno")]
    fields += [f"pwcesopsn.cw.{name}" for name in ("lm", "length", "seqno")]
    fields += ["pwsatop.payload.len", "pwcesopsn.payload.len", "_ws.expert.message"]
    frames = [sent.frame for sent in (*satop, cesopsn)]
    rows = tshark(frames, fields, {101: "pwsatopcw", 103: "pwcesopsn"})
    eq(
        [[value for value in row.values() if value] for row in rows],
        [
            ["0", "0", "0", str(satop[0].sequence), "1024"],
            ["1", "1", "0", str(satop[1].sequence), "1024"],
            ["0x02", "20", str(cesopsn.sequence), "16"],
        ],
    )


@case
def forbidden_parameters_are_refused_by_name_and_change_nothing():
    edge = Tdm("service cesopsn-cas timeslots 4")
    before = edge.pe.info()
    defaults = {"payload_size": 64, "jitter_buffer": 5, "trunk": "e1", "clock": "local"}
    eq({name: before[name] for name in defaults}, defaults)
    for arguments in (
        "payload-size 30",
        "payload-size 24",
        "timeslots 31",
        "control-word off",
        "clock differential",
        "cells 2",
    ):
        contains(edge.pe.refused(f"ip link set pw0 type pw {arguments}"), arguments.split()[0])
    eq(edge.pe.info(), before)


main()
