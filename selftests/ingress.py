#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""A packet from the core reaches a pseudowire exactly when it would reach the kernel's MPLS
router, and nothing of it but the frame goes on.

             +--------- pe ---------+
customer ----| ac0  pw0  ...  core0 |---- core      Both outer ends are packet sockets.
             |      probe0          |----           The control: label 400 is routed out here.
             +----------------------+
"""

import json

from lib import Edge, case, cases, check, contains, eq, main, modprobe, veth
from lib.packet import (
    ETH_P_IP,
    ETH_P_MPLS,
    Label,
    control_word,
    ethernet,
    pattern,
    stack,
    tag,
    udp,
)

FRAME = ethernet()
PACKET = control_word() + FRAME
MARKER = ethernet(pattern(50, 9))
ELI = 7

IFB = "link add ifb9 up type ifb"
BRIDGE = f"link add up0 up address {Edge.PE_MAC} type bridge", "link set core0 master up0"
BOND = (
    f"link add up0 up address {Edge.PE_MAC} type bond mode active-backup",
    "link set core0 down",
)
ACTIVE = *BOND, "link set core0 master up0"
BACKUP = *BOND, "link add first type dummy", "link set first master up0", ACTIVE[-1]
MACVLAN = (
    "link set core0 address 02:00:00:00:00:77",
    f"link add up0 up link core0 address {Edge.PE_MAC} type macvlan",
)


def vlan(number):
    return (f"link add up0 up link core0 type vlan id {number}",)


def redirect(source, direction, target):
    return (
        f"qdisc add dev {source} clsact",
        f"filter add dev {source} ingress matchall action mirred {direction} redirect dev {target}",
    )


def shaped(device="core0"):
    return *redirect(
        device, "egress", "ifb9"
    ), "qdisc add dev ifb9 root tbf rate 1gbit burst 99k limit 99k"


class Bench(Edge):
    """The pseudowire's own route is through probe0, which nothing here disturbs."""

    def __init__(self):
        modprobe("ifb", "bonding")
        super().__init__("ac ac0")
        self.pe.ip(
            veth("probe0", "probe0", self.outside),
            f"link set probe0 address {self.PE_MAC}",
            "address add 198.18.0.1/24 dev probe0",
            f"neighbour add 198.18.0.2 lladdr {self.FAR_MAC} dev probe0",
        )
        self.outside.ip("link set probe0 up")
        self.pe.mpls_input("probe0")
        self.pe.ip("route replace 192.0.2.2/32 encap mpls 200 via 198.18.0.2")
        self.pe.label_routes("add 400 as 401 via inet 198.18.0.2")
        self.probe = self.outside.port("probe0", protocol=ETH_P_MPLS)
        self.pe.wait_info(core_dev="probe0", down_reason=None)

    def reaches(self, tags=b""):
        """How many copies of a packet the kernel forwards, and how many the pseudowire does."""
        for labels in (400, 999), (100,):
            frame = self.core_frame(stack(*labels) + PACKET)
            self.core.send(frame[:12] + tags + frame[12:])
        # By the time a program has run, all has been forwarded or dropped.
        self.pe.link()
        return len(self.probe.drain()), self.customer.drain().count(FRAME)


@cases(
    plain=((), (), "core0", b"", 1),
    ifb=((IFB,), shaped(), "core0", b"", 1),
    ifb_without_input=((IFB,), shaped(), "ifb9", b"", 0),
    ifb_on_a_vlan=((IFB, *vlan(7)), shaped("up0"), "up0", tag(7), 1),
    ifb_under_a_vlan=((IFB, *vlan(7)), shaped(), "up0", tag(7), 1),
    ifb_on_a_bond=((IFB, *ACTIVE), shaped("up0"), "up0", b"", 1),
    tc_to_another_ingress=((), redirect("core0", "ingress", "probe0"), "probe0", b"", 1),
    bridge=(BRIDGE, (), "up0 core0", b"", 1),
    bridge_port=(BRIDGE, (), "core0", b"", 0),
    bond=(ACTIVE, (), "up0 core0", b"", 1),
    bond_port=(ACTIVE, (), "core0", b"", 0),
    bond_backup=(BACKUP, (), "up0 core0", b"", 0),
    macvlan=(MACVLAN, (), "up0", b"", 1),
    beside_a_macvlan=(("link add up0 up link core0 type macvlan",), (), "core0", b"", 1),
    vlan=(vlan(7), (), "up0", tag(7), 1),
    under_a_vlan=(vlan(7), (), "core0", tag(7), 0),
    priority_tag=((), (), "core0", tag(0, 5), 1),
    two_priority_tags=((), (), "core0", tag(0, 5) + tag(0, 3), 1),
    under_vlan_0=(vlan(0), (), "core0", tag(0, 5), 0),
    beside_a_circuit=(
        ("link add pw1 type pw peer 192.0.2.2 ac core0 vlan 5",),
        (),
        "core0",
        b"",
        1,
    ),
    on_a_circuit=(("link add pw1 type pw peer 192.0.2.2 ac core0",), (), "core0", b"", 0),
)
def as_the_kernel_does(ip, tc, inputs, tags, copies):
    bench = Bench()
    bench.pe.ip(*ip)
    bench.pe.tc(*tc)
    bench.pe.sysctl("net.mpls.conf.core0.input", 0)
    bench.pe.mpls_input(*inputs.split())
    eq(bench.reaches(tags), (copies, copies), "the kernel's copies, and ours")


