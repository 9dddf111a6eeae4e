#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""What `pwctl show` says of a bridge that forwards between pseudowires (RFC 4762 section 4.4).

eth1 ---- br0 ---- pw2, pw3, pw4        br1 ---- pw5
"""

import json

from lib import Namespace, case, contains, eq, main

OWN_GROUP = 0x7077


def bridges():
    pe = Namespace(ipv6=False)
    pe.ip(
        "link add br0 type bridge",
        "link add br1 type bridge",
        "link add eth1 master br0 type dummy",
        *(f"link add pw{n} master br{n // 5} type pw peer 192.0.2.{n}" for n in range(2, 6)),
    )
    return pe


def warned(pe):
    return {
        shown["name"]: warning
        for shown in json.loads(pe.run("pwctl show --json"))
        for warning in shown["warnings"]
        if "split horizon" in warning
    }


@case
def each_open_port_is_named_until_one_spoke_is_left():
    pe = bridges()
    warnings = warned(pe)
    eq(list(warnings), ["pw2", "pw3", "pw4"])
    contains(warnings["pw2"], "br0")
    contains(pe.run("pwctl show pw2"), warnings["pw2"])
    contains(pe.attempt("pwctl show").stderr, f"Warning: pw3: {warnings['pw3']}")
    for name, left in ("pw2", ["pw3", "pw4"]), ("pw3", []):
        pe.run(warnings[name].rpartition(": ")[2])
        eq(list(warned(pe)), left)


@case
def only_a_bridge_that_the_daemon_made_is_exempt():
    pe = bridges()
    pe.ip(f"link set pw2 group {OWN_GROUP}")
    eq(list(warned(pe)), ["pw2", "pw3", "pw4"])
    pe.ip(f"link set br0 group {OWN_GROUP}")
    eq(warned(pe), {})


@case
def a_bond_is_no_bridge():
    pe = bridges()
    pe.ip(
        "link add bond0 type bond mode active-backup",
        *(f"link set pw{n} master bond0" for n in (2, 3)),
    )
    eq(warned(pe), {})


main()
