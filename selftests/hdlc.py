#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Port modes (RFC 4618, X.84 section 12), vhdlc and pwctl hdlc.

customer ==== ac0 pe1 core0 ---- core0 pe2 ac0 ==== customer

The serial lines are vhdlc pairs. The customers are packet sockets, or the kernel's own
protocols in the initial namespace.
"""

import errno
import socket

from lib import (
    HOST,
    Edge,
    Namespace,
    Network,
    case,
    cases,
    contains,
    eq,
    main,
    run_block,
    wait_for,
    wan,
)
from lib.packet import ETH_P_IP, control_word, fcs16, fcs32, pattern, q922, udp, with_length
from lib.rtnetlink import (
    IFLA_INFO_DATA,
    IFLA_INFO_KIND,
    IFLA_LINKINFO,
    NLM_F_CREATE_EXCL,
    Links,
    attribute,
)

IFLA_VHDLC_PEER = 1
PPP_HEADER = b"\xff\x03"
# For each service, what the PE removes from a frame, and the start of what it carries.
FRAMES = {
    "fr_port": ("fr-port", b"", q922(100, cr=1, fecn=1) + b"\x03\xcc"),
    "hdlc": ("hdlc", b"", b"\x0f\x00\x08\x00"),
    "ppp": ("ppp", PPP_HEADER, b"\x00\x21"),
}


def port(service, arguments=""):
    return Edge(f"service {service} ac ac0 {arguments}", hdlc=True, ac_mtu=1600)


@cases(**FRAMES)
def frames_cross(service, removed, start):
    edge = port(service)
    # Frame Relay's MTU leaves out the address.
    largest = 1602 if service == "fr-port" else 1600
    for size in 6, 59, 60, largest:
        payload = (start + pattern(size))[:size]
        packet = with_length(payload)
        eq(edge.to_core(removed + payload).payload[: len(packet)], packet)
        eq(edge.to_customer(packet.ljust(64, b"\xaa")), removed + payload)
    payload = start + pattern(70)
    eq(edge.to_customer(with_length(payload, flags=0x0F)), removed + payload, "flags are ignored")
    oversize = (start + pattern(largest))[: largest + 1]
    edge.customer.send(removed + oversize)
    edge.inject(with_length(oversize))
    edge.pe.wait_counters(tx_too_big=1, rx_too_big=1)

    for length, fcs in (2, fcs16), (4, fcs32):
        edge.change(f"fcs on fcs-length {length}")
        packet = with_length(payload + fcs(removed + payload))
        eq(edge.to_core(removed + payload).payload, packet)
        edge.inject(with_length(start + pattern(70, 1) + fcs(removed + payload)))
        eq(edge.to_customer(packet), removed + payload)
    edge.pe.wait_counters(rx_bad_fcs=2)

    edge.change("fcs off control-word off")
    eq(edge.to_core(removed + payload).payload, payload)
    eq(edge.to_customer(payload), removed + payload)


@case
def many_to_one_has_one_counter():
    edge = port("fr-port", "sequencing both")
    frame = bytes.fromhex("1a49 03cc0102")
    eq(edge.to_core(frame).payload[:10], bytes.fromhex("000a0001") + frame)
    for number, address in enumerate((q922(0), q922(1023), q922(1234567, 4, de=1)), 2):
        frame = address + pattern(70)
        eq(edge.to_core(frame).payload, control_word(number) + frame)
        eq(edge.to_customer(control_word(number) + frame), frame)


@case
def compressed_ppp():
    edge = port("ppp")
    payload = b"\x21" + pattern(70)
    for frame in PPP_HEADER + payload, payload:
        eq(edge.to_core(frame).payload, with_length(payload))


def joined(service, protocols):
    """Two customers' devices, joined by a pseudowire. pe1 runs the manual's commands."""
    network = Network()
    devices = [wan.line(pe)[0] for pe in network.pes]
    run_block(network.pe1, "hdlc-port", hdlc0="ac0", ppp=service)
    wan.start("ac0", "hdlc", network.pe2)
    network.pe2.ip(
        f"link add pw0 up type pw service {service} ac ac0"
        " peer 192.0.2.1 local-label 101 remote-label 100"
    )
    for device, protocol in zip(devices, protocols, strict=True):
        wan.start(device, protocol)
    return devices


@case
def lmi_runs_through_fr_port():
    timers = "t391 1 t392 3 n391 1 n392 2 n393 2"
    dte, dce = joined("fr-port", [f"fr {timers}", f"fr dce {timers}"])
    near, far = wan.customer(dte, 100, 1), wan.customer(dce, 100, 2)
    wan.wait_flag(near, "wan0", "LOWER_UP")
    near.ping("198.51.100.2")
    far.ip("link set wan0 down")
    wan.wait_flag(near, "wan0", "LOWER_UP", False)


@cases(cisco=("hdlc", "cisco interval 1 timeout 5"), ppp=("ppp", "ppp"))
def protocol_comes_up(service, protocol):
    near, far = joined(service, [protocol] * 2)
    for device in near, far:
        wait_for(lambda device=device: HOST.link(device)["operstate"] == "UP", f"{protocol} up")
    receiver = HOST.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    receiver.bind((far, ETH_P_IP))
    # A TTL of 1 keeps a router from forwarding it.
    packet = udp(ttl=1)
    HOST.socket(socket.AF_PACKET, socket.SOCK_DGRAM).sendto(packet, (near, ETH_P_IP))
    eq(receiver.recv(2000), packet)


@case
def vhdlc_carriers_follow_each_other():
    lab = Namespace()
    lab.ip("link add left type vhdlc peer name right mtu 2000")
    eq((lab.link("left")["linkinfo"]["info_kind"], lab.link("right")["mtu"]), ("vhdlc", 2000))
    wan.start("left", "hdlc", lab)
    wan.wait_flag(lab, "left", "NO-CARRIER")
    wan.start("right", "hdlc", lab)
    wan.wait_flag(lab, "left", "LOWER_UP")
    lab.ip("link set left down")
    wan.wait_flag(lab, "right", "NO-CARRIER")
    lab.ip("link del right")
    lab.refused("ip link show left")
    contains(lab.refused("ip link add left type vhdlc name right"), "expected peer")


@case
def vhdlc_refuses_a_peer_without_its_header():
    links = Links(Namespace())
    for size in 0, 15:
        info = attribute(IFLA_INFO_KIND, b"vhdlc")
        info += attribute(IFLA_INFO_DATA, attribute(IFLA_VHDLC_PEER, bytes(size)))
        request = links.request("left", attribute(IFLA_LINKINFO, info), flags=NLM_F_CREATE_EXCL)
        eq(links.ask(request), errno.ERANGE)


@case
def pwctl_hdlc_explains_its_refusals():
    device, _ = wan.line()

    def refused(words, complaint):
        contains(HOST.refused(f"pwctl hdlc {device} {words}"), complaint)

    refused("create 100", "does not run Frame Relay")
    refused("fr lmi q933", "lmi must be ansi, ccitt, cisco or none")
    refused("e1 clock ext", "has no clock or slot map")
    refused("fr n392 5", "must not exceed n393")
    wan.start(device, "fr lmi none")
    refused("ppp", "is up")
    pvc = wan.create_pvc(device, 100)
    eq(HOST.link(pvc)["link_type"], "dlci")
    refused("create 100", "already has DLCI 100")
    HOST.run(f"pwctl hdlc {device} delete 100")
    refused("delete 100", "has no DLCI 100")
    contains(Namespace().refused("pwctl hdlc lo ppp"), "lo is not a generic HDLC device")


main()