@cases(directly=(), through_ifb=(shaped(),))
def a_later_route_gets_no_copy(tc=()):
    bench = Bench()
    bench.pe.ip(IFB)
    bench.pe.tc(*tc)
    bench.pe.label_routes("add 100 as 555 via inet 198.18.0.2")
    eq(bench.reaches(), (1, 1))
    contains(bench.pe.run("pwctl show pw0"), "Label 100 also has an MPLS route")


@case
def the_usual_core_costs_the_kernel_no_error():
    def errors():
        return json.loads(edge.pe.run("ip -j -s stats show dev core0 group afstats subgroup mpls"))

    edge = Edge("ac ac0")
    before = errors()
    eq(edge.to_customer(PACKET), FRAME)
    eq(errors(), before)


@case
def a_tunnel_that_ends_on_a_deaf_loopback_is_warned_of():
    edge = Edge("ac ac0")
    edge.pe.label_routes("add 300 dev lo")
    check("Warning" not in edge.pe.run("pwctl show pw0"), "a sound set-up is warned of")
    edge.pe.sysctl("net.mpls.conf.lo.input", 0)
    contains(edge.pe.run("pwctl show pw0"), "label 300", "sysctl net.mpls.conf.lo.input=1")


@case
def a_port_whose_master_is_deaf_is_warned_of():
    edge = Edge(f"ac ac0 dev core0 lladdr {Edge.FAR_MAC}")
    edge.pe.ip(*BRIDGE)
    contains(edge.pe.run("pwctl show pw0"), "sysctl net.mpls.conf.up0.input=1")


@case
def entropy_labels():
    edge = Edge("ac ac0")
    edge.pe.label_routes("add 300 dev lo")
    pair = ELI, Label(54321, ttl=0)
    for above in pair, (0, *pair), (300, *pair), (*pair, 2, *pair), (ELI, 100):
        eq(edge.to_customer(PACKET, (*above, 100)), FRAME, f"under {above}")
    # An entropy label may have any value, and is never ours.
    edge.inject(control_word() + MARKER, labels=(ELI, 100))
    edge.inject(control_word() + MARKER, labels=(ELI, 100, 999))
    edge.change("flow-label rx")
    eq(edge.to_customer(PACKET, (*pair, 100, 777)), FRAME)


def flows_in_fq(edge):
    # Without a rate, an idle fq passes a packet on and records no flow.
    edge.pe.tc("qdisc add dev ac0 root fq maxrate 1gbit")
    for number in range(64):
        frame = ethernet(udp(sport=49152 + number), ethertype=ETH_P_IP)
        eq(edge.to_customer(control_word() + frame), frame)
    return json.loads(edge.pe.run("tc -s -j qdisc show dev ac0"))[0]["flows"]


@cases(with_rps=3, without=0)
def the_circuit_sees_the_customers_flows(cpus):
    """fq goes by the sender's socket, or else by the hash that RPS has worked out."""
    edge = Edge("ac ac0")
    edge.pe.write_sysfs({"core0/queues/rx-0/rps_cpus": cpus})
    flows = flows_in_fq(edge)
    check(flows > 48, f"fq has {flows} flows")


@case
def a_sequenced_pseudowire_stays_one_flow():
    eq(flows_in_fq(Edge("ac ac0 sequencing both")), 1)


@case
def the_cores_queue_does_not_choose_the_circuits():
    edge = Edge(None)
    edge.pe.ip(
        f"link add core1 up address {Edge.PE_MAC} numrxqueues 4 numtxqueues 4 type veth"
        f" peer name far1 numrxqueues 4 numtxqueues 4 netns {edge.outside}",
        f"link add ac1 numtxqueues 4 type veth peer name cust1 numrxqueues 4 netns {edge.outside}",
    )
    edge.pe.silence("ac1")
    edge.pe.ip("link set ac1 up", f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac1")
    edge.outside.ip("link set far1 up", "link set cust1 up")
    edge.pe.mpls_input("core1")
    edge.pe.tc("qdisc add dev ac1 root mq")
    edge.outside.tc(
        "qdisc add dev far1 clsact",
        "filter add dev far1 egress matchall action skbedit queue_mapping 3",
    )
    edge.pe.wait_up()
    edge.core, edge.customer = edge.outside.port("far1"), edge.outside.port("cust1")
    for number in range(64):
        frame = ethernet(udp(sport=49152 + number), ethertype=ETH_P_IP)
        eq(edge.to_customer(control_word() + frame), frame)
    qdiscs = json.loads(edge.pe.run("tc -s -j qdisc show dev ac1"))
    used = [qdisc["packets"] for qdisc in qdiscs if "parent" in qdisc]
    check(len(used) == 4 and all(used), f"the queues have sent {used}")


main()
