#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Creating, changing, dumping and deleting over rtnetlink, through `ip` and without it.

+------- pe -------+
| ac0   pw0  core0 |
+------------------+
"""

import errno
import os

from lib import Edge, Namespace, case, check, contains, eq, main
from lib.packet import control_word, ethernet, pattern
from lib.rtnetlink import Links, attribute, u32

# These numbers are released, so they are written out rather than read from the header.
CLEAR, SERVICE, LOCAL_LABEL, PEER, AC, TUNNEL_LABELS, TTL, DOWN_REASON = 1, 3, 4, 6, 10, 9, 14, 36

NOBODY = 65534


@case
def defaults_are_dumped():
    pe = Namespace()
    pe.ip("link add pw0 up type pw peer 192.0.2.2")
    expected = {
        "service": "eth",
        "peer": "192.0.2.2",
        "control_word": True,
        "sequencing": "off",
        "resync": 8,
        "ttl": 255,
        "tc": 0,
        "flow_label": "off",
        "fragment": False,
        "fcs": False,
        "vlan_protocol": "802.1q",
        "l2cp": "tunnel",
        "down_reason": "no-label",
    }
    info = pe.info()
    eq({key: info.get(key) for key in expected}, expected)
    check(not {"local_label", "ac", "vlan", "dlci", "alarms"} & set(info), f"too much in {info}")
    contains(pe.run("ip -d link show pw0"), " pw service eth peer 192.0.2.2 control-word on ")
    contains(pe.run("ip link help pw"), "local-label", "dlci")


@case
def a_change_keeps_the_rest():
    edge = Edge("ac ac0 vlan 10 tunnel-labels 500/600 tc-map 1,0,2,3,4,5,6,7 ttl 9")
    before = edge.pe.info()
    eq((before["ac"], before["tunnel_labels"], before["tc_map"][:2]), ("ac0", [500, 600], [1, 0]))
    edge.change("ttl none resync 3")
    eq(edge.pe.info(), before | {"ttl": 255, "resync": 3})
    edge.pe.ip("link set ac0 down", "link set ac0 name renamed up")
    edge.pe.wait_info(ac="renamed", down_reason=None)
    edge.change("remote-label none")
    edge.pe.wait_down("no-label")
    edge.pe.ip("link set pw0 down type pw remote-label 101")
    edge.pe.wait_down("admin-down")


@case
def a_refusal_names_the_argument_and_changes_nothing():
    edge = Edge("ac ac0")
    before = edge.pe.info()
    for arguments, name in (
        ("ttl 1", "ttl"),
        ("service fr dlci 16", "service"),
        ("control-word off sequencing both", "sequencing"),
        ("flow-label tx sequencing tx", "flow-label"),
        ("fragment on", "fragment"),
        ("dlci 16", "dlci"),
        ("peer none", "peer"),
        ("ac nosuch", "ac"),
        ("ac lo", "ac"),
        ("ac pw0", "ac"),
        ("dev nosuch", "dev"),
    ):
        complaint = edge.pe.refused(f"ip link set pw0 type pw local-label 555 {arguments}")
        contains(complaint, f": {name} ")
    eq(edge.pe.info(), before)
    eq(edge.to_customer(control_word() + ethernet()), ethernet())


@case
def a_refused_pseudowire_leaves_nothing():
    edge = Edge(None)
    edge.pe.ip("link add br0 type bridge", "link set ac0 master br0")
    for arguments, name in (
        ("", "peer"),
        (f"{Edge.PSEUDOWIRE} ac ac0", "ac"),
        (f"{Edge.PSEUDOWIRE} service fr dlci 16 control-word off", "control-word"),
        (f"{Edge.PSEUDOWIRE} service fr dlci 16 ac core0", "ac"),
    ):
        contains(edge.pe.refused(f"ip link add pw0 type pw {arguments}"), f": {name} ")
    edge.pe.ip("link set ac0 nomaster", f"link add pw0 type pw {Edge.PSEUDOWIRE} ac ac0")
    eq(edge.pe.link("ac0")["promiscuity"], 1)


@case
def a_label_has_one_owner():
    edge = Edge()
    edge.pe.label_routes("add 300 dev lo")
    add = "link add pw1 type pw peer 192.0.2.2 local-label"
    for label in 100, 300:
        contains(edge.pe.refused(f"ip {add} {label}"), ": local-label ")
    eq(Links(edge.pe).change(attribute(LOCAL_LABEL, u32(300))), errno.EADDRINUSE)
    Namespace().ip(f"{add} 100")
    edge.pe.ip(
        "link set pw0 type pw local-label 1048575", f"{add} 100", "link del pw1", f"{add} 100"
    )


@case
def the_policy_is_strict():
    edge = Edge()
    links = Links(edge.pe)
    before = edge.pe.info()
    for data, name in (
        (attribute(TTL, u32(1)), "ttl"),
        (attribute(LOCAL_LABEL, u32(15)), "local-label"),
        (attribute(LOCAL_LABEL, u32(1 << 20)), "local-label"),
        (attribute(SERVICE, u32(99)), "service"),
        (attribute(PEER, bytes(5)), ""),
        (attribute(TUNNEL_LABELS, u32(*range(16, 33))), ""),
        (attribute(TUNNEL_LABELS, u32(3)), "tunnel-labels"),
        (attribute(TTL, b"\x09"), ""),
        (attribute(TTL, u32(9, 0)), ""),
        (attribute(AC, b"a" * 40), ""),
        (attribute(DOWN_REASON, u32(1)), ""),
        (attribute(CLEAR, u32(9999)), ""),
        (attribute(CLEAR, b"\x0e"), ""),
    ):
        error, message = links.change(data), links.message
        check(error and message and message.startswith(name), f"{data.hex()}: {error} {message}")
    eq(edge.pe.info(), before)
    eq(links.change(attribute(TTL, u32(9))), 0)
    eq(edge.pe.info()["ttl"], 9)


@case
def the_core_stays_where_it_was_made():
    edge, tenant = Edge(), Namespace(ipv6=False)
    edge.pe.ip(f"link set pw0 netns {tenant}")
    tenant.ip("link set pw0 up type pw ttl 9")
    tenant.wait_up()
    edge.customer = tenant.port("pw0")
    eq(edge.to_core(ethernet()).entries[1].ttl, 9)
    eq(edge.to_customer(control_word() + ethernet(pattern(50))), ethernet(pattern(50)))
    tenant.ip(f"link add pw1 up link-netns {edge.pe} type pw peer 192.0.2.2")
    tenant.wait_info("pw1", core_labels=[200])


@case
def it_needs_privilege():
    edge = Edge()
    for command in "add pw1 type pw peer 192.0.2.2", "set pw0 type pw ttl 9":
        contains(edge.pe.refused(f"ip link {command}", user=NOBODY), os.strerror(errno.EPERM))
    contains(edge.pe.run("pwctl show pw0", user=NOBODY), "pw0: up")


@case
def signalling_holds_and_declines():
    edge = Edge("ac ac0 sequencing both")
    edge.change("hold standby")
    edge.pe.wait_down("standby")
    edge.change("hold none declined control-word")
    edge.pe.wait_info(down_reason=None, control_word=False, sequencing="off")
    eq(edge.to_core(ethernet()).payload, ethernet())
    edge.change("declined none")
    edge.pe.wait_info(control_word=True, sequencing="both")


main()
