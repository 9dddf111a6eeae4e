#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""`vlans` and `inner-vlan`: whose each frame is, in both directions.

             +------- pe -------+
customer ----| ac0   pwN  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import errno
import json
import socket
import struct

from lib import Edge, Network, case, check, contains, eq, main, run_block
from lib.bulk import damaged, transfer
from lib.packet import ETH_P_8021AD, control_word, ethernet, fcs32, pattern, stack, tag
from lib.rtnetlink import Links, arguments, bundle

FRAME = ethernet()
SOL_PACKET, PACKET_VNET_HDR, NEEDS_CHECKSUM = 263, 15, 1


def s_tag(vlan, priority=0):
    return tag(vlan, priority, tpid=ETH_P_8021AD)


def add(number, circuit):
    """pwN receives on label 100 + 2N, and sends the next."""
    labels = f"local-label {100 + 2 * number} remote-label {101 + 2 * number}"
    return f"link add pw{number} up type pw peer 192.0.2.2 {labels} ac ac0 {circuit}"


def port_of(*circuits):
    edge = Edge(None, ipv6=False)
    edge.pe.ip(*(add(number, circuit) for number, circuit in enumerate(circuits)))
    edge.pe.wait_up(f"pw{len(circuits) - 1}")
    return edge


def crosses(edge, number, tags, on_core=None):
    """Both ways on pwN. As the next frame each way, it also shows that those before were lost."""
    frame = ethernet(pattern(46, 7), tags=tags)
    payload = control_word() + ethernet(pattern(46, 7), tags=tags if on_core is None else on_core)
    sent = edge.to_core(frame)
    eq((sent.labels[1], sent.payload), (101 + 2 * number, payload), f"{tags.hex()} to the core")
    eq(edge.to_customer(payload, (100 + 2 * number,)), frame, f"{tags.hex()} from the core")


def kept_out(edge, number, *tag_stacks):
    name = f"pw{number}"
    before = edge.pe.counters(name)["rx_wrong_vlan"]
    payloads = (control_word() + ethernet(tags=tags) for tags in tag_stacks)
    edge.inject(*payloads, labels=(100 + 2 * number,))
    edge.pe.wait_counters(name, rx_wrong_vlan=before + len(tag_stacks))
    eq(edge.customer.drain(), [])


def warnings(pe, name):
    return " ".join(json.loads(pe.run(f"pwctl show {name} --json"))["warnings"])


@case
def the_manuals_port_is_shared():
    edge = Edge(None, ipv6=False)
    run_block(edge.pe, "ethernet-bundles", eth1="ac0")
    run_block(edge.pe, "ethernet-inner-vlan", eth1="ac0")
    edge.pe.wait_up("pw2")
    for tags in b"", tag(0, 5), s_tag(0), tag(10, 3, 1), tag(20), tag(29), tag(25) + tag(99):
        crosses(edge, 0, tags)
    for tags in tag(9), tag(30), tag(4095), s_tag(10), tag(30) + tag(8), tag(30) + s_tag(7):
        crosses(edge, 1, tags)
    crosses(edge, 2, tag(30) + tag(7), b"")
    crosses(edge, 2, tag(30) + tag(7) + tag(10), tag(10))

    kept_out(edge, 0, tag(9), tag(30), tag(4095), s_tag(10), tag(0) + tag(9), tag(0) * 4 + tag(9))
    kept_out(edge, 1, b"", tag(0), tag(10), tag(30) + tag(7), tag(30) + tag(0) + tag(7))
    # A card would pad this to VLAN 256.
    edge.inject(control_word() + FRAME[:12] + tag(256)[:3])
    edge.pe.wait_counters(rx_wrong_vlan=7)

    info = edge.pe.info()
    eq((info["vlans"], info["core_mtu_needed"]), (["10", "20-29", "untagged"], 1530))
    listed = "ac0 vlans 10,20-29,untagged", "ac0 vlans default", "ac0 vlan 30 inner-vlan 7"
    contains(edge.pe.run("pwctl show"), *listed)
    edge.pe.sysctl("net.ipv6.conf.ac0.disable_ipv6", 0)
    contains(warnings(edge.pe, "pw0"), "own IPv6 is on ac0")


