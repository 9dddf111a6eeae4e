#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The control plane at work while two CPUs send frames both ways.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+

The sanitizer kernel runs 1,000 rounds, and any other 100. The harness fails on its reports.
"""

import socket
from contextlib import suppress

from lib import HOST, SANITIZED, Edge, Namespace, Skip, case, check, eq, main, note, veth, wait_for
from lib.load import balanced_books, traffic
from lib.packet import checksum, control_word, ethernet, fcs32, pattern, stack, tag, udp
from lib.rtnetlink import NUMBERS, Links, arguments, bundle

ROUNDS = 1000 if SANITIZED else 100
FRAME = ethernet()
BASE = arguments(peer=socket.inet_aton("192.0.2.2"), local_label=100, remote_label=101)
CHANGES = [
    arguments(remote_label=102, ttl=64),
    arguments(sequencing=3, fragment=1),
    arguments(tunnel_labels=300, tc=5),
    arguments(fragment=0, sequencing=0, flow_label=3),
    arguments(dev="core0", flow_label=0, l2cp=1),
]


def both_ways(edge):
    from_core = edge.core_frame(stack(100) + control_word() + FRAME)
    return traffic((edge.customer, FRAME), (edge.core, from_core))


@case
def create_change_move_delete():
    edge, elsewhere = Edge(None), Namespace()
    here, there = Links(edge.pe), Links(elsewhere)
    with both_ways(edge):
        for number in range(ROUNDS):
            eq(here.add(BASE + arguments(ac="ac0")), 0, here.message)
            eq(here.change(CHANGES[number % len(CHANGES)]), 0, here.message)
            eq(here.move(elsewhere), 0, here.message)
            eq(there.delete(), 0, there.message)
    for port in edge.core, edge.customer:
        check(port.drain(), f"no frame reached {port.device}")
    eq(edge.pe.link("ac0")["promiscuity"], 0)


@case
def a_change_loses_no_frame():
    edge = Edge("ac ac0", ipv6=False)
    links = Links(edge.pe)
    with both_ways(edge):
        for number in range(ROUNDS):
            eq(links.change(CHANGES[number % len(CHANGES)]), 0, links.message)
            if number % (ROUNDS // 10) == 0:
                edge.pe.ip(f"route replace 192.0.2.2/32 encap mpls {200 + number} via 203.0.113.2")
    books = balanced_books(edge)
    note(books)
    for way in books.values():
        check(way["in"] > 0 and way["dropped"] == 0, f"{books}, {edge.pe.counters()}")


@case
def a_change_of_bundle_loses_no_frame_of_a_vlan_that_stays():
    edge, frame = Edge("ac ac0 vlans 10", ipv6=False), ethernet(tags=tag(10))
    links = Links(edge.pe)
    changes = [
        arguments(vlans=bundle(*range(100))),
        arguments(vlans=bundle(10, 4094)),
        arguments(clear=NUMBERS["vlans"]),
        arguments(vlans=bundle(4095)),
    ]
    from_core = edge.core_frame(stack(100) + control_word() + frame)
    with traffic((edge.customer, frame), (edge.core, from_core)):
        for number in range(ROUNDS):
            eq(links.change(changes[number % len(changes)]), 0, links.message)
    books = balanced_books(edge)
    for way in books.values():
        check(way["in"] > 0 and way["dropped"] == 0, f"{books}, {edge.pe.counters()}")


@case
def every_frame_is_accounted_for_while_routes_vanish():
    edge = Edge("ac ac0", ipv6=False)
    with both_ways(edge):
        for _ in range(ROUNDS // 20):
            edge.pe.ip("route del 192.0.2.2/32")
            edge.pe.wait_down("no-route")
            edge.pe.ip("route add 192.0.2.2/32 via 203.0.113.2", "link set pw0 down")
            edge.pe.ip("link set pw0 up")
            edge.pe.wait_up()
    books = balanced_books(edge)
    check(all(way["out"] and way["dropped"] for way in books.values()), f"{books}")


@case
def a_port_is_held_and_let_go_under_load():
    edge = Edge(None)
    links, held = Links(edge.pe), arguments(ac="ac0", link_loss_forwarding=1, hold=5)
    with both_ways(edge):
        for number in range(ROUNDS // 20):
            eq(links.add(BASE + held), 0, links.message)
            edge.pe.wait_info(ac_held=True)
            if number % 2:
                eq(links.change(arguments(clear=NUMBERS["hold"])), 0, links.message)
            eq(links.delete(), 0, links.message)
    check("LOWER_UP" in edge.pe.link("ac0")["flags"], "ac0 was left down")


@case
def circuits_and_core_devices_vanish():
    edge = Edge("ac ac0", ipv6=False)
    edge.pe.ip("link add pw1 up type pw peer 192.0.2.3 local-label 110 remote-label 111")
    with both_ways(edge):
        for number in range(ROUNDS // 20):
            edge.outside.ip(veth("cust1", "ac1", edge.pe), veth("far1", "core1", edge.pe))
            edge.pe.ip(
                "link set ac1 up",
                "link set core1 up",
                f"link set pw1 type pw ac ac1 dev core1 lladdr {edge.FAR_MAC}",
            )
            edge.pe.wait_up("pw1")
            with traffic((edge.outside.port("cust1"), FRAME)):
                first, second = ("ac1", "core1") if number % 2 else ("core1", "ac1")
                edge.pe.ip(f"link set {first} netns {edge.outside}", f"link del {second}")
            edge.pe.wait_down("no-route", "pw1")
            edge.outside.ip(f"link del {first}")
    check(edge.pe.link("pw1")["stats64"]["tx"]["packets"], "pw1 carried nothing")
    eq([way["dropped"] for way in balanced_books(edge).values()], [0, 0], "pw0 was disturbed")


@case
def a_chain_of_pseudowires_cannot_overflow_the_stack():
    """With a qdisc on each, the kernel does not count how deep a frame has gone."""
    edge, names = Edge(None, ipv6=False), [f"pw{n}" for n in range(40)]
    edge.pe.ip(
        *(
            f"link add {name} up type pw local-label {100 + n} remote-label 101"
            f" dev {names[n - 1] if n else 'core0'} lladdr {edge.FAR_MAC}"
            for n, name in enumerate(names)
        )
    )
    edge.pe.tc(*(f"qdisc add dev {name} root pfifo limit 10" for name in names))
    edge.pe.wait_up(names[-1])
    with suppress(OSError):
        edge.pe.port(names[-1]).send(FRAME)
    wait_for(lambda: sum(edge.pe.counters(name)["tx_loop"] for name in names) == 1, "one tx_loop")
    edge.pe.port(names[3]).send(FRAME)
    check(edge.sent().payload.endswith(FRAME), "four deep should work")


def checksummed(datagram):
    """GRO leaves a datagram without a checksum alone."""
    pseudo_header = datagram[12:20] + b"\0\x11" + datagram[24:26]
    return datagram[:26] + checksum(pseudo_header + datagram[20:]).to_bytes(2) + datagram[28:]


@case
def gro_fraglists_are_segmented():
    """Their first segment is the original buffer, which FCS retention then has to grow."""
    edge = Edge("ac ac0 fcs on")
    edge.outside.run("ethtool -K cust0 tso off")
    edge.pe.run("ethtool -K ac0 gro on rx-gro-list on")
    edge.pe.write_sysfs({"ac0/gro_flush_timeout": 100_000_000})
    frames = [
        ethernet(checksummed(udp(pattern(1000, n), ident=n)), ethertype=0x0800) for n in range(30)
    ]
    seen = edge.pe.port("ac0")
    edge.customer.send(*frames)
    for frame in frames:
        eq(edge.sent().payload, control_word() + frame + fcs32(frame))
    check(len(seen.drain()) < len(frames), "nothing was coalesced")


@case
def module_is_reloaded():
    if HOST.run("ip -o link show type pw"):
        raise Skip("this router has pseudowires of its own")
    edge = Edge(None)
    with both_ways(edge):
        for _ in range(ROUNDS // 50):
            edge.pe.ip(f"link add pw0 up type pw {edge.PSEUDOWIRE} ac ac0")
            edge.core.drain()
            edge.sent()
            HOST.run("rmmod pw")
            eq(edge.pe.link("ac0")["promiscuity"], 0)


main()
