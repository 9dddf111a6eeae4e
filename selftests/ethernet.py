#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Raw and tagged Ethernet at one PE (RFC 4448, Y.1415).

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import socket

from lib import Edge, case, cases, check, contains, eq, main
from lib.packet import (
    ETH_P_8021AD,
    Label,
    channel_header,
    control_word,
    ethernet,
    fcs32,
    pattern,
    tag,
)

CW = control_word()
FRAME = ethernet()
# Untagged, priority-tagged, single-tagged and double-tagged.
CUSTOMER_TAGS = b"", tag(0, 6), tag(30, 3, 1), tag(40, 2, 1, ETH_P_8021AD) + tag(30, 7)


def sized(size, tags=b""):
    return ethernet(pattern(size - 14 - len(tags), size), tags=tags)


@case
def exact_bytes():
    edge = Edge("ac ac0 tc 5 sequencing both", tunnel="1000")
    edge.change("remote-label 16")
    header = "020000000002 020000000001 8847 003e8aff 00010bff 00000001"
    eq(edge.to_core(FRAME).frame, bytes.fromhex(header) + FRAME)
    eq(edge.to_customer(control_word(1) + FRAME), FRAME)
    stats = edge.pe.link()["stats64"]
    for way in "rx", "tx":
        eq((stats[way]["packets"], stats[way]["bytes"]), (1, len(FRAME)), way)


@case
def any_destination():
    """An address that looks like IP, or like a channel header, is still the customer's."""
    edge = Edge("ac ac0")
    for setting, word in ("on", CW), ("off", b""):
        edge.change(f"control-word {setting}")
        for first in "45", "60", "10", "01", "00", "ff":
            frame = ethernet(dst=f"{first}:00:00:07:00:02")
            eq(edge.to_core(frame).payload, word + frame)
            eq(edge.to_customer(word + frame), frame)


@case
def reserved_bits_are_ignored():
    edge = Edge("ac ac0")
    for word in "0f000000", "00120000", "00c00000", "0fff0000":
        eq(edge.to_customer(bytes.fromhex(word) + FRAME), FRAME, word)


@case
def associated_channel_stays_here():
    edge = Edge("ac ac0")
    edge.inject(channel_header(0x0021) + FRAME, channel_header(0x7FFF) + FRAME)
    edge.inject(channel_header(0x0021) + FRAME, labels=(1, 100))
    edge.inject(channel_header(0x0027) + FRAME, labels=(100, Label(13, ttl=1)))
    eq(edge.to_customer(CW + sized(61)), sized(61))
    edge.change("control-word off")
    edge.inject(FRAME, labels=(Label(100, ttl=1),))
    eq(edge.to_customer(sized(62)), sized(62))
    edge.pe.wait_counters(rx_malformed=0)


@case
def malformed_packets_are_counted():
    edge = Edge("ac ac0")
    whole = CW + FRAME
    truncated = [whole[:size] for size in range(4 + 14)]
    nibbles = [bytes([nibble << 4]) + whole[1:] for nibble in range(2, 16)]
    edge.inject(*truncated, *nibbles)
    edge.inject(whole, labels=(100, 555))
    eq(edge.to_customer(CW + sized(61)), sized(61))
    total = len(truncated) + len(nibbles) + 1
    edge.pe.wait_counters(rx_malformed=total, rx_malformed_nibble=len(nibbles))
    eq(edge.pe.link()["stats64"]["rx"]["errors"], total)
    contains(edge.pe.run("ethtool -S pw0"), f" rx_malformed: {total}\n")


def tagged_edge(service, attachment):
    """`attachment` is how the customer's frames arrive."""
    edge = Edge(f"service {service} {'' if attachment == 'interface' else 'ac ac0'}")
    if attachment == "interface":
        edge.customer = edge.pe.port("pw0")
    if attachment == "plain":
        edge.pe.run("ethtool -K ac0 rxvlan off txvlan off tx-vlan-stag-hw-insert off")
    return edge


def maps(edge, circuit, wire):
    """Both ways, these tags on the circuit are those on the pseudowire."""
    eq(edge.to_core(ethernet(tags=circuit)).payload, CW + ethernet(tags=wire))
    eq(edge.to_customer(CW + ethernet(tags=wire)), ethernet(tags=circuit))


@cases(offload="offload", plain="plain", interface="interface")
def raw_tags(attachment):
    edge = tagged_edge("eth", attachment)
    for tags in CUSTOMER_TAGS:
        maps(edge, tags, tags)
    for protocol, tpid in ("802.1q", 0x8100), ("802.1ad", ETH_P_8021AD):
        edge.change(f"vlan 10 vlan-protocol {protocol}")
        for tags in *CUSTOMER_TAGS, tag(10, 4):
            maps(edge, tag(10, tpid=tpid) + tags, tags)