@case
def default_takes_only_what_is_left():
    edge = port_of("vlans default", "vlan 10", "vlans 20")
    crosses(edge, 0, b"")
    edge.pe.ip("link set pw1 down", "link add ac0.30 link ac0 type vlan id 30")
    edge.customer.send(ethernet(tags=tag(10)), ethernet(tags=tag(30)))
    crosses(edge, 0, tag(11))
    edge.pe.wait_counters("pw1", tx_down=1)
    kept_out(edge, 0, tag(10), tag(20), tag(30), tag(0) + tag(10), s_tag(0) + tag(30))
    eq(warnings(edge.pe, "pw0"), "")
    edge.pe.ip("link del pw1", "link del ac0.30", "link set pw2 type pw vlans 21")
    for vlan in 10, 20, 30:
        crosses(edge, 0, tag(vlan))


@case
def an_inner_vlan_goes_before_the_outer():
    service = "vlan-protocol 802.1ad"
    edge = port_of(
        f"vlan 10 {service}",
        f"vlan 10 inner-vlan 5 {service} vlan-priority 3 tc inherit",
        f"vlans 20 {service} service eth-tagged requested-vlan 9",
        f"vlan 20 inner-vlan 5 {service} service eth-tagged",
        "vlan 10 inner-vlan 5 fcs on",
    )
    crosses(edge, 0, s_tag(10) + tag(6), tag(6))
    crosses(edge, 1, s_tag(10, 3) + tag(5, 3), b"")
    crosses(edge, 2, s_tag(20) + tag(6), s_tag(9) + s_tag(20) + tag(6))
    crosses(edge, 3, s_tag(20, 6) + tag(5), s_tag(20, 6))
    kept_out(edge, 0, tag(5), tag(0) + tag(5))
    kept_out(edge, 2, s_tag(9) + s_tag(20) + tag(5), s_tag(20))
    eq(edge.pe.info("pw2")["core_mtu_needed"], 1534)

    edge.customer.send(ethernet(tags=s_tag(10) + tag(5), ethertype=0x8808))
    eq(edge.to_core(ethernet(tags=s_tag(10, 6) + tag(5, 1))).entries[1].tc, 6)
    edge.pe.wait_counters("pw1", tx_pause=1)
    double, payload = ethernet(tags=tag(10) + tag(5)), control_word() + FRAME + fcs32(FRAME)
    eq((edge.to_core(double).payload, edge.to_customer(payload, (108,))), (payload, double))

    # Through the devices, which move tags in and out of the frame.
    for name in "pw1", "pw2":
        edge.pe.port(name)
    crosses(edge, 1, s_tag(10, 3) + tag(5, 3), b"")
    crosses(edge, 2, s_tag(20) + tag(6), s_tag(9) + s_tag(20) + tag(6))


@case
def an_overlap_is_refused_and_leaves_no_trace():
    edge = port_of("vlans 10,20-29,untagged", "vlan 40 inner-vlan 5", "vlans 50")
    links = Links(edge.pe)
    for change, error, message in (
        (arguments(vlans=bundle(11, 25, 50)), errno.EBUSY, "vlans 25 is in use on this ac"),
        (arguments(vlans=bundle(0, 11)), errno.EBUSY, "vlans untagged is in use on this ac"),
        (arguments(vlan=11), errno.EINVAL, "vlans cannot be used with vlan"),
        (arguments(inner_vlan=5), errno.EINVAL, "inner-vlan needs vlan"),
        (arguments(vlans=bundle()), errno.EINVAL, "vlans must be"),
        (arguments(vlans=bundle(11, 4095)), errno.EINVAL, "vlans must be"),
        (arguments(vlans=bundle(11)[:-1]), errno.EINVAL, "vlans must be"),
    ):
        eq(links.change(change, "pw2"), error, message)
        contains(links.message, message)
    for circuit, message in (
        ("vlan 29", "vlan is in use"),
        ("vlan 40 inner-vlan 5", "inner-vlan is in use"),
        ("", "cannot be taken whole"),
    ):
        contains(edge.pe.refused(f"ip {add(3, circuit)}"), message)
    edge.customer.send(ethernet(tags=tag(11)))
    crosses(edge, 2, tag(50))
    crosses(edge, 0, tag(25))
    crosses(edge, 0, b"")

    edge.pe.ip("link del pw0", "link del pw1", "link set pw2 type pw vlans none")
    crosses(edge, 2, tag(11))
    edge.pe.ip("link set pw2 type pw vlans 1-4094")
    crosses(edge, 2, tag(4094))
    kept_out(edge, 2, b"", tag(0))


