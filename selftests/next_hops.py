#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Which next hops get a customer's frames, as routes and neighbours change.

             +------- pe -------+       .2 and .3 have static neighbour entries.
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+       Nobody answers for .4.
"""

import json
import os
import socket
import subprocess
import threading
import time
from collections import Counter
from contextlib import suppress

from lib import SANITIZED, Edge, case, cases, check, contains, eq, main, run_block, wait_for
from lib.packet import ETH_P_IP, checksum, control_word, ethernet, mac, parse_mpls, udp
from lib.rtnetlink import Links, arguments

FRAME = ethernet()
SECOND_MAC = "02:00:00:00:00:03"
HOST_ROUTE = "192.0.2.2/32"
# The manual's half second, and what it takes an emulated guest to run `ip` and to send a frame
FOLLOWING = 5 if SANITIZED else 1


class Core(Edge):
    def __init__(self, options="", **others):
        super().__init__(f"ac ac0 {options}", **others)
        self.pe.ip(f"neighbour add 203.0.113.3 lladdr {SECOND_MAC} dev core0")

    def with_ipv6_peer(self):
        self.pe.ip(
            f"neighbour add fe80::2 lladdr {self.FAR_MAC} dev core0",
            f"neighbour add fe80::3 lladdr {SECOND_MAC} dev core0",
            "link set pw0 type pw peer 2001:db8::2",
        )
        return self

    def warnings(self):
        return " ".join(json.loads(self.pe.run("pwctl show pw0 --json"))["warnings"])

    def sends(self, *labels):
        self.pe.wait_info(down_reason=None, core_labels=list(labels[:-1]) or None)
        eq(self.to_core(FRAME).labels, list(labels))

    def sends_nothing(self, reason="no-tunnel"):
        self.pe.wait_down(reason)
        dropped = self.pe.counters()["tx_down"]
        self.customer.send(FRAME)
        self.pe.wait_counters(tx_down=dropped + 1)
        eq(self.core.drain(), [])

    def flows(self):
        """The top label of each of 64 flows."""
        frames = [ethernet(udp(sport=49152 + n), ethertype=ETH_P_IP) for n in range(64)]
        self.customer.send(*frames)
        taken = {sent.payload: sent.labels[0] for sent in (self.sent() for _ in frames)}
        return [taken[control_word() + frame] for frame in frames]

    def wait_flows(self, *labels):
        wait_for(lambda: set(self.flows()) == set(labels), f"flows to take {labels}")


@cases(labelled="200", unlabelled="")
def no_falling_back_from_a_host_route(tunnel):
    edge = Core(tunnel=tunnel)
    edge.pe.ip("route add default via 203.0.113.3", f"route del {HOST_ROUTE}")
    edge.sends_nothing()
    edge.pe.wait_info(refused_dev="core0", refused_next_hop="203.0.113.3")
    eq(edge.pe.info()["local_status"], ["psn-tx-fault"])
    contains(edge.pe.run("pwctl show pw0"), "(no-tunnel)", "peer-addresses 203.0.113.3")

    # Neither a time without any route nor other arguments make it forget.
    edge.pe.ip("route del default")
    edge.pe.wait_down("no-route")
    edge.pe.ip("route add 192.0.2.0/24 via 203.0.113.3")
    for options in "ttl 9", "peer-addresses 198.18.0.9", "tunnel required", "tunnel auto":
        edge.change(options)
        edge.sends_nothing()
    edge.change("peer-addresses 198.18.0.9,203.0.113.3")
    edge.sends(101)
    eq(edge.warnings(), "")
    edge.change("peer-addresses none")
    edge.pe.ip("route replace 192.0.2.0/24 encap mpls 300 via 203.0.113.3")
    edge.sends(300, 101)


@cases(
    labelled=("", "encap mpls 300 via 203.0.113.3"),
    own_labels=("tunnel-labels 500", "via 203.0.113.3"),
    point_to_point=("", "dev blind"),
)
def a_wider_route_that_may_end_elsewhere_is_warned_of(options, route):
    edge = Core(options)
    edge.pe.ip("link add blind up type dummy", f"route add default {route}")
    eq(edge.warnings(), "")
    edge.pe.ip(f"route del {HOST_ROUTE}")
    edge.pe.wait_info(down_reason=None, core_unverified=True)
    contains(edge.warnings(), "restore the host route")


@case
def no_falling_back_in_ipv6():
    edge = Core().with_ipv6_peer()
    edge.pe.ip(
        "route add 2001:db8::2/128 encap mpls 600 via fe80::2 dev core0",
        "route add ::/0 via fe80::3 dev core0",
    )
    edge.sends(600, 101)
    edge.pe.ip("route del 2001:db8::2/128")
    edge.sends_nothing()
    edge.change("peer-addresses 192.0.2.9,fe80::3")
    edge.sends(101)
    eq(edge.pe.info()["peer_addresses"], ["192.0.2.9", "fe80::3"])


@case
def no_frame_leaves_while_the_route_changes():
    edge = Core("tunnel required")
    edge.pe.ip("route add default via 203.0.113.3")
    changes = [
        f"route replace {HOST_ROUTE} via 203.0.113.2",
        f"route del {HOST_ROUTE}",
        f"route add {HOST_ROUTE} encap mpls 200 via 203.0.113.2",
    ]
    script = "for n in $(seq 10); do for change; do ip $change; done; done"
    flapping = edge.pe.spawn(["sh", "-ec", script, "-", *changes])
    while flapping.poll() is None:
        edge.customer.send(FRAME)
        time.sleep(0.005)
    eq(flapping.returncode, 0)
    eq({parse_mpls(frame).labels[0] for frame in edge.core.drain()}, {200})
    check(edge.pe.counters()["tx_down"], "the pseudowire was never down")


@case
def auto_trusts_a_stranger_and_warns():
    edge = Edge(None)
    edge.pe.ip(f"route del {HOST_ROUTE}", "route add default via 203.0.113.2")
    edge.pe.ip(f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0")
    edge.pe.wait_info(down_reason=None, tunnel="auto", core_unverified=True)
    eq(edge.to_core(FRAME).labels, [101])
    contains(edge.pe.run("pwctl show pw0"), "Warning", "203.0.113.2, is the peer")
    contains(edge.pe.attempt("pwctl show").stderr, "pw0: The route to 192.0.2.2")
    edge.pe.ip(f"route add {HOST_ROUTE} via 203.0.113.2")
    edge.pe.wait_info(down_reason=None, core_unverified=None)
    check("Warning" not in edge.pe.run("pwctl show pw0"), "a host route is warned of")


@cases(by_the_operator="tunnel required", by_signalling="learnt-addresses 198.18.0.9")
def required_takes_only_the_peer_or_a_tunnel(options):
    edge = Core(options)
    for route in "via 203.0.113.2", "encap mpls 0 via 203.0.113.2":
        edge.pe.ip(f"route replace {HOST_ROUTE} {route}")
        edge.sends_nothing()
        edge.change("tunnel-labels 2")
        edge.sends_nothing()
        edge.change("tunnel-labels 500")
        edge.sends(500, 101)
        edge.change("tunnel-labels none")
    edge.change("peer-addresses 203.0.113.2")
    edge.sends(0, 101)
    edge.change("peer-addresses none peer 203.0.113.3")
    edge.sends(101)
    edge.pe.ip("route add 203.0.113.3/32 via 203.0.113.3 dev core0 onlink")
    edge.sends(101)
    edge.change(f"dev core0 lladdr {SECOND_MAC}")
    edge.sends(101)


@case
def the_refused_hop_is_one_that_ldp_can_judge():
    edge = Core("tunnel required")
    hops = "nexthop via inet6 fe80::3 dev core0 nexthop via 203.0.113.3"
    edge.pe.ip(f"route replace {HOST_ROUTE} {hops}")
    edge.pe.wait_info(down_reason="no-tunnel", refused_next_hop="203.0.113.3")


@case
def the_manuals_adjacent_peer():
    edge = Edge(None, ipv6=False)
    run_block(edge.pe, "adjacent-peer")
    edge.pe.wait_up()
    edge.customer = edge.pe.port("pw0")
    eq(edge.to_core(FRAME).labels, [101])
    edge.pe.ip(f"route replace {HOST_ROUTE} via 203.0.113.3")
    edge.pe.wait_down("no-tunnel")


@case
def pseudowires_to_one_peer_keep_their_own_rules():
    edge = Core(tunnel="")
    add = "link add pw{0} up type pw peer 192.0.2.2 local-label 20{0} remote-label 30{0}"
    edge.pe.ip(
        add.format(1) + " tunnel required",
        add.format(2) + " tunnel required peer-addresses 203.0.113.2",
        add.format(3) + " tunnel required peer-addresses 203.0.113.3",
        add.format(4) + " learnt-addresses 203.0.113.2",
    )
    reasons = [edge.pe.info(f"pw{n}").get("down_reason") for n in range(5)]
    eq(reasons, [None, "no-tunnel", None, "no-tunnel", None])


@case
def tdm_keeps_to_the_same_rule():
    """With its circuit down it would go on sending, with the L bit."""
    edge = Edge("ac ac0 service satop-e1 tunnel required", hdlc=True)
    edge.outside.ip("link set cust0 down")
    eq(edge.sent().labels, [200, 101])
    edge.pe.ip(f"route replace {HOST_ROUTE} via 203.0.113.2")
    edge.pe.wait_down("no-tunnel")
    eq({parse_mpls(frame).labels[0] for frame in edge.core.drain()} - {200}, set())


MIXED = {
    "ipv4": [f"route replace {HOST_ROUTE} nexthop via 203.0.113.3 weight 200 nexthop LABELLED"],
    "group": [
        "nexthop add id 1 via 203.0.113.3 dev core0",
        "nexthop add id 2 LABELLED",
        "nexthop add id 9 group 1,200/2",
        f"route replace {HOST_ROUTE} nhid 9",
    ],
    "ipv6": [
        "route add 2001:db8::2/128 nexthop via fe80::3 dev core0 weight 200"
        " nexthop encap mpls 300 via fe80::2 dev core1"
    ],
}


@cases(**MIXED)
def no_stranger_beside_a_labelled_hop(lines):
    edge = Core("flow-label tx")
    if "fe80" in lines[0]:
        edge.with_ipv6_peer()
    edge.pe.ip(
        "link add core1 up link core0 type macvlan",
        "address add 198.18.0.1/24 dev core1",
        *(
            f"neighbour add {hop} lladdr {Edge.FAR_MAC} dev core1"
            for hop in ("198.18.0.2", "fe80::2")
        ),
        *(line.replace("LABELLED", "encap mpls 300 via 198.18.0.2 dev core1") for line in lines),
    )
    edge.pe.wait_info(core_labels=[300])
    eq(set(edge.flows()), {300})
    # The kernel takes a dead member out of a group, and leaves one in any other route.
    if len(lines) == 1:
        edge.pe.ip("link set core1 down")
        edge.sends_nothing()
        edge.pe.ip("link set core1 up")
    edge.change("peer-addresses 203.0.113.3,fe80::3")
    edge.pe.wait_up()
    wait_for(lambda: 101 in edge.flows(), "the peer to be used")


@case
def bad_addresses_are_refused():
    edge = Edge()
    many = ",".join(f"198.18.0.{n}" for n in range(1, 18))
    for addresses in "224.0.0.1", "0.0.0.0", "::ffff:255.255.255.255", "192.0.2.1,", "x", many:
        complaint = edge.pe.refused(f"ip link set pw0 type pw peer-addresses {addresses}")
        contains(complaint, "peer-addresses must be", "16")
    links = Links(edge.pe)
    for payload in b"", bytes([192, 0, 2, 1]), bytes(16), bytes(range(32, 48)) * 17:
        check(links.change(arguments(peer_addresses=payload)), f"{payload.hex()} was taken")
        contains(links.message, "peer-addresses")
    eq(edge.pe.info().get("peer_addresses"), None)


def three_hops(edge, group):
    edge.pe.ip(
        *(f"nexthop add id {n} encap mpls {n}00 via 203.0.113.2 dev core0" for n in (3, 4, 5)),
        f"nexthop add id 9 group {group}",
        f"route replace {HOST_ROUTE} nhid 9",
    )
    edge.wait_flows(300, 400, 500)


@cases(
    deleted=("3/4/5", "nexthop del id 4"),
    replaced=("3/4/5", "nexthop replace id 9 group 3/5"),
    resilient=("3/4/5 type resilient buckets 32", "nexthop del id 4"),
)
def follows_a_group_that_loses_a_member(group, change):
    # As FRR has it, and without IPv6's own routes, so that nothing at all is announced
    edge = Core("flow-label tx", ipv6=False)
    edge.pe.sysctl("net.ipv4.nexthop_compat_mode", 0)
    three_hops(edge, group)
    time.sleep(FOLLOWING)
    before = edge.flows()
    edge.pe.ip(change)
    time.sleep(FOLLOWING)
    after = edge.flows()
    eq(set(after), {300, 500})
    eq([pair for pair in zip(before, after, strict=True) if pair[0] not in (400, pair[1])], [])


@case
def weights_are_kept():
    edge = Core("flow-label tx")
    three_hops(edge, "3,12/4,2/5,2")
    shares = Counter(edge.flows())
    check(shares[300] > 32, f"flows are shared as {shares}")


@case
def follows_a_route_that_expires():
    edge = Core().with_ipv6_peer()
    edge.pe.ip(
        "route add 2001:db8::/64 encap mpls 700 via fe80::3 dev core0",
        "route add 2001:db8::2/128 encap mpls 600 via fe80::2 dev core0 expires 5",
    )
    edge.sends(600, 101)
    wait_for(lambda: "fe80::3" in edge.pe.run("ip route get 2001:db8::2"), "the route to expire")
    time.sleep(FOLLOWING)
    eq(edge.to_core(FRAME).labels, [700, 101])


@case
def follows_the_kernel_to_another_default_route():
    edge = Core()
    edge.pe.ip(
        "route add default encap mpls 400 via 203.0.113.4",
        "route append default encap mpls 300 via 203.0.113.3",
        "neighbour replace 203.0.113.4 nud failed dev core0",
        f"route del {HOST_ROUTE}",
    )
    contains(edge.pe.run("ip route get 192.0.2.2"), "via 203.0.113.3")
    edge.sends(300, 101)


@case
def a_redirect_is_not_followed():
    edge = Core()
    edge.pe.ip(
        "route add default encap mpls 300 via 203.0.113.2",
        "route add default via 203.0.113.4 metric 9",
        f"route del {HOST_ROUTE}",
    )
    pe, gateway, other = (bytes([203, 0, 113, n]) for n in (1, 2, 3))
    quoted = udp(src=pe, dst=bytes([192, 0, 2, 2]))[:28]
    opened = edge.pe.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind(("", 49152))
    message = b"\x05\x01" + checksum(b"\x05\x01\0\0" + other + quoted).to_bytes(2) + other + quoted
    header = bytes.fromhex("45000038 00000000 4001")
    header += checksum(header + gateway + pe).to_bytes(2) + gateway + pe
    edge.core.send(ethernet(header + message, dst=Edge.PE_MAC, ethertype=ETH_P_IP))
    wait_for(lambda: "redirected" in edge.pe.run("ip route get 192.0.2.2"), "the redirect")
    time.sleep(FOLLOWING)
    eq(edge.to_core(FRAME).frame[:6], mac(Edge.FAR_MAC))


DEAD = {
    "ipv4": [
        f"route replace {HOST_ROUTE} nexthop encap mpls 300 via 203.0.113.3"
        " nexthop encap mpls 400 via 203.0.113.4"
    ],
    "group": [
        *(f"nexthop add id {n} encap mpls {n}00 via 203.0.113.{n} dev core0" for n in (3, 4)),
        "nexthop add id 9 group 3/4",
        f"route replace {HOST_ROUTE} nhid 9",
    ],
    "ipv6": [
        "route add 2001:db8::2/128 nexthop encap mpls 300 via fe80::3 dev core0"
        " nexthop encap mpls 400 via fe80::4 dev core0"
    ],
}


@cases(**DEAD)
def a_dead_neighbour_costs_no_flow(lines):
    edge = Core("flow-label tx")
    hop = "fe80::4" if "fe80" in lines[0] else "203.0.113.4"
    if hop == "fe80::4":
        edge.with_ipv6_peer()
    edge.pe.sysctl("net.ipv4.fib_multipath_use_neigh", 1)
    edge.pe.ip(f"neighbour add {hop} lladdr {Edge.FAR_MAC} dev core0", *lines)
    edge.pe.wait_up()
    edge.wait_flows(300, 400)
    edge.pe.ip(f"neighbour replace {hop} nud failed dev core0")
    eq(set(edge.flows()), {300})

    edge.outside.sysctl("net.ipv6.conf.far0.disable_ipv6", 0)
    edge.outside.ip("address add 203.0.113.4/24 dev far0", "address add fe80::4/64 dev far0 nodad")
    edge.wait_flows(300, 400)


@cases(
    ipvlan_l3=("link core0 type ipvlan mode l3", "no-mpls"),
    ipvlan_l2=("link core0 type ipvlan mode l2", None),
    ip6tnl=("type ip6tnl mode ip6ip6 local 2001:db8::1 remote 2001:db8::2", "no-mpls"),
    ip6tnl_any=("type ip6tnl mode any local 2001:db8::1 remote 2001:db8::2", None),
    vrf=("type vrf table 10", "no-mpls"),
)
def a_device_must_carry_mpls(kind, reason):
    edge = Core()
    edge.pe.ip(f"link add other up {kind}", f"route replace {HOST_ROUTE} encap mpls 300 dev other")
    edge.pe.wait_info(down_reason=reason, **{"refused_dev" if reason else "core_dev": "other"})


@case
def a_silent_next_hop_is_named_without_traffic():
    edge = Core()
    edge.pe.sysctl("net.ipv4.neigh.core0.retrans_time_ms", 100)
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect("pw0: up$")
    edge.pe.ip(f"route replace {HOST_ROUTE} encap mpls 400 via 203.0.113.4")
    monitor.expect("silent-next-hop")
    edge.pe.wait_info(down_reason=None, alarms=["silent-next-hop"])
    contains(edge.warnings(), "203.0.113.4 on core0, does not answer ARP")
    edge.outside.ip("address add 203.0.113.4/24 dev far0")
    edge.pe.wait_info(alarms=None)
    eq(edge.warnings(), "")
    eq(edge.to_core(FRAME).frame[:6], mac(Edge.FAR_MAC))


@case
def is_made_while_a_table_loads():
    edge = Edge(None)
    routes = [f"2001:db8:{n:x}::/48 dev core0" for n in range(1, 2000 if SANITIZED else 20000)]
    edge.pe.ip(*(f"route add {route}" for route in routes))
    churn = edge.pe.spawn("ip -batch -", stdin=subprocess.PIPE)

    def feed():
        with suppress(BrokenPipeError):
            while True:
                os.write(churn.stdin.fileno(), b"route add 100::/64 dev lo\nroute del 100::/64\n")

    threading.Thread(target=feed, daemon=True).start()
    add = f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0"
    edge.pe.ip(*[add, "link del pw0"] * 3, add)
    for label in 300, 400:
        edge.pe.ip(f"route replace {HOST_ROUTE} encap mpls {label} via 203.0.113.2")
        edge.pe.wait_info(core_labels=[label], down_reason=None)
        check(label == 400 or churn.poll() is None, "the routes had stopped changing")
        churn.stop()


main()
