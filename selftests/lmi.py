#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The kernel's own hdlc_fr as the customer, with LMI (RFC 4619 section 7.9).

 ce1              pe1              pe2              ce2
wan0 ==== DLCI 100   core0 ---- core0   DLCI 200 ==== wan0

The serial lines are vhdlc pairs. They and both pseudowire interfaces are in the initial
namespace, where hdlc_fr works; each pseudowire's core is in its PE's namespace.
"""

import fcntl
import socket
import struct
import time
from array import array

from lib import (
    HOST,
    Edge,
    Network,
    case,
    cases,
    check,
    contains,
    eq,
    main,
    run_block,
    wait_for,
    wan,
)
from lib.packet import q922, udp, with_length

TIMERS = "t391 1 t392 3 n391 1 n392 2 n393 2"


def attach(pe, port, dlci, arguments):
    name = wan.host_device()
    HOST.ip(
        f"link add {name} up link-netns {pe} type pw service fr {arguments}"
        f" ac {port} dlci {dlci} pvc {wan.create_pvc(port, dlci)}"
    )
    return name


def pvcs_become(routers, active):
    for router in routers:
        wan.wait_flag(router, "wan0", "LOWER_UP", active)


def silence(device):
    """The line stays up, but nothing that this end sends arrives."""
    HOST.tc(f"qdisc add dev {device} root netem loss 100%")


def restore(device):
    HOST.tc(f"qdisc del dev {device} root")


@case
def customers_learn_of_a_core_cut():
    network = Network()
    routers = []
    for number, pe, dlci, lmi in (1, network.pe1, 100, "ansi"), (2, network.pe2, 200, "cisco"):
        far, port = wan.line()
        wan.start(port, f"fr lmi {lmi} dce {TIMERS}")
        wan.start(far, f"fr lmi {lmi} {TIMERS}")
        routers.append(wan.customer(far, dlci, number))
        labels = f"local-label {100 + number} remote-label {103 - number}"
        attach(pe, port, dlci, f"peer 192.0.2.{3 - number} {labels}")
    pvcs_become(routers, True)
    routers[0].ping("198.51.100.2", "-s 1472")
    network.pe1.ip("link set core0 down")
    pvcs_become(routers, False)
    network.pe1.ip("link set core0 up", "route add 192.0.2.2/32 via 203.0.113.2")
    pvcs_become(routers, True)
    routers[1].ping("198.51.100.1")


@case
def as_dce():
    """The PE runs the manual's commands, and keeps DLCI 300 for itself."""
    edge = Edge(None)
    far, port = wan.line()
    name = wan.host_device()
    run_block(
        HOST,
        "frame-relay-dce",
        hdlc0=port,
        dce=f"dce {TIMERS}",
        pw0=f"{name} link-netns {edge.pe}",
    )
    wan.start(far, f"fr lmi ansi {TIMERS}")
    router = wan.customer(far, 100, 1)
    managed, manager = wan.customer(far, 300, 3), wan.customer(port, 300, 4)
    pvcs_become([router, managed], True)
    HOST.wait_up(name)
    manager.ping("198.51.100.3")
    wire = HOST.port(far)
    errors = HOST.link(port)["stats64"]["rx"]["errors"]
    wire.send(b"\x19\x41\x03\xcc" + udp())
    wait_for(lambda: HOST.link(port)["stats64"]["rx"]["errors"] > errors, "a bad address to count")
    edge.inject(with_length(b"\x03\xcc" + udp()))
    while (frame := wire.receive())[:2] != q922(100):
        pass
    eq(frame, q922(100) + b"\x03\xcc" + udp())
    eq(HOST.link(name)["stats64"]["tx"]["packets"], 0, "LMI or DLCI 300 crossed")

    silence(far)
    HOST.wait_down("ac-down", name)
    restore(far)
    HOST.wait_up(name)
    pvcs_become([router], True)


@case
def the_pvc_must_be_the_circuits_own():
    edge = Edge(None)
    far, port = wan.line()
    for device in far, port:
        wan.start(device, "fr lmi none")
    name = attach(edge.pe, port, 100, Edge.PSEUDOWIRE)
    HOST.wait_up(name)
    for other in wan.create_pvc(port, 101), wan.create_pvc(far, 100), "lo":
        contains(HOST.refused(f"ip link set {name} type pw pvc {other}"), ": pvc ")
    pvc = HOST.info(name)["pvc"]
    wan.wait_flag(HOST, pvc, "UP")
    HOST.ip(f"link del {name}")
    wan.wait_flag(HOST, pvc, "UP", False)


