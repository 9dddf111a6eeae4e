#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Toward the core: routes, next hops and label stacks.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

from lib import Edge, case, cases, check, contains, eq, main, modprobe, veth, wait_for
from lib.packet import (
    ETH_P_IP,
    ETH_P_MPLS,
    Label,
    control_word,
    ethernet,
    mac,
    parse_mpls,
    pattern,
    stack,
    tag,
    udp,
)

FRAME = ethernet()
PACKET = control_word() + FRAME
OTHER = ethernet(pattern(50, 9))
SECOND_MAC = "02:00:00:00:00:03"
SECOND_HOP = f"neighbour add 203.0.113.3 lladdr {SECOND_MAC} dev core0"


def flow(number):
    return ethernet(udp(sport=49152 + number), ethertype=ETH_P_IP)


def crosses(edge, labels, next_hop=Edge.FAR_MAC):
    sent = edge.to_core(FRAME)
    eq((sent.labels, sent.frame[:6], sent.payload), (labels, mac(next_hop), PACKET))
    eq(edge.to_customer(PACKET), FRAME)


@case
def tunnel_labels_and_ttl():
    edge = Edge("ac ac0", tunnel="200/300/1048575")
    eq(edge.to_core(FRAME).entries, [Label(200), Label(300), Label(1048575), Label(101)])
    edge.change("tunnel-labels 500/0 ttl 2 tc 7 remote-label 1048575")
    eq(edge.to_core(FRAME).entries, [Label(label, 7, 2) for label in (500, 0, 1048575)])
    eq(edge.pe.info()["core_labels"], [500, 0])
    deepest = list(range(500, 516))
    edge.change(f"tunnel-labels {'/'.join(map(str, deepest))} remote-label 101")
    crosses(edge, [*deepest, 101])
    edge.change("tunnel-labels none")
    crosses(edge, [200, 300, 1048575, 101])


@case
def adjacent_over_a_vlan():
    edge = Edge("ac ac0", tunnel="", ipv6=False)
    edge.pe.ip(
        "address flush dev core0",
        "link add core0.7 up link core0 type vlan id 7",
        "address add 203.0.113.1/24 dev core0.7",
        f"neighbour add 203.0.113.2 lladdr {Edge.FAR_MAC} dev core0.7",
        "route add 192.0.2.2/32 via 203.0.113.2",
    )
    edge.pe.mpls_input("core0.7")
    edge.pe.wait_info(core_dev="core0.7", down_reason=None)
    trunk = edge.outside.port("far0")

    def on_vlan(label, src, dst):
        return ethernet(stack(label) + PACKET, src=src, dst=dst, tags=tag(7), ethertype=ETH_P_MPLS)

    edge.customer.send(FRAME)
    trunk.expect(on_vlan(101, Edge.PE_MAC, Edge.FAR_MAC))
    trunk.send(on_vlan(100, Edge.FAR_MAC, Edge.PE_MAC))
    edge.customer.expect(FRAME)


@case
def labels_above_ours():
    """Explicit null, and a tunnel label that ends here."""
    edge = Edge("ac ac0")
    edge.pe.label_routes("add 300 dev lo")
    for above in (0,), (2,), (300,), (0, 300), (300, 2):
        eq(edge.to_customer(PACKET, (*above, 100)), FRAME, f"under {above}")


@case
def other_labels_are_still_routed():
    edge = Edge("ac ac0")
    edge.pe.label_routes("add 400 as 401 via inet 203.0.113.2")
    edge.inject(control_word() + OTHER, labels=(999,))
    edge.inject(PACKET, labels=(400, 100))
    eq(edge.sent().labels, [401, 100])
    eq(edge.to_customer(PACKET), FRAME)


@case
def only_from_mpls_interfaces():
    edge = Edge("ac ac0")
    edge.pe.sysctl("net.mpls.conf.core0.input", 0)
    contains(edge.pe.run("pwctl show pw0"), "sysctl net.mpls.conf.core0.input=1")
    edge.inject(control_word() + OTHER)
    edge.pe.ip(veth("core1", "far1", edge.outside), f"link set core1 address {Edge.PE_MAC}")
    edge.outside.ip("link set far1 up")
    later = edge.outside.port("far1")
    later.send(edge.core_frame(stack(100) + control_word() + OTHER))
    # By the time a program has run, both have been dropped.
    eq(edge.pe.link()["stats64"]["rx"]["packets"], 0)
    edge.pe.mpls_input("core0", "core1")
    eq(edge.to_customer(PACKET), FRAME)
    later.send(edge.core_frame(stack(100) + PACKET))
    edge.customer.expect(FRAME)


