#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""What else the operator has put on a circuit, or on the pseudowire itself.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import json
import re

from lib import (
    Edge,
    Namespace,
    Network,
    case,
    cases,
    check,
    contains,
    eq,
    main,
    modprobe,
    run_block,
    wait_for,
)
from lib.packet import control_word, ethernet, pattern, tag

FRAME = ethernet()
MARKER = ethernet(pattern(50, 9))
BLOCKED = ethernet(src="02:00:00:00:0b:ad")
VLAN_DEVICE = "link add ac0.10 link ac0 type vlan id 10"


def warnings(pe):
    return json.loads(pe.run("pwctl show pw0 --json"))["warnings"]


@cases(before=True, after=False)
def a_vlan_device_takes_the_circuit(is_first):
    edge = Edge(None)
    lines = [VLAN_DEVICE, f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0 vlan 10"]
    edge.pe.ip(*(lines if is_first else reversed(lines)))
    edge.pe.wait_down("ac-conflict")
    contains(edge.pe.run("pwctl show pw0"), "ac0.10 takes this VLAN")
    eq(edge.pe.info()["local_status"], ["ac-rx-fault", "ac-tx-fault"])
    edge.change("vlan-protocol 802.1ad")
    edge.pe.wait_up()
    edge.change("vlan-protocol 802.1q")
    tenant = Namespace()
    edge.pe.ip(f"link set ac0.10 netns {tenant}", "link add ac0.11 link ac0 type vlan id 11")
    edge.pe.wait_down("ac-conflict")
    tenant.ip("link del ac0.10")
    edge.pe.wait_up()
    eq(edge.to_core(ethernet(tags=tag(10))).payload, control_word() + FRAME)
    eq(warnings(edge.pe), [])


@case
def a_vlan_device_beside_a_whole_port_is_named():
    edge = Edge("ac ac0")
    edge.pe.ip(VLAN_DEVICE, "link add second link ac0 type vlan id 20")
    contains(" ".join(warnings(edge.pe)), "ac0.10 keeps the frames of its VLAN", "second keeps")
    edge.customer.send(ethernet(tags=tag(10)))
    eq(edge.to_core(ethernet(tags=tag(11))).payload[4:], ethernet(tags=tag(11)))
    edge.pe.ip("link del ac0.10", "link del second", "link add pw0.7 link pw0 type vlan id 7")
    contains(" ".join(warnings(edge.pe)), "pw0.7 keeps")


@case
def a_route_through_its_own_circuit_is_warned_of():
    edge = Edge("ac core0")
    contains(" ".join(warnings(edge.pe)), "leads through core0, which is this pseudowire or its")


@case
def a_core_in_another_namespace_is_warned_of():
    edge, tenant = Edge(), Namespace()
    edge.pe.ip(f"link set pw0 netns {tenant}")
    edge.pe.sysctl("net.mpls.conf.core0.input", 0)
    contains(" ".join(warnings(tenant)), "core0 does not accept MPLS")


@cases(ingress="ingress", egress="egress")
def nftables_on_the_pseudowire_applies(hook):
    edge = Edge("ac ac0")
    chain = f'type filter hook {hook} device "pw0" priority 0; ether saddr 02:00:00:00:0b:ad drop;'
    edge.pe.run("nft -f -", input=f"table netdev pw {{\nchain pw {{ {chain} }}\n}}\n")
    edge.customer.send(BLOCKED, MARKER)
    edge.inject(control_word() + BLOCKED, control_word() + MARKER)
    firsts = {"egress": edge.sent().payload[4:], "ingress": edge.customer.receive()}
    eq(firsts, {"ingress": BLOCKED, "egress": BLOCKED} | {hook: MARKER})


@case
def pseudowires_aggregate():
    modprobe("bonding")
    network = Network()
    for number, pe in enumerate(network.pes, 1):
        lines = ["link add bond7 up type bond mode 802.3ad lacp_rate fast miimon 100"]
        for n in 0, 1:
            labels = f"local-label 1{n}{number} remote-label 1{n}{3 - number}"
            lines.append(f"link add pw{n} master bond7 type pw peer 192.0.2.{3 - number} {labels}")
        pe.ip(*lines, f"address add 198.51.100.{number}/24 dev bond7")

    def is_aggregated(pe):
        ports = [pe.link(f"pw{n}")["linkinfo"]["info_slave_data"] for n in (0, 1)]
        return all("distributing" in port["ad_actor_oper_port_state_str"] for port in ports)

    wait_for(lambda: all(map(is_aggregated, network.pes)), "LACP")
    network.pe1.ping("198.51.100.2")


def as_a_router_with_a_fresh_port():
    edge = Edge(None)
    edge.pe.ip("link set ac0 down")
    edge.pe.sysctl("net.ipv6.conf.all.forwarding", 1)
    edge.pe.sysctl("net.ipv6.conf.ac0.disable_ipv6", 0)
    return edge


@case
def a_port_that_speaks_is_warned_of():
    edge = as_a_router_with_a_fresh_port()
    edge.pe.ip("link set ac0 up", f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0")
    eq(edge.customer.receive()[12:14], b"\x86\xdd")
    (warning,) = warnings(edge.pe)
    edge.pe.run(re.search("sysctl .*", warning)[0])
    eq(warnings(edge.pe), [])
    edge.pe.ip("address add 198.51.100.1/24 dev ac0")
    contains(" ".join(warnings(edge.pe)), "ac0 has an address")


@cases(whole=("ethernet-port", b""), by_vlan=("ethernet-vlans", tag(10)))
def the_manuals_port_is_silent(recipe, tags):
    edge = as_a_router_with_a_fresh_port()
    run_block(edge.pe, recipe, eth1="ac0")
    edge.pe.ip("link set ac0 up")
    edge.pe.wait_up()
    # core0 has just as much to say, so once it has said it, so would the others have.
    core = edge.outside.port("far0", protocol=0x86DD)
    edge.pe.ip("link add later up link core0 type macvlan")
    for _ in range(3):
        core.receive()
    request = bytes.fromhex("0001080006040001020000000c01cb007109000000000000cb007101")
    edge.customer.send(ethernet(request, dst="ff:ff:ff:ff:ff:ff", ethertype=0x0806))
    eq(warnings(edge.pe), [])
    eq(edge.to_customer(control_word() + MARKER), ethernet(pattern(50, 9), tags=tags))
    eq([frame for frame in edge.core.drain() if request not in frame], [])


@case
def the_pe_does_not_speak_through_a_cross_connect():
    edge = Edge(None)
    edge.pe.ip(f"link add pw0 up type pw {Edge.PSEUDOWIRE}", "link set pw0 type pw ac ac0")
    edge.pe.wait_up()
    edge.core.drain()
    own = ethernet(src=edge.pe.link()["address"])
    edge.pe.port("pw0").send(own, MARKER)
    eq(edge.sent().payload, control_word() + MARKER)
    check(edge.pe.counters()["tx_own_frame"], "nothing was counted")


main()