@cases(offload="offload", plain="plain", interface="interface")
def tagged_tags(attachment):
    edge = tagged_edge("eth-tagged", attachment)
    for tags in CUSTOMER_TAGS:
        maps(edge, tags, tag(0) + tags)
    edge.change("requested-vlan 77")
    maps(edge, b"", tag(77))
    edge.change("vlan 10")
    for tags in CUSTOMER_TAGS:
        maps(edge, tag(10, 5, 1) + tags, tag(77, 5, 1) + tags)
    edge.change("requested-vlan none")
    maps(edge, tag(10, 5, 1), tag(10, 5, 1))
    edge.inject(CW + FRAME)
    eq(edge.to_customer(CW + ethernet(tags=tag(99, 2))), ethernet(tags=tag(10, 2)))
    edge.pe.wait_counters(rx_malformed=1, rx_malformed_untagged=1)


@case
def added_tags_have_the_configured_priority():
    raw = Edge("ac ac0 vlan 10 vlan-priority 5")
    maps(raw, tag(10, 5) + tag(20, 1), tag(20, 1))
    eq(raw.to_core(ethernet(tags=tag(10, 3))).payload, CW + FRAME)
    tagged = Edge("service eth-tagged ac ac0 vlan-priority 7")
    maps(tagged, tag(20, 1), tag(0, 7) + tag(20, 1))
    tagged.change("vlan 10")
    maps(tagged, tag(10, 2), tag(10, 2))


@case
def vlans_share_a_port():
    edge = Edge("ac ac0 vlan 10")
    add = "type pw peer 192.0.2.2 ac ac0"
    edge.pe.ip(
        f"link add pw1 up {add} local-label 110 remote-label 111 vlan 4094",
        f"link add pw2 up {add} local-label 120 remote-label 121 vlan 10 vlan-protocol 802.1ad",
        "link add own link ac0 type vlan id 20",
    )
    edge.pe.silence("own")
    edge.pe.ip("link set own up")
    edge.pe.wait_up("pw2")
    own = edge.pe.port("own")
    edge.customer.send(FRAME, ethernet(tags=tag(11)), ethernet(tags=tag(20), dst="ff" * 6))
    own.expect(ethernet(dst="ff" * 6))
    for outer, label in (tag(10), 100), (tag(4094), 110), (tag(10, tpid=ETH_P_8021AD), 120):
        eq(edge.to_core(ethernet(tags=outer)).labels, [200, label + 1])
        eq(edge.to_customer(CW + FRAME, (label,)), ethernet(tags=outer))
    contains(edge.pe.refused(f"ip link add pw3 {add} vlan 10"), "vlan")
    contains(edge.pe.refused(f"ip link add pw3 {add}"), "ac")


@case
def circuit_is_promiscuous_while_attached():
    edge = Edge("ac ac0")
    eq(edge.pe.link("ac0")["promiscuity"], 1)
    edge.change("ac none")
    eq(edge.pe.link("ac0")["promiscuity"], 0)
    edge.pe.ip("link set pw0 type pw ac ac0", "link del pw0")
    eq(edge.pe.link("ac0")["promiscuity"], 0)


@case
def carrier_follows_the_circuit():
    edge = Edge("ac ac0")
    edge.outside.ip("link set cust0 down")
    edge.pe.wait_down("ac-down")
    eq(edge.pe.info()["local_status"], ["ac-rx-fault", "ac-tx-fault"])
    edge.inject(CW + FRAME)
    edge.pe.wait_counters(rx_down=1)
    edge.outside.ip("link set cust0 up")
    edge.pe.wait_up()
    edge.pe.ip("link set ac0 down")
    edge.pe.wait_down("ac-down")


@case
def capture_shows_both_directions():
    edge = Edge("ac ac0", ipv6=False)
    capture = edge.pe.port("pw0", outgoing=True)
    edge.to_core(sized(61))
    edge.to_customer(CW + sized(62))
    capture.expect(sized(61), sized(62))


@case
def control_protocols():
    edge = Edge("ac ac0")
    pause = ethernet(bytes([0, 1, 255, 255]) + bytes(42), dst="01:80:c2:00:00:01", ethertype=0x8808)
    stp = ethernet(b"\x42\x42\x03" + bytes(43), dst="01:80:c2:00:00:00", ethertype=38)
    lacp = ethernet(dst="01:80:c2:00:00:02", ethertype=0x8809)
    lldp = ethernet(dst="01:80:c2:00:00:0e", ethertype=0x88CC)
    cfm = ethernet(dst="01:80:c2:00:00:35", ethertype=0x8902)
    edge.customer.send(pause)
    edge.inject(CW + pause)
    for frame in stp, lacp, lldp, cfm:
        eq(edge.to_core(frame).payload, CW + frame)
        eq(edge.to_customer(CW + frame), frame)
    edge.change("l2cp discard")
    edge.customer.send(stp, lacp, lldp)
    edge.inject(CW + stp, CW + lacp, CW + lldp)
    eq((edge.to_core(cfm).payload, edge.to_customer(CW + cfm)), (CW + cfm, cfm))
    edge.pe.wait_counters(tx_pause=1, rx_pause=1, tx_l2cp=3, rx_l2cp=3)


