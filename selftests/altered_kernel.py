#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Kernels that have moved a private structure, or that lack generic HDLC.

scripts/test-altered-kernel builds the modules that stand for them, in $PW_ALTERED.
"""

import os
from pathlib import Path

from lib import HOST, Edge, case, cases, check, contains, defer, eq, main, modprobe, packet, wan

ALTERED = Path(os.environ["PW_ALTERED"])
FRAME_RELAY = f"type pw {Edge.PSEUDOWIRE} service fr dlci 100"


def is_loaded(module):
    return os.path.exists(f"/sys/module/{module}")


def unload(*modules):
    for module in filter(is_loaded, modules):
        HOST.run(f"rmmod {module}")


def replace(module, variant, *users):
    """Loads a variant in the module's place, until the case ends."""
    # This brings in what it depends on.
    modprobe(module)
    unload(*users, module)
    HOST.run(f"insmod {ALTERED}/{variant}/{module}.ko")
    defer(unload, *users, module)


@case
def moved_mpls_dev_stops_the_load():
    replace("mpls_router", "mpls_dev", "pw", "mpls_iptunnel")
    HOST.refused("modprobe pw")
    check(not is_loaded("pw"), "pw has loaded")
    contains(HOST.run("dmesg"), "pw: this kernel has changed struct mpls_dev")


@case
def mpls_router_is_loaded_for_the_check():
    modprobe("pw")
    unload("pw", "mpls_iptunnel", "mpls_router")
    HOST.run(f"insmod {HOST.run('modinfo -n pw')}")
    check(is_loaded("mpls_router"), "nothing was there to check")


@cases(pvc_device="pvc_device", frad_state="frad_state")
def moved_hdlc_fr_refuses_a_pvc(structure):
    replace("hdlc_fr", structure)
    _, port = wan.line()
    wan.start(port, "fr lmi ansi dce")
    pvc = wan.create_pvc(port, 100)
    add = f"ip link add {wan.host_device()} {FRAME_RELAY} ac {port}"
    contains(HOST.refused(f"{add} pvc {pvc}"), "this kernel has changed hdlc_fr's structures")
    HOST.run(add)


@case
def without_hdlc_only_its_circuits_are_lost():
    eq([module.name for module in (ALTERED / "no_hdlc").glob("*.ko")], ["pw.ko"])
    unload("vhdlc", "hdlc_fr", "hdlc")
    replace("pw", "no_hdlc")
    edge = Edge("ac ac0")
    eq(edge.to_core(packet.ethernet()).payload, packet.control_word() + packet.ethernet())
    eq(edge.to_customer(packet.control_word() + packet.ethernet()), packet.ethernet())
    edge.pe.ip("link del pw0")

    add = f"ip link add pw0 up {FRAME_RELAY}"
    contains(edge.pe.refused(f"{add} ac ac0"), "this kernel lacks CONFIG_HDLC")
    contains(edge.pe.refused(f"{add} ac hdlc0 pvc pvc0"), "pvc needs a kernel with CONFIG_HDLC_FR")
    edge.pe.run(add)
    edge.pe.wait_up()
    check(not is_loaded("hdlc"), "generic HDLC has been loaded")


main()
