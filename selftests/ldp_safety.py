#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Signalled pseudowires reach the right customer, or say why they do not.

                            b2
                             |
a1 ---- pe1 --------------- pe2 --------------- pe3 ---- a3
     192.0.2.1           192.0.2.2           192.0.2.3
        203.0.113.1     .2       .5             .6

pe1 reaches pe3 with label 203, and pe3 reaches pe1 with 201; pe2 pops both.
"""

import signal
import socket
import time

from lib import (
    TIMEOUT,
    Namespace,
    Network,
    case,
    cases,
    check,
    contains,
    eq,
    ldp_peer,
    main,
    packet,
    veth,
    wait_for,
)
from lib.daemons import Daemon, Frr, entry, frr_pseudowire, frr_speaker, speaker
from lib.ldp_peer import Peer, item, message

ADDRESS, ADDRESS_LIST, MAC_FLUSH = 0x0300, 0x0101, 0xC406
PW0 = entry("pw0", 100)
TO_PE3 = "route replace 192.0.2.3/32 {} via 203.0.113.2 src 192.0.2.1"


class Chain:
    def __init__(self):
        self.pe1, self.pe2, self.pe3 = self.pes = [Namespace(ipv6=False) for _ in range(3)]
        sites = Namespace(ipv6=False)
        self.pe2.ip(veth("west", "core0", self.pe1, 9000), veth("east", "core0", self.pe3, 9000))
        self.pe2.ip("address add 203.0.113.2/30 dev west", "address add 203.0.113.5/30 dev east")
        for number, (pe, site) in enumerate(zip(self.pes, ("a1", "b2", "a3"), strict=True), 1):
            sites.ip(veth(site, "ac0", pe))
            pe.ip("link set lo up", "link set ac0 up", f"address add 192.0.2.{number}/32 dev lo")
        for pe, own, host, far, hop in (self.pe1, 1, 1, 3, 2), (self.pe3, 3, 6, 1, 5):
            pe.mpls_input("core0")
            via = f"via 203.0.113.{hop} src 192.0.2.{own}"
            pe.ip(
                "link set core0 up",
                f"address add 203.0.113.{host}/30 dev core0",
                f"route add 192.0.2.2/32 {via}",
                f"route add 192.0.2.{far}/32 encap mpls 20{far} {via}",
            )
        self.pe2.ip("route add 192.0.2.1 via 203.0.113.1", "route add 192.0.2.3 via 203.0.113.6")
        self.pe2.sysctl("net.ipv4.ip_forward", 1)
        self.pe2.mpls_input("west", "east")
        self.pe2.label_routes("add 201 via inet 203.0.113.1", "add 203 via inet 203.0.113.6")
        self.a1, self.b2, self.a3 = (sites.port(site) for site in ("a1", "b2", "a3"))


def add(pe, peer, arguments="", name="pw0"):
    pe.ip(f"link add {name} up type pw peer 192.0.2.{peer} {arguments}")


def frame(number):
    return packet.ethernet(bytes([number]) * 50)


@case
def a_route_that_loses_its_label():
    """pe2 has for customer B the very label that pe3 has for A."""
    net = Chain()
    add(net.pe1, 3, "ac ac0")
    add(net.pe3, 1, "ac ac0 local-label 500")
    add(net.pe2, 3, "ac ac0 local-label 500 remote-label 501")
    daemon = Daemon(net.pe1, speaker(1, PW0))
    Daemon(net.pe3, speaker(3, PW0))
    for pe in net.pes:
        pe.wait_up()
    net.a1.send(frame(1))
    net.a3.expect(frame(1))

    # The module must not need the daemon for this.
    daemon.process.send_signal(signal.SIGSTOP)
    net.pe1.ip(TO_PE3.format(""))
    net.a1.send(frame(2))
    eq(net.b2.poll(1), None, "customer B has A's frame")
    net.pe1.wait_down("no-tunnel")
    daemon.process.send_signal(signal.SIGCONT)
    net.a1.send(frame(3))
    net.pe3.wait_down("remote-fault")
    net.pe1.ip(TO_PE3.format("encap mpls 203"))
    for pe in net.pes:
        pe.wait_up()
    net.a1.send(frame(4))
    while net.a3.receive() != frame(4):
        pass
    eq(net.b2.drain(), [])


@case
def addresses_that_come_and_go():
    """The peer has more of them on our link than the module is given."""
    network = Network()
    pe1, pe2 = network.pes
    pe1.ip("address add 10.0.0.1/16 dev core0")
    pe2.ip(*(f"address add 10.0.{n // 200}.{n % 200 + 2}/16 dev core0" for n in range(1200)))
    for number, pe in enumerate(network.pes, 1):
        add(pe, 3 - number)
        Daemon(pe, speaker(number, PW0))
    pe1.wait_up()
    mac = pe2.link("core0")["address"]
    pe1.ip(f"neighbour add 10.0.9.9 lladdr {mac} dev core0")
    pe1.ip("route replace 192.0.2.2/32 via 10.0.9.9 src 192.0.2.1")
    pe1.wait_down("no-tunnel")
    for verb, reason in ("add", None), ("del", "no-tunnel"):
        pe2.ip(f"address {verb} 10.0.9.9/16 dev core0")
        pe1.wait_down(reason)


@case
def link_local_gateways():
    """Over IPv6 the peer advertises them. Over IPv4 it cannot, and they are taken on trust."""
    network = Network()
    daemons = []
    for own, pe in enumerate(network.pes, 1):
        pe.ip(
            f"address add fe80::{own}/64 dev core0 nodad",
            f"address add 2001:db8::{own}/128 dev lo",
            f"route add 2001:db8::{3 - own} via fe80::{3 - own} dev core0",
            f"route replace 192.0.2.{3 - own} via inet6 fe80::{3 - own} dev core0",
        )
        add(pe, 3 - own)
        daemons.append(Daemon(pe, speaker(own, PW0)))
    network.pe1.wait_up()
    for own, daemon in enumerate(daemons, 1):
        daemon.namespace.ip(f"link set pw0 type pw peer 2001:db8::{3 - own}")
        daemon.reload(speaker(own, f'transport-address = "2001:db8::{own}"\n', PW0))
    wait_for(lambda: "fe80::2" in network.pe1.info().get("learnt_addresses", []), "the gateway")
    network.pe1.wait_up()
    network.pe1.ip("route replace 2001:db8::2 via fe80::9 dev core0")
    network.pe1.wait_down("no-tunnel")


def scripted(network, arguments=""):
    network.pe1.ip(f"link add pw0 up {arguments} type pw peer 192.0.2.2")
    Daemon(network.pe1, speaker(1, PW0))
    wait_for(lambda: "no hello" in network.pe1.info().get("detail", ""), "the daemon")
    peer = Peer(network.pe2, "192.0.2.2")
    peer.establish()
    return peer


def address_list(*addresses):
    return item(ADDRESS_LIST, b"\0\1" + b"".join(map(socket.inet_aton, addresses)))


@case
def a_peer_that_names_only_its_transport_address():
    network = Network()
    peer = scripted(network)
    peer.send(message(ADDRESS, address_list("192.0.2.2")), ldp_peer.mapping(100, 500))
    network.pe1.wait_up()
    eq(peer.expect(ADDRESS)[ADDRESS_LIST], address_list("192.0.2.1", "203.0.113.1")[4:])
    peer.send(message(ADDRESS, address_list("198.51.100.9")))
    network.pe1.wait_down("no-tunnel")


@case
def a_negative_mac_flush():
    network = Network(customers=True)
    pe = network.pe1
    pe.ip("link add br0 up type bridge", "link set ac0 master br0")
    peer = scripted(network, "master br0")
    peer.send(ldp_peer.mapping(100, 500))
    wait_for(lambda: "state forwarding" in pe.run("bridge link show dev pw0"), "the port")
    theirs, ours = "02:00:00:00:aa:00", "02:00:00:00:aa:01"
    for mac, port in (theirs, "pw0"), (ours, "ac0"):
        pe.run(f"bridge fdb add {mac} dev {port} master dynamic")
    tlvs = ldp_peer.fec(100), item(ldp_peer.MAC_LIST), item(MAC_FLUSH, b"\x40")
    peer.send(message(ldp_peer.ADDRESS_WITHDRAW, *tlvs))
    wait_for(lambda: theirs not in pe.run("bridge fdb show br br0"), "the bridge to forget")
    contains(pe.run("bridge fdb show br br0"), ours)


@cases(at_once=(0,), after_retransmissions=(15,))
def the_passive_peer_reboots(seconds):
    """Its last words are lost, and so is what we send while it is away."""
    network = Network()
    pe1, pe2 = network.pes
    daemons = []
    for number, pe in enumerate(network.pes, 1):
        add(pe, 3 - number)
        daemons.append(Daemon(pe, speaker(number, PW0)))
    pe2.wait_up()
    pe1.ip("route replace blackhole 192.0.2.2/32")
    daemons[0].process.stop()
    pe1.run("ss --kill --tcp state all sport 646")
    if seconds:
        pe2.ip("link set pw0 down", "link set pw0 up")
        time.sleep(seconds)
    pe1.ip("route replace 192.0.2.2/32 via 203.0.113.2 src 192.0.2.1")
    daemons[0].start()
    pe1.wait_up(timeout=8)


@case
def adjacent_to_frr():
    network = Network()
    pe = network.pe1
    Frr(network.pe2).start("ldpd", frr_speaker(2) + frr_pseudowire(100, peer=1))
    add(pe, 2)
    Daemon(pe, speaker(1, PW0))
    pe.wait_up(timeout=4 * TIMEOUT)
    eq(pe.info().get("learnt_addresses"), ["192.0.2.2", "203.0.113.2"])


@case
def beside_frr_a_tunnel_router_is_not_told_our_addresses():
    network = Network()
    network.pe1.ip("address add 192.0.2.11/32 dev lo")
    peer = scripted(network)
    peer.send(
        message(ldp_peer.MAPPING, item(ldp_peer.FEC, b"\2\0\1\x08\x0a"), item(0x200, bytes(4)))
    )
    Frr(network.pe1).start("ldpd", frr_speaker(11))
    peer.tcp.settimeout(4 * TIMEOUT)
    withdrawn = peer.expect(ldp_peer.ADDRESS_WITHDRAW)[ADDRESS_LIST]
    eq(withdrawn, address_list("192.0.2.11", "203.0.113.1")[4:])


@case
def following_frr():
    """FRR on pe1 signals with FRR on pe3, and then with FRR on the adjacent pe2."""
    net = Chain()
    pe = net.pe1
    for number, peers in (1, (2, 3)), (2, (1,)), (3, (1,)):
        members = (frr_pseudowire(number + peer, peer, instance="mtu 9000") for peer in peers)
        Frr(net.pes[number - 1]).start("ldpd", frr_speaker(number) + "".join(members))
    add(pe, 2, name="mpw3")
    add(pe, 3, name="mpw4")
    Daemon(pe, 'follow = "frr"')

    def has(name, key):
        return wait_for(lambda: pe.info(name).get(key), f"{name}'s {key}", 4 * TIMEOUT)

    has("mpw4", "learnt_addresses")
    pe.wait_up("mpw4")
    contains(" ".join(pe.run("pwctl show mpw4").split()), "mtu 9000, but this interface has 1500")
    pe.ip(TO_PE3.format(""))
    pe.wait_down("no-tunnel", "mpw4")

    check("203.0.113.2" in has("mpw3", "learnt_addresses"), "the adjacent peer is not known")
    pe.ip(TO_PE3.format("encap mpls 203"))
    for peer, reason in ("192.0.2.3", "peer-mismatch"), ("203.0.113.2", None):
        pe.ip(f"link set mpw3 type pw peer {peer}")
        pe.wait_down(reason, "mpw3")


main()