@case
def a_bridge_port_is_refused_before_it_takes_a_neighbours_vlans():
    edge = port_of("vlans default")
    edge.pe.ip(
        "link add br0 type bridge",
        add(1, "").removesuffix(" ac ac0 "),
        "link set pw1 master br0",
    )
    contains(edge.pe.refused("ip link set pw1 type pw ac ac0 vlans 20-2000"), "port of a bridge")
    crosses(edge, 0, tag(20))

    # A refusal of the circuit, in turn, leaves the device free to be a port.
    edge.pe.ip("link set pw1 nomaster")
    contains(edge.pe.refused("ip link set pw1 type pw ac ac0 vlans default"), "is in use")
    edge.pe.ip("link set pw1 master br0")


@case
def a_checksum_is_not_written_onto_a_tag():
    edge = port_of("vlans 10", "vlan 20", "vlan 30 inner-vlan 5")
    with edge.outside.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as core:
        core.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        core.bind(("far0", 0))

        def inject(number, frame, start):
            packet = edge.core_frame(stack(100 + 2 * number) + control_word() + frame)
            start += len(packet) - len(frame)
            core.send(struct.pack("BBHHHH", NEEDS_CHECKSUM, 0, 0, 0, start, 0) + packet)

        # A tag that is pushed takes the place of the end of the source address.
        for number, tags, start in (0, tag(10), 14), (1, b"", 10), (2, b"", 10):
            inject(number, ethernet(tags=tags), start)
            edge.pe.wait_counters(f"pw{number}", rx_malformed=1)
        eq(edge.customer.drain(), [])
        inject(0, ethernet(tags=tag(10)), 18)
        eq(edge.customer.receive()[:18], ethernet(tags=tag(10))[:18])


@case
def a_frame_is_fenced_as_it_comes_back_from_the_device():
    """Frames that tc puts there stand for those that waited in a queue during a change."""
    edge = port_of("vlans 10", "vlan 20", "vlan 30 inner-vlan 5", "vlans default")
    edge.pe.ip("link add side0 up type veth peer name side1", "link set side1 up")
    side = edge.pe.port("side1")
    for number, tags in enumerate((tag(10), tag(20), tag(30) + tag(5))):
        edge.pe.run("tc qdisc add dev side0 clsact")
        redirect = f"matchall action mirred ingress redirect dev pw{number}"
        edge.pe.run(f"tc filter add dev side0 ingress {redirect}")
        side.send(ethernet(tags=tag(11)), ethernet(tags=tag(30)), ethernet(tags=tags))
        eq(edge.customer.receive(), ethernet(tags=tags))
        edge.pe.wait_counters(f"pw{number}", rx_wrong_vlan=2)
        edge.pe.run("tc qdisc del dev side0 clsact")


@case
def a_vlan_device_takes_its_part_of_a_bundle():
    edge = port_of("vlans 10-11", "vlan 20 inner-vlan 5")
    edge.pe.ip(*(f"link add ac0.{n} link ac0 type vlan id {n}" for n in (10, 20)))
    edge.pe.wait_down("ac-conflict", "pw1")
    contains(warnings(edge.pe, "pw0"), "ac0.10 keeps the frames of its VLAN")
    kept_out(edge, 0, tag(10))
    crosses(edge, 0, tag(11))
    edge.change("vlans 10")
    edge.pe.wait_down("ac-conflict")


@case
def the_kernels_vlan_devices_are_customers():
    """Their tags are offloaded, their frames full-size, and their TCP not yet segmented."""
    network = Network(customers=True, ipv6=False)
    for number, (ce, pe) in enumerate(zip(network.ces, network.pes, strict=True), 1):
        # The two ends of the inner VLAN's pseudowire differ.
        outer, inner = 100 + number, 200 + number
        ce.ip(
            f"link add s up link eth0 type vlan protocol 802.1ad id {outer}",
            f"link add c up link s type vlan id {inner}",
            "link add bundled up link eth0 type vlan id 25",
            f"address add 10.0.1.{number}/24 dev c",
            f"address add 10.0.2.{number}/24 dev bundled",
        )
        pe.ip(
            f"link add pw1 up type pw peer 192.0.2.{3 - number} local-label 200 remote-label 200"
            f" ac ac0 vlan {outer} inner-vlan {inner} vlan-protocol 802.1ad"
        )
    network.connect("ac ac0 vlans 20-29,untagged")
    for address in "10.0.1.2", "10.0.2.2", "198.51.100.2":
        network.ce1.ping(address, "-s 1472 -M do")
        transfer(network, 1 << 17, address)
    check(network.pe2.link("pw1")["stats64"]["rx"]["bytes"] > 1 << 17, "pw1 was not used")
    eq(damaged(network.ce2), {})


main()
