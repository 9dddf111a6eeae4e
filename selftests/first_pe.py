#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The manual's first PE, at both ends, with FRR's OSPF and LDP on all three routers.

ce1 ---- pe1 -------- p -------- pe2 ---- ce2
"""

from lib import TIMEOUT, Namespace, case, code_block, contains, main, modprobe, veth, wait_for
from lib.daemons import Daemon, Frr, declared, frr_pseudowire, mirrored

# So that the test does not wait for OSPF's default timers
HASTE = "\n ip ospf hello-interval 1\n ip ospf dead-interval 60\n"


def start_frr(router, config):
    config = config.replace(" point-to-point\n", " point-to-point" + HASTE)
    ospf, ldp = config.split("mpls ldp\n")
    frr = Frr(router)
    frr.start(
        "ospfd", ospf + "router ospf\n timers throttle lsa all 100\n timers lsa min-arrival 0\n"
    )
    frr.start("ldpd", "mpls ldp\n" + ldp)
    return frr


def start_p(p):
    p.ip("link set lo up", "address add 192.0.2.3/32 dev lo")
    p.sysctl("net.ipv4.ip_forward", 1)
    p.mpls_input("core0", "core1")
    config = code_block("first-frr").replace("192.0.2.1\n", "192.0.2.3\n")
    start_frr(
        p,
        config.replace(
            "  interface core0\n", "  interface core1\n  exit\n  interface core0\n"
        ).replace(
            "interface core0\n ip",
            "interface core1\n ip ospf network point-to-point\nexit\ninterface core0\n ip",
        ),
    )


def is_up(pe, name):
    return f'pw_up{{interface="{name}"}} 1' in pe.run("pwctl metrics")


@case
def from_the_packages_to_the_first_ping():
    modprobe("mpls_router", "mpls_iptunnel")
    p, pes, ces = Namespace(), (Namespace(), Namespace()), (Namespace(), Namespace())
    daemons, routers = [], []
    for n, (pe, ce, side) in enumerate(zip(pes, ces, (str, mirrored), strict=True)):
        p.ip(
            veth(f"core{n}", "core0", pe, 1600), f"address add 203.0.113.{4 * n + 2}/30 dev core{n}"
        )
        ce.ip(veth("eth0", "eth1", pe), f"address add 198.51.100.{n + 1}/24 dev eth0")
        addresses = code_block("first-addresses").replace("113.1/", f"113.{4 * n + 1}/")
        pe.run("sh -eu", input=side(addresses))
        daemons.append(Daemon(pe, side(code_block("first-file"))))
        routers.append(start_frr(pe, side(code_block("first-frr"))))
    start_p(p)
    for pe in pes:
        wait_for(lambda pe=pe: is_up(pe, "pw0"), "pw0", 4 * TIMEOUT)
    ces[0].ping("198.51.100.2")
    contains(pes[0].run("sh -eu", input=code_block("first-checks")), "192.0.2.12", "up")

    # The same port, with FRR signalling.
    for own, (daemon, frr) in enumerate(zip(daemons, routers, strict=True), 1):
        daemon.reload('follow = "frr"\n' + declared("mpw7", peer=f"192.0.2.{3 - own}", ac="eth1"))
        frr.configure(frr_pseudowire(7, 3 - own))
    for pe in pes:
        wait_for(lambda pe=pe: is_up(pe, "mpw7"), "mpw7", 4 * TIMEOUT)
    ces[1].ping("198.51.100.1")


main()
