#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Link-loss forwarding at one PE. The test plays signalling; two ends are tested on the host.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      cust0 has a link while ac0 is up.
             +------------------+
"""

import fcntl
import socket
import struct
import time

from lib import HOST, Edge, Namespace, Skip, case, check, contains, eq, main, veth, wait_for
from lib.packet import control_word, ethernet

SIOCGIFFLAGS, IFF_UP = 0x8913, 1
FORWARDING = "ac ac0 link-loss-forwarding on"
CIRCUIT_FAULT = ["ac-rx-fault", "ac-tx-fault"]


def is_open(namespace, device="ac0"):
    with namespace.entered(), socket.socket() as control:
        reply = fcntl.ioctl(control, SIOCGIFFLAGS, struct.pack("16s24x", device.encode()))
    return bool(struct.unpack_from("H", reply, 16)[0] & IFF_UP)


def wait_closed(namespace, device="ac0"):
    wait_for(lambda: not is_open(namespace, device), f"{device} to be closed")


def hold(edge):
    edge.change("hold remote-fault")
    wait_closed(edge.pe)


def let_a_round_pass(edge):
    """Only a round follows a route, and it first does what has been asked of ports."""
    edge.pe.ip("route del 192.0.2.2/32")
    edge.pe.wait_down("no-route")
    edge.pe.ip("route add 192.0.2.2/32 encap mpls 200 via 203.0.113.2")
    wait_for(lambda: edge.pe.info().get("down_reason") != "no-route", "the route")


@case
def the_customers_link_follows_the_pseudowire():
    edge = Edge(FORWARDING)
    eq(edge.outside.link("cust0")["flags"].count("LOWER_UP"), 1)
    for fault, repair, reason, status in (
        ("link set pw0 type pw hold standby", "link set pw0 type pw hold none", "standby", None),
        ("link set pw0 down", "link set pw0 up", "admin-down", ["not-forwarding"]),
        (
            "route del 192.0.2.2/32",
            "route add 192.0.2.2/32 encap mpls 200 via 203.0.113.2",
            "no-route",
            ["psn-tx-fault"],
        ),
    ):
        edge.pe.ip(fault)
        edge.pe.wait_info(ac_held=True, down_reason=reason, local_status=status)
        eq(edge.outside.link("cust0")["flags"].count("LOWER_UP"), 0)
        edge.pe.ip(repair)
        edge.pe.wait_info(ac_held=None, down_reason=None, local_status=None)
    eq(edge.to_customer(control_word() + ethernet()), ethernet())

    hold(edge)
    contains(edge.pe.run("pwctl show"), "port held down")
    contains(" ".join(edge.pe.run("pwctl show pw0").split()), "ac0 is held down")
    edge.pe.ip("link set ac0 up")
    wait_closed(edge.pe)


@case
def a_link_has_time_to_come_up_and_is_then_reported():
    edge = Edge(FORWARDING)
    hold(edge)
    edge.outside.ip("link set cust0 down")
    start = time.monotonic()
    edge.change("hold none")
    edge.pe.wait_info(ac_held=None, down_reason="ac-down", local_status=None)
    check(is_open(edge.pe), "ac0 is still closed")
    contains(edge.pe.run("pwctl show pw0"), "Wait for the link")
    edge.pe.wait_info(down_reason="ac-down", local_status=CIRCUIT_FAULT)
    check(time.monotonic() - start >= 10, "the fault was reported early")

    edge.change("hold remote-fault")
    let_a_round_pass(edge)
    check(is_open(edge.pe), "a port without a link was closed")
    edge.pe.wait_info(down_reason="ac-down", local_status=CIRCUIT_FAULT)
    edge.outside.ip("link set cust0 up")
    edge.pe.wait_info(ac_held=True, down_reason="remote-fault", local_status=None)


@case
def only_its_own_port_is_touched():
    edge = Edge(FORWARDING)
    edge.pe.ip("link set ac0 down", "link set pw0 type pw hold remote-fault")
    edge.pe.wait_info(ac_held=None, local_status=CIRCUIT_FAULT)
    edge.change("hold none")
    let_a_round_pass(edge)
    check(not is_open(edge.pe), "the operator's port was opened")

    edge.pe.ip("link set pw0 type pw vlans default hold remote-fault", "link set ac0 up")
    let_a_round_pass(edge)
    check(is_open(edge.pe), "a shared port was closed")

    edge.pe.ip("link add ac0.9 link ac0 type vlan id 9", "link set pw0 type pw vlans none")
    let_a_round_pass(edge)
    check(is_open(edge.pe), "a port was closed under a VLAN device")
    contains(" ".join(edge.pe.run("pwctl show pw0").split()), "never closes ac0")
    edge.pe.ip("link del ac0.9")
    wait_closed(edge.pe)


@case
def the_port_is_opened_when_it_is_let_go():
    edge, tenant = Edge(None), Namespace()
    add = f"link add pw0 up type pw {edge.PSEUDOWIRE} {FORWARDING} hold remote-fault"
    edge.pe.ip(add)
    for ending, restoration in (
        ("set pw0 type pw link-loss-forwarding none", f"link set pw0 type pw {FORWARDING}"),
        ("set pw0 type pw ac none", f"link set pw0 type pw {FORWARDING}"),
        ("set pw0 type pw vlan 10", "link set pw0 type pw vlan none"),
        ("del pw0", add),
    ):
        wait_closed(edge.pe)
        edge.pe.ip(f"link {ending}")
        wait_for(lambda: is_open(edge.pe), f"ac0 to be opened by {ending}")
        edge.pe.ip(restoration)
    wait_closed(edge.pe)
    edge.pe.ip(f"link set pw0 netns {tenant}")
    tenant.close()
    wait_for(lambda: is_open(edge.pe), "ac0 to be opened as the namespace dies")


@case
def the_port_is_opened_when_the_module_is_unloaded():
    if HOST.run("ip -o link show type pw"):
        raise Skip("this router has pseudowires of its own")
    edge = Edge(FORWARDING)
    hold(edge)
    HOST.run("rmmod pw")
    check(is_open(edge.pe), "ac0 is still closed")


@case
def a_held_port_may_go():
    """Alone, or in one batch with its pseudowire, before or after it. The kernel must not warn."""
    pe, outside = Namespace(), Namespace()
    pe.ip(
        *(f"link add pw{n} up group {n} type pw peer 192.0.2.2" for n in (1, 3, 4, 5)),
        *(veth(f"ac{n}", f"cust{n}", outside) for n in range(1, 6)),
        "link add pw2 up group 2 type pw peer 192.0.2.2",
        *(f"link set ac{n} group {n}" for n in (1, 2)),
        *(f"link set pw{n} type pw ac ac{n} link-loss-forwarding on" for n in range(1, 6)),
    )
    outside.ip(*(f"link set cust{n} up" for n in range(1, 6)))
    for n in range(1, 6):
        wait_closed(pe, f"ac{n}")
    pe.ip("link del group 1", "link del group 2", "link del ac3", f"link set ac4 netns {outside}")
    pe.wait_info("pw4", ac_held=None, local_status=[*CIRCUIT_FAULT, "psn-tx-fault"])
    pe.ip("link del pw4")
    check(not is_open(outside, "ac4"), "a port was opened in its new namespace")
    pe.close()
    wait_for(lambda: "cust5" not in outside.run("ip link"), "the namespace to go")


main()