@case
def only_for_our_address():
    edge = Edge("ac ac0")
    body = stack(100) + control_word() + OTHER
    edge.core.send(ethernet(body, dst=SECOND_MAC, ethertype=ETH_P_MPLS))
    edge.core.send(ethernet(body, dst=Edge.PE_MAC, tags=tag(7), ethertype=ETH_P_MPLS))
    eq(edge.to_customer(PACKET), FRAME)


@case
def customer_labels_are_payload():
    edge = Edge("ac ac0")
    edge.pe.mpls_input("ac0")
    address = edge.pe.link("ac0")["address"]
    frame = ethernet(stack(555) + PACKET, dst=address, ethertype=ETH_P_MPLS)
    eq(edge.to_core(frame).payload, control_word() + frame)


@case
def follows_the_route():
    edge = Edge(None)
    edge.pe.ip("route del 192.0.2.2/32", f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0")
    edge.pe.wait_down("no-route")
    edge.customer.send(OTHER)
    edge.pe.ip("route add 192.0.2.2/32 encap mpls 200 via 203.0.113.2")
    edge.pe.wait_up()
    crosses(edge, [200, 101])
    edge.pe.ip("route del 192.0.2.2/32")
    edge.pe.wait_down("no-route")
    eq(edge.pe.info()["local_status"], ["psn-tx-fault"])
    edge.pe.ip(SECOND_HOP, "route add 192.0.2.0/24 encap mpls 300 via 203.0.113.3")
    edge.pe.wait_up()
    crosses(edge, [300, 101], SECOND_MAC)
    edge.pe.ip("route replace 192.0.2.0/24 encap mpls 400 via 203.0.113.2")
    edge.pe.wait_info(core_labels=[400])
    crosses(edge, [400, 101])
    for kind in "blackhole", "unreachable":
        edge.pe.ip(f"route add {kind} 192.0.2.2/32")
        edge.pe.wait_down("no-route")
        edge.pe.ip("route del 192.0.2.2/32")
        edge.pe.wait_up()


@case
def follows_a_nexthop_object():
    """FRR installs its routes this way."""
    edge = Edge("ac ac0")
    edge.pe.ip(
        SECOND_HOP,
        "nexthop add id 1 encap mpls 300 via 203.0.113.2 dev core0",
        "route replace 192.0.2.2/32 nhid 1",
    )
    edge.pe.wait_info(core_labels=[300])
    edge.pe.ip("nexthop replace id 1 encap mpls 400 via 203.0.113.3 dev core0")
    edge.pe.wait_info(core_labels=[400])
    crosses(edge, [400, 101], SECOND_MAC)
    edge.pe.ip("nexthop del id 1")
    edge.pe.wait_down("no-route")


@case
def follows_the_core_device():
    edge = Edge("ac ac0")
    monitor = edge.pe.spawn("ip -d -o monitor link")

    def is_listening():
        edge.pe.ip("link set lo mtu 60000", "link set lo mtu 65536")
        return monitor.output()

    wait_for(is_listening, "ip monitor")
    edge.outside.ip("link set far0 down")
    monitor.expect(r"pw0.*NO-CARRIER.*down-reason no-route")
    edge.outside.ip("link set far0 up")
    monitor.expect(r"pw0.*LOWER_UP")
    edge.pe.ip("link set core0 down")
    edge.pe.wait_down("no-route")


@case
def follows_the_neighbour():
    edge = Edge("ac ac0")
    crosses(edge, [200, 101])
    edge.pe.ip(f"neighbour replace 203.0.113.2 lladdr {SECOND_MAC} dev core0")
    crosses(edge, [200, 101], SECOND_MAC)
    edge.outside.ip("address add 203.0.113.2/24 dev far0")
    edge.pe.ip("neighbour del 203.0.113.2 dev core0")
    crosses(edge, [200, 101])


@case
def a_silent_neighbour_is_counted():
    edge = Edge("ac ac0")
    edge.pe.sysctl("net.ipv4.neigh.core0.retrans_time_ms", 10)
    edge.pe.ip("neighbour del 203.0.113.2 dev core0")
    edge.customer.send(FRAME)
    wait_for(lambda: edge.pe.run("ip neighbour show nud failed"), "ARP to give up")
    edge.customer.send(*[FRAME] * 50)
    edge.pe.wait_counters(tx_no_neighbour=50)

    edge.outside.ip("address add 203.0.113.2/24 dev far0")
    wait_for(lambda: edge.customer.send(FRAME) or edge.core.drain(), "frames to ask again")
    crosses(edge, [200, 101])


@case
def ipv6():
    edge = Edge("ac ac0")
    edge.change("peer 2001:db8::2")
    edge.pe.wait_down("no-route")
    edge.pe.ip(
        "address add 2001:db8:1::1/64 dev core0 nodad",
        f"neighbour add fe80::3 lladdr {SECOND_MAC} dev core0",
        "route add 2001:db8::2/128 encap mpls 600 via fe80::3 dev core0",
    )
    edge.pe.wait_up()
    crosses(edge, [600, 101], SECOND_MAC)
    edge.pe.ip("route del 2001:db8::2/128")
    edge.pe.wait_down("no-route")
    edge.change("peer fe80::3 dev core0")
    edge.pe.wait_up()
    crosses(edge, [101], SECOND_MAC)
    edge.pe.ip(
        "route replace 192.0.2.2/32 encap mpls 700 via inet6 fe80::3 dev core0",
        "link set pw0 type pw peer 192.0.2.2 dev none",
    )
    edge.pe.wait_info(core_labels=[700])
    crosses(edge, [700, 101], SECOND_MAC)


@case
def vrf():
    edge = Edge("ac ac0")
    edge.pe.ip(
        "link add red up type vrf table 10",
        "link set core0 master red",
        f"neighbour replace 203.0.113.2 lladdr {Edge.FAR_MAC} dev core0",
        "route add 192.0.2.2/32 vrf red encap mpls 800 via 203.0.113.2",
    )
    edge.pe.wait_down("no-route")
    edge.change("dev red")
    edge.pe.wait_up()
    crosses(edge, [800, 101])


@case
def fixed_next_hop():
    edge = Edge(f"ac ac0 dev core0 lladdr {SECOND_MAC} tunnel-labels 900")
    edge.pe.ip("address flush dev core0", "link set pw0 type pw peer none")
    edge.pe.wait_up()
    crosses(edge, [900, 101], SECOND_MAC)
    edge.outside.ip("link set far0 down")
    edge.pe.wait_down("no-route")


@case
def bonded_core():
    modprobe("bonding")
    edge = Edge("ac ac0")
    edge.pe.ip(
        "link set core0 down",
        "address flush dev core0",
        f"link add bond7 up address {Edge.PE_MAC} type bond mode active-backup",
        "link set core0 master bond7",
        "address add 203.0.113.1/24 dev bond7",
        f"neighbour add 203.0.113.2 lladdr {Edge.FAR_MAC} dev bond7",
        "route add 192.0.2.2/32 encap mpls 200 via 203.0.113.2",
    )
    edge.pe.sysctl("net.mpls.conf.core0.input", 0)
    edge.pe.mpls_input("bond7")
    edge.pe.wait_info(core_dev="bond7", down_reason=None)
    crosses(edge, [200, 101])


@case
def flow_labels():
    edge = Edge("ac ac0 flow-label both")
    first, second = ([edge.to_core(flow(n)) for n in range(32)] for _ in range(2))
    eq(first, second, "a flow keeps its label")
    for number, sent in enumerate(first):
        tunnel, pseudowire, label = sent.entries
        eq((tunnel.value, pseudowire.value, label.tc, label.ttl), (200, 101, 0, 1))
        check(label.value >= 16, "a flow label is reserved")
        eq(sent.payload, control_word() + flow(number))
    check(len({sent.labels[2] for sent in first}) > 24, "flows share labels")
    eq(edge.to_customer(PACKET, (100, Label(54321, ttl=1))), FRAME)
    edge.change("flow-label rx")
    eq(edge.to_core(FRAME).labels, [200, 101])
    edge.change("flow-label tx")
    eq(edge.to_customer(PACKET), FRAME)


@cases(whole=("off", 1), by_flow=("tx", 2))
def multipath(flow_label, paths):
    edge = Edge(f"ac ac0 flow-label {flow_label}")
    edge.pe.ip(
        veth("core1", "far1", edge.outside),
        "address add 198.18.0.1/24 dev core1",
        f"neighbour add 198.18.0.2 lladdr {SECOND_MAC} dev core1",
    )
    edge.outside.ip("link set far1 up")
    ports = {300: edge.core, 400: edge.outside.port("far1", protocol=ETH_P_MPLS)}
    edge.pe.ip(
        "route replace 192.0.2.2/32 nexthop encap mpls 300 via 203.0.113.2"
        " nexthop encap mpls 400 via 198.18.0.2"
    )
    wait_for(lambda: edge.pe.info().get("core_labels") in ([300], [400]), "the new route")

    def spread():
        """The tunnel label that each flow takes, which must be that of its link."""
        taken = {}
        edge.customer.send(*map(flow, range(64)))

        def all_came():
            for label, port in ports.items():
                for sent in map(parse_mpls, port.drain()):
                    eq(sent.labels[0], label)
                    taken[sent.payload] = label
            return len(taken) == 64

        wait_for(all_came, "64 flows")
        return taken

    taken = spread()
    eq(len(set(taken.values())), paths)
    eq(spread(), taken, "a flow keeps its path")
    lost = next(iter(taken.values()))
    edge.pe.ip(f"link set {'core0' if lost == 300 else 'core1'} down")
    edge.pe.wait_info(core_labels=[700 - lost], down_reason=None)
    eq(set(spread().values()), {700 - lost})


def tunnels_taken(edge):
    edge.customer.send(*map(flow, range(64)))
    return {edge.sent().labels[0] for _ in range(64)}


@case
def a_resilient_group_is_shared():
    edge = Edge("ac ac0 flow-label tx")
    edge.pe.ip(
        SECOND_HOP,
        "nexthop add id 1 encap mpls 300 via 203.0.113.2 dev core0",
        "nexthop add id 2 encap mpls 400 via 203.0.113.3 dev core0",
    )
    for group, buckets in (10, 2), (11, 64), (12, 100), (13, 4096):
        edge.pe.ip("route del 192.0.2.2/32")
        edge.pe.wait_down("no-route")
        edge.pe.ip(
            f"nexthop add id {group} group 1/2 type resilient buckets {buckets}",
            f"route add 192.0.2.2/32 nhid {group}",
        )
        edge.pe.wait_up()
        eq(tunnels_taken(edge), {300, 400}, f"with {buckets} buckets")


@case
def a_next_hop_with_another_encapsulation_is_passed_over():
    edge = Edge("ac ac0 flow-label tx")
    edge.pe.ip(
        "route replace 192.0.2.2/32 nexthop encap ip id 1 dst 198.18.0.9 via 203.0.113.3"
        " nexthop encap mpls 400 via 203.0.113.2"
    )
    edge.pe.wait_info(core_labels=[400])
    eq(tunnels_taken(edge), {400})


@case
def each_drop_has_its_counter():
    edge = Edge("ac ac0", ipv6=False)
    edge.pe.tc(*(f"qdisc add dev {device} root pfifo limit 0" for device in ("ac0", "core0")))
    edge.customer.send(FRAME)
    edge.inject(PACKET)
    edge.pe.wait_counters(tx_core_dropped=1, rx_ac_dropped=1)
    edge.pe.ip("link set pw0 down")
    edge.pe.wait_down("admin-down")
    edge.customer.send(FRAME)
    edge.inject(PACKET)
    edge.pe.wait_counters(tx_down=1, rx_down=1)
    stats = edge.pe.link()["stats64"]
    eq([(stats[way]["packets"], stats[way]["dropped"]) for way in ("rx", "tx")], [(0, 2)] * 2)


@cases(directly="pw0", through_a_vlan="upper")
def routed_over_itself(device):
    edge = Edge(ipv6=False)
    edge.pe.ip(
        "link add upper up link pw0 type vlan id 7",
        f"address add 198.51.100.1/24 dev {device}",
        f"neighbour add 198.51.100.2 lladdr {SECOND_MAC} dev {device}",
        "route replace 192.0.2.2/32 encap mpls 200 via 198.51.100.2",
    )
    port = edge.pe.port("pw0")

    def is_counted():
        port.send(FRAME)
        counters = edge.pe.counters()
        return counters["tx_loop"] + counters["tx_no_route"] + counters["tx_down"]

    wait_for(is_counted, "the drop to be counted")
    edge.pe.ip("route replace 192.0.2.2/32 encap mpls 300 via 203.0.113.2")
    edge.pe.wait_info(core_labels=[300], down_reason=None)
    edge.core.drain()
    port.send(OTHER)
    eq(edge.sent().payload, control_word() + OTHER)


main()