@case
def every_size_up_to_the_core_mtu():
    edge = Edge("ac ac0", core_mtu=1500)
    largest = 1500 - 12
    edge.customer.send(*(sized(size) for size in range(60, 1515)), FRAME)
    for size in range(60, largest + 1):
        eq(edge.core.receive()[22:], CW + sized(size))
    eq(edge.sent().payload, CW + FRAME)
    edge.pe.wait_counters(tx_too_big=1514 - largest)

    needed = edge.pe.info()["core_mtu_needed"]
    contains(edge.pe.run("pwctl show pw0"), f"need a core MTU of {needed}")
    edge.pe.ip(f"link set core0 mtu {needed}")
    edge.pe.wait_info(core_mtu=needed)
    eq(edge.to_core(sized(1514)).payload, CW + sized(1514))
    check("Warning" not in edge.pe.run("pwctl show pw0"), "the warning is still shown")


@cases(circuit=("ac ac0", "ac0"), interface=("", "pw0"))
def egress_mtu(arguments, device):
    edge = Edge(arguments)
    edge.pe.ip(f"link set {device} mtu 1400")
    if not arguments:
        edge.customer = edge.pe.port("pw0")
    for tags in CUSTOMER_TAGS:
        largest = sized(14 + len(tags) + 1400, tags)
        edge.inject(CW + largest + b"!")
        eq(edge.to_customer(CW + largest), largest)
    edge.pe.wait_counters(rx_too_big=len(CUSTOMER_TAGS))


@case
def jumbo_frames():
    edge = Edge("ac ac0", ac_mtu=8900)
    eq(edge.to_core(sized(8914)).payload, CW + sized(8914))
    eq(edge.to_customer(CW + sized(8914)), sized(8914))


@case
def fcs_is_retained():
    edge = Edge("ac ac0 fcs on")
    for frame in FRAME, sized(1514), ethernet(tags=tag(30, 3, 1)):
        eq(edge.to_core(frame).payload, CW + frame + fcs32(frame))
        edge.inject(CW + frame + fcs32(frame + b"!"))
        eq(edge.to_customer(CW + frame + fcs32(frame)), frame)
    edge.pe.wait_counters(rx_bad_fcs=3)
    # A far PE would put a frame with its FCS on the wire as it is, so it must not be a runt.
    short = sized(42).ljust(60, b"\0")
    eq(edge.to_core(sized(42)).payload, CW + short + fcs32(short))


@case
def traffic_class():
    edge = Edge("ac ac0 tc inherit")

    def classes(tags):
        return [entry.tc for entry in edge.to_core(ethernet(tags=tags)).entries]

    eq(classes(b""), [0, 0])
    for priority in range(8):
        eq(classes(tag(30, priority) + tag(31, 7 - priority)), [priority] * 2)
    edge.change("tc none tc-map 2,0,1,3,4,5,6,7 vlan 30")
    for priority, expected in enumerate([2, 0, 1, 3, 4, 5, 6, 7]):
        eq(classes(tag(30, priority)), [expected] * 2)


@case
def shared_buffers_are_left_alone():
    """A capture holds the same buffer as the pseudowire, and must see it unchanged."""
    edge = Edge("service eth-tagged ac ac0 vlan 10 requested-vlan 77")
    circuit, core = edge.pe.port("ac0"), edge.pe.port("core0")
    edge.to_core(ethernet(tags=tag(10)))
    edge.to_customer(CW + ethernet(tags=tag(77)))
    circuit.expect(ethernet(tags=tag(10)))
    check(core.receive().endswith(CW + ethernet(tags=tag(77))), "the core's capture has changed")


@case
def interface_carries_ip():
    edge = Edge()
    edge.pe.ip(
        "address add 198.51.100.1/24 dev pw0",
        "neighbour add 198.51.100.2 lladdr 02:00:00:00:0c:02 dev pw0",
    )
    edge.pe.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(pattern(100), ("198.51.100.2", 9))
    check(edge.sent().payload.endswith(pattern(100)), "the datagram did not cross")
    eq(edge.pe.link()["mtu"], 1500)


main()
