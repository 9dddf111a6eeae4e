#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The multipoint service of Y.1415 Appendix I: a full mesh of isolated bridge ports.

 site 1 ---- pe1 ------- pe2 ---- site 2       Each site is a packet socket, and the
               \\         /                     core is one bridge.
                +- pe3 -+
                    |
                  site 3

Each PE runs the manual's commands, and is otherwise as the kernel leaves it.
"""

import json
import re
import select
import socket
import struct
import time

from lib import Namespace, case, code_block, contains, eq, main, veth, wait_for
from lib.packet import ETH_P_IP, checksum, ethernet, mac, pattern, udp
from lib.sites import BROADCAST, station

PES = 1, 2, 3
LLDP = "01:80:c2:00:00:0e"


def recipe(number):
    """That of the manual, with PE 1 and PE `number` swapped."""
    swap = str.maketrans(f"1{number}", f"{number}1")
    pattern = r"(?<=\bpw)\d|(?<=192\.0\.2\.)\d|(?<=label 1)\d\d"
    return re.sub(pattern, lambda found: found[0].translate(swap), code_block("vpls-mesh"))


def mesh():
    outside = Namespace(ipv6=False)
    pes = {number: Namespace() for number in PES}
    lines = ["link add core up mtu 1600 type bridge"]
    for n, pe in pes.items():
        lines += veth(f"site{n}", "eth1", pe), veth(f"pe{n}", "core0", pe, 1600)
        lines.append(f"link set pe{n} master core")
    outside.ip(*lines)
    sites = {n: outside.port(f"site{n}") for n in PES}
    for n, pe in pes.items():
        pe.mpls_input("core0")
        pe.ip("link set core0 up", f"address add 192.0.2.{n}/24 dev core0")
    for n, pe in pes.items():
        pe.run("sh -eu", input=recipe(n))
    for pe in pes.values():
        wait_for(lambda pe=pe: pe.run("bridge link").count("forwarding") == 3, "the bridge")
    return pes, sites


def floods(sites, sender, *frames):
    sites[sender].send(*frames)
    for site in set(PES) - {sender}:
        sites[site].expect(*frames)


@case
def floods_once_and_learns():
    pes, sites = mesh()
    for sender in PES:
        floods(sites, sender, ethernet(src=station(sender), dst=BROADCAST))
    for sender, receiver in (1, 2), (2, 3), (3, 1):
        frame = ethernet(pattern(1500), src=station(sender), dst=station(receiver))
        sites[sender].send(frame)
        sites[receiver].expect(frame)
    for number, pe in pes.items():
        learnt = pe.run("bridge fdb show br br0")
        for far in set(PES) - {number}:
            eq(learnt.count(f"{station(far)} dev pw{far} "), 1)
    eq([site.drain() for site in sites.values()], [[], [], []], "copies came round a loop")


def router_advertisement(to):
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, a) for a in ("fe80::c", "ff02::1"))
    message = struct.pack("!BBHBBHII", 134, 0, 0, 64, 0, 1800, 0, 0)
    total = checksum(addresses + struct.pack("!II", len(message), 58) + message)
    header = struct.pack("!IHBB", 6 << 28, len(message), 58, 255) + addresses
    return ethernet(
        header + message[:2] + total.to_bytes(2) + message[4:], dst=to, ethertype=0x86DD
    )


def arp_request(sender, target):
    addresses = mac(station(1)) + socket.inet_aton(sender) + bytes(6) + socket.inet_aton(target)
    return ethernet(bytes.fromhex("0001080006040001") + addresses, dst=BROADCAST, ethertype=0x0806)


@case
def the_pe_is_no_host_on_the_lan():
    pes, sites = mesh()
    listeners = [pe.socket(socket.AF_INET, socket.SOCK_DGRAM) for pe in pes.values()]
    for listener in listeners:
        listener.bind(("", 9))
    frames = [router_advertisement(to) for to in ("33:33:00:00:00:01", LLDP)]
    for n in PES:
        frames += [arp_request(sender, f"192.0.2.{n}") for sender in ("198.51.100.1", "0.0.0.0")]
        datagram = udp(dst=bytes([192, 0, 2, n]))
        frames += [ethernet(datagram, dst=to, ethertype=ETH_P_IP) for to in (BROADCAST, LLDP)]
    floods(sites, 1, *frames)
    for pe in pes.values():
        eq(pe.run("ip -6 route show default") + pe.run("ip neighbour show dev br0"), "")
        eq([shown["warnings"] for shown in json.loads(pe.run("pwctl show --json"))], [[], []])
    eq(select.select(listeners, [], [], 0)[0], [], "a datagram has reached a PE")
    eq([site.drain() for site in sites.values()], [[], [], []], "a PE has spoken")


@case
def multicast_and_control_protocols_flood():
    _, sites = mesh()
    query = struct.pack("!BBH4s", 0x11, 1, 0, bytes(4))
    query = query[:2] + checksum(query).to_bytes(2) + query[4:]
    header = struct.pack("!BBHIBB", 0x45, 0, 28, 0, 1, 2), bytes([198, 51, 100, 2, 224, 0, 0, 1])
    packet = header[0] + checksum(b"".join(header)).to_bytes(2) + header[1] + query
    floods(sites, 2, ethernet(packet, src=station(2), dst="01:00:5e:00:00:01", ethertype=ETH_P_IP))
    # A snooping bridge heeds the querier once its hosts have had their tenth of a second.
    time.sleep(1)
    stream = udp(dst=bytes([239, 1, 1, 1]))
    floods(sites, 1, ethernet(stream, dst="01:00:5e:01:01:01", ethertype=ETH_P_IP))
    floods(sites, 1, *(ethernet(dst=f"01:80:c2:00:00:{n:02x}") for n in (0, 2, 3, 14, 0x21)))


@case
def a_bridge_as_the_kernel_leaves_it_is_warned_of():
    pe = Namespace()
    pe.ip(
        "link add br0 up type bridge",
        "link add eth1 up master br0 type dummy",
        "link add pw0 up master br0 type pw peer 192.0.2.2",
    )

    def warnings():
        return json.loads(pe.run("pwctl show pw0 --json"))["warnings"]

    contains(" ".join(warnings()), "IPv6 is on br0", "on eth1", "on pw0", "ARP", "IPv4", "snoops")
    for warning in warnings():
        pe.run(warning.rpartition(": ")[2])
    eq(warnings(), [])


main()
