#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Order across CPUs and queues.

             +------- pe -------+
customer ----| ac0   pw0  core0 |==== core      core0 has one queue for each of two CPUs.
             +------------------+
"""

import os
import struct
from collections import defaultdict

from lib import Edge, case, check, eq, main, packet, wait_for
from lib.load import traffic, two_cpus
from lib.packet import control_word, ethernet
from lib.port import SOL_PACKET

PACKET_FANOUT, PACKET_FANOUT_CPU = 18, 2


def sent_through_two_queues(options):
    """What leaves, and how much each queue sent. XPS gives each CPU a queue, and one is slow."""
    edge = Edge(f"ac ac0 {options}", ipv6=False)
    edge.pe.ip(
        "link add core1 up numtxqueues 2 type veth peer name far1 numrxqueues 2",
        "link set far1 up",
        f"link set pw0 type pw dev core1 lladdr {edge.FAR_MAC}",
    )
    edge.pe.tc(
        "qdisc add dev core1 root handle 1: mq",
        "qdisc add dev core1 parent 1:1 netem delay 1ms",
        "qdisc add dev core1 parent 1:2 netem delay 50ms",
    )
    masks = {f"core1/queues/tx-{n}/xps_cpus": f"{1 << cpu:x}" for n, cpu in enumerate(two_cpus())}
    edge.pe.write_sysfs(masks)
    edge.pe.wait_up()
    wire, sent = edge.pe.port("core1", outgoing=True), []
    with traffic((edge.customer, ethernet()), pause=0.001):
        while len(sent) < 1000:
            sent.append(packet.parse_mpls(wire.receive()).payload)
    report = edge.pe.run("tc -s qdisc show dev core1").splitlines()
    _root, *counts = (int(line.split()[3]) for line in report if "Sent" in line)
    return sent, sorted(counts)


@case
def unsequenced_frames_use_every_queue():
    _, counts = sent_through_two_queues("")
    check(counts[0] > 100, f"the queues sent {counts}")


@case
def sequenced_frames_leave_in_order():
    sent, counts = sent_through_two_queues("sequencing both")
    eq([int.from_bytes(payload[2:4]) for payload in sent], list(range(1, 1001)))
    eq(counts[0], 0, "a second queue was used")


@case
def flow_labels_spread_flows_over_the_receivers_cpus():
    edge, cpus = Edge("ac ac0 flow-label both"), two_cpus()
    edge.pe.write_sysfs({"pw0/queues/rx-0/rps_cpus": f"{sum(1 << cpu for cpu in cpus):x}"})
    # Member n of this group hears what CPU n handles.
    ports = [edge.pe.port("pw0") for _ in range(cpus[1] + 1)]
    for port in ports:
        group = struct.pack("HH", os.getpid() & 0xFFFF, PACKET_FANOUT_CPU)
        port.socket.setsockopt(SOL_PACKET, PACKET_FANOUT, group)

    flows, turns = range(1000, 1032), range(10)
    for turn in turns:
        for flow in flows:
            frame = ethernet(struct.pack("!HH42x", flow, turn))
            edge.inject(control_word() + frame, labels=(100, flow))
    heard = defaultdict(list)

    def all_heard():
        for cpu, port in enumerate(ports):
            for frame in port.drain():
                flow, turn = struct.unpack_from("!HH", frame, 14)
                heard[flow].append((cpu, turn))
        return sum(map(len, heard.values())) == len(flows) * len(turns)

    wait_for(all_heard, "every frame")
    for flow, seen in heard.items():
        eq(seen, [(seen[0][0], turn) for turn in turns], f"flow {flow} keeps its CPU and its order")
    eq({seen[0][0] for seen in heard.values()}, set(cpus))


main()