@case
def as_dte():
    """The far end of the line is a switch, which reports a PVC active while its device is up."""
    edge = Edge(None)
    switch, port = wan.line()
    wan.start(switch, f"fr lmi ccitt dce {TIMERS}")
    wan.start(port, f"fr lmi ccitt {TIMERS}")
    name = attach(edge.pe, port, 100, Edge.PSEUDOWIRE)
    HOST.wait_down("ac-down", name)
    network = wan.customer(switch, 100, 1)
    HOST.wait_up(name)
    network.ip("link set wan0 down")
    HOST.wait_down("ac-down", name)
    network.ip("link set wan0 up")
    HOST.wait_up(name)
    silence(switch)
    HOST.wait_down("ac-down", name)
    restore(switch)
    HOST.wait_up(name)


class Poller:
    """A customer that polls only when told to (T1.617 annex D, and Cisco's variant)."""

    def __init__(self, device, lmi):
        wan.start(device, "hdlc")
        self.port, self.sent, self.heard = HOST.port(device), 0, 0
        self.header = bytes.fromhex("0001 0308 0075 95" if lmi == "ansi" else "fcf1 0309 0075")

    def send(self):
        self.sent = self.sent % 255 + 1
        self.port.send(self.header + bytes([1, 1, 0, 3, 2, self.sent, self.heard]))

    def poll(self):
        """Asks for the full status, and returns what it has for the PVCs."""
        self.send()
        status = self.port.receive()[len(self.header) :]
        self.heard = status[5]
        return status[7:]

    def until_active(self):
        wait_for(lambda: self.poll()[4] & 0x0A == 0x02, "the PVC to be active")


def with_poller(lmi, timers):
    edge, (far, port) = Edge(None), wan.line()
    wan.start(port, f"fr lmi {lmi} dce {timers}")
    return attach(edge.pe, port, 100, Edge.PSEUDOWIRE), far, port


@case
def the_circuit_is_down_until_lmi_works():
    name, far, port = with_poller("ansi", "t392 2")
    stranger = Poller(far, "cisco")
    wan.wait_flag(HOST, port, "LOWER_UP")
    flaps = HOST.flaps(name)
    for _ in range(8):
        stranger.send()
        time.sleep(0.5)
    eq((HOST.info(name).get("down_reason"), HOST.flaps(name)), ("ac-down", flaps))
    HOST.ip(f"link set {far} down")
    Poller(far, "ansi").until_active()
    HOST.wait_up(name)


@case
def the_line_survives_fewer_than_n392_errors():
    name, far, _ = with_poller("ansi", "t392 2 n392 4 n393 5")
    customer = Poller(far, "ansi")
    customer.until_active()
    HOST.wait_up(name)
    flaps = HOST.flaps(name)
    customer.poll()
    time.sleep(4.5)
    eq(customer.poll()[4] & 0x0A, 0x02, "what the customer is told of the PVC")
    eq(HOST.flaps(name), flaps)

    for _ in range(5):
        time.sleep(0.6)
        last = time.monotonic()
        customer.poll()
    HOST.wait_down("ac-down", name)
    check(time.monotonic() - last > 8, "it has failed before the fourth error")
    eq(customer.poll()[4] & 0x02, 0, "what the customer is told of the PVC")
    customer.until_active()
    HOST.wait_up(name)


def add_pvcs(port, dlcis):
    """As sethdlc does, which knows of no limit."""
    control = HOST.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for dlci in dlcis:
        number = array("I", [dlci])
        request = struct.pack("16sIIP8x", port.encode(), 0x2004, 4, number.buffer_info()[0])
        fcntl.ioctl(control, 0x894A, request)


@cases(ansi=("ansi", 317, 5), cisco=("cisco", 198, 8))
def a_port_has_no_more_pvcs_than_lmi_can_report(lmi, most, size):
    # It must not be for want of polls that the circuit goes down.
    name, far, port = with_poller(lmi, "t392 4 n392 10 n393 10")
    add_pvcs(port, range(101, 99 + most))
    wan.create_pvc(port, 900)
    contains(HOST.refused(f"pwctl hdlc {port} create 901"), f"may have {most} PVCs")
    customer = Poller(far, lmi)
    wan.wait_flag(HOST, port, "LOWER_UP")
    eq(len(customer.poll()), most * size)

    pvc = HOST.info(name)["pvc"]
    customer.until_active()
    HOST.wait_up(name)
    add_pvcs(port, [901])
    HOST.wait_down("ac-down", name)
    contains(HOST.refused(f"ip link set {name} type pw pvc {pvc}"), "more PVCs than LMI can report")
    contains(HOST.refused(f"pwctl hdlc {port} fr lmi {lmi} dce"), f"may have {most} PVCs")


main()
