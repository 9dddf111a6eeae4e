#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""A VPLS that pseudowired makes from its file, on the PEs of lib/sites.py."""

import json
import select
import signal
import socket
import time

from lib import HOST, case, cases, check, code_block, contains, eq, main, wait_for
from lib.daemons import Daemon, declared
from lib.packet import ETH_P_IP, ethernet, pattern, tag, udp
from lib.sites import (
    BROADCAST,
    Sites,
    addresses,
    broadcasts,
    indexes,
    shown,
    station,
    vpls,
    wait_members,
)

PE2, PE3 = addresses(2, 3)


def interface(pe, peer):
    return shown(pe)["members"][peer]["interface"]


def warnings(pe):
    return [text for found in json.loads(pe.run("pwctl show --json")) for text in found["warnings"]]


@cases(
    fec_128=({}, "pw-id 200"),
    fec_129=({"pw_id": None, "vpls_id": "65000:200", "flow_label": "both"}, "agi 65000:200"),
)
def floods_once_and_learns(keys, fec):
    net = Sites()
    net.run_mesh(**keys)
    for sender in net.sites:
        net.floods(sender)
    for sender, receiver in (1, 2), (2, 3), (3, 1):
        frame = ethernet(pattern(1500), src=station(sender), dst=station(receiver), tags=tag(7))
        net.sites[sender].send(frame)
        net.sites[receiver].expect(frame)
    stream = udp(dst=bytes([239, 1, 1, 1]))
    net.floods(1, ethernet(stream, dst="01:00:5e:01:01:01", ethertype=ETH_P_IP))
    net.floods(1, *(ethernet(dst=f"01:80:c2:00:00:{n:02x}") for n in (0, 2, 3, 14, 0x21)))
    net.is_quiet()
    pe = net.pes[1]
    eq({one["fec"] for one in json.loads(pe.run("pwctl bindings --json"))}, {fec})
    places = {one["mac"]: one["peer"] or one["interface"] for one in shown(pe)["macs"]}
    eq(places, {station(1): "eth2", station(2): PE2, station(3): PE3})
    eq(pe.info(interface(pe, PE2))["flow_label"], keys.get("flow_label", "off"))
    eq(warnings(pe), [])


@case
def the_manuals_file():
    net = Sites()
    pe, trunk = net.pes[1], net.plug(1, "eth3")
    # Its untagged side is not the customer's.
    pe.silence("eth3")
    Daemon(pe, code_block("vpls-file"))
    for number in 2, 3:
        net.run(number, net.mesh(number))
    net.wait_up()
    wait_members(pe, count=4)
    net.floods(2)
    trunk.expect(ethernet(src=station(2), dst=BROADCAST, tags=tag(10)))
    trunk.send(ethernet(src=station(4), dst=BROADCAST, tags=tag(11)))
    trunk.send(ethernet(src=station(5), dst=BROADCAST, tags=tag(10) + tag(99)))
    for site in net.sites.values():
        site.expect(ethernet(src=station(5), dst=BROADCAST, tags=tag(99)))
    net.floods(3)
    eq(pe.run("pwctl vpls"), code_block("vpls-shown"))
    contains(pe.run("pwctl vpls blue"), f"{station(5)}  eth3.10")
    contains(pe.refused("pwctl vpls red"), 'no VPLS has the bridge "red"')
    metrics = pe.run("pwctl metrics")
    contains(metrics, 'pw_vpls_up{vpls="blue"} 1', 'pw_vpls_macs{vpls="blue"} 3')
    contains(metrics, 'pw_vpls_member_up{vpls="blue",interface="eth3.10",role="circuit"} 1')
    HOST.run("promtool check metrics", input=metrics)


@case
def the_pe_is_no_host_on_the_lan():
    net = Sites(2)
    listeners = [pe.socket(socket.AF_INET, socket.SOCK_DGRAM) for pe in net.pes.values()]
    for listener in listeners:
        listener.bind(("", 9))
    net.run_mesh()
    dhcp = udp(src=bytes(4), dst=bytes([255] * 4))
    datagrams = [dhcp, *(udp(dst=bytes([192, 0, 2, n])) for n in net.pes)]
    net.floods(1, *(ethernet(one, dst=BROADCAST, ethertype=ETH_P_IP) for one in datagrams))
    request = bytes.fromhex("0001080006040001 02000000 0c01 c6336401 000000000000 c0000202")
    net.floods(1, ethernet(request, dst=BROADCAST, ethertype=0x0806))
    eq(select.select(listeners, [], [], 1)[0], [], "a datagram has reached a PE")
    net.is_quiet()
    contains(net.pes[2].run("tc -s filter show dev blue ingress"), "dropped 4,")


@case
def nothing_loops_while_members_change():
    net = Sites()
    pe = net.pes[1]

    def by_hand(command):
        name = interface(pe, PE2)
        pe.run(command.format(name))
        wait_for(lambda: " isolated on" in pe.attempt(f"ip -d link show {name}").stdout, command)
        wait_members(pe, count=3)

    with broadcasts(net.sites) as tally:
        net.run_mesh()
        for peers in [PE2], [PE2, PE3], [], [PE2, PE3]:
            net.run(1, vpls(peers=peers))
            wait_members(pe, count=1 + len(peers))
        by_hand("ip link del {}")
        by_hand("ip link del blue")
        for _ in range(3):
            by_hand("ip link set {} nomaster")
        net.daemons[1].process.stop(signal.SIGKILL)
        pe.ip(f"link set {next(name for name in indexes(pe) if name != 'blue')} nomaster")
        net.daemons[1].start()
        net.wait_up()
    tally.check_no_loop()
    check(tally.count(3, 1) > 10, "too few frames have crossed to tell")
    net.floods(1)
    # This is announced otherwise than what ip does.
    by_hand("bridge link set dev {} isolated off")


@case
def reloads_and_restarts_lose_no_frame():
    net = Sites()
    pe, daemon = net.pes[1], net.daemons.get
    net.plug(1, "eth3")
    net.run_mesh()
    before = indexes(pe)
    with broadcasts(net.sites) as tally:
        net.run(1, net.mesh(1, ac=["eth2", "eth3.10"], mac_limit=50), vpls("red", pw_id=9, ac=[]))
        wait_members(pe, count=4)
        for how in signal.SIGTERM, signal.SIGKILL:
            daemon(1).process.stop(how)
            daemon(1).start()
            wait_for(lambda: "stale" not in pe.run("pwctl vpls"), "the sessions")
        net.run(1, net.mesh(1))
        wait_for(lambda: indexes(pe) == before, "the additions to go")
    tally.check_no_loop()
    eq(len(tally.received), 6 * tally.sent)
    daemon(1).process.stop(signal.SIGKILL)
    daemon(1).write("# nothing\n")
    daemon(1).start()
    wait_for(lambda: not indexes(pe), "everything to go")
    check("master" not in pe.link("eth2"), "eth2 is still a port")


@case
def circuits_that_change_customers_leak_nothing():
    """blue joins site 1 to site 2, and then site 4 to site 3, with the same bridge at pe1."""
    net = Sites()
    sites = net.sites | {4: net.plug(1, "eth3")}
    net.run(2, vpls(peers=addresses(1)))
    net.run(3, vpls(peers=addresses(1), pw_id=300))
    files = vpls(peers=[PE2]), vpls(peers=[PE3], pw_id=300, ac=["eth3"])
    with broadcasts(sites) as tally:
        for turn in range(6):
            if turn == 4:
                net.daemons[1].process.stop(signal.SIGKILL)
                del net.daemons[1]
            net.run(1, files[turn % 2])
            wait_members(net.pes[1], count=2)
            wait_members(net.pes[2 + turn % 2], count=2)
            time.sleep(0.2)
    eq({key[:2] for key in tally.received}, {(1, 2), (2, 1), (3, 4), (4, 3)})


@case
def circuits_come_and_go():
    net = Sites(2)
    pe, far = net.pes.values()
    net.run(1, net.mesh(1, ac=["eth3.10"]))
    net.run(2, net.mesh(2))
    wait_members(far, count=2)
    wait_members(pe, {"eth3.10": "port eth3 does not exist"}, count=2)
    contains(" ".join(warnings(pe)), "carries nothing, as no circuit or spoke is up", "eth3 does")

    def crosses(port):
        wait_members(pe, count=2)
        port.send(ethernet(tags=tag(10)))
        net.sites[2].expect(ethernet())

    crosses(net.plug(1, "eth3"))
    pe.ip("link set eth3 down", "link set eth3 name eth9")
    wait_for(lambda: "eth3.10" not in indexes(pe), "the VLAN device to go")
    port = net.plug(1, "eth5")
    pe.ip("link set eth5 name eth3")
    crosses(port)
    pe.ip("link del eth3.10")
    crosses(port)
    pe.ip("link set eth3 mtu 9000")
    wait_members(pe, {PE2: "mtu-mismatch: mtu: local 9000, remote 1500"})
    net.run(2, net.mesh(2, mtu=9000))
    crosses(port)
    eq(pe.link("eth3.10")["mtu"], 9000)
    contains(" ".join(warnings(far)), "ip link set eth2 mtu 9000")
    pe.ip("link set blue down")
    wait_members(far, {"192.0.2.1": "remote-fault"})
    contains(pe.run("pwctl vpls"), "down: its bridge is set down")
    pe.ip("link set blue up")
    crosses(port)
    net.is_quiet()


@case
def what_is_anothers_is_left_alone():
    net = Sites(2)
    pe = net.pes[1]
    for device in "eth3", "eth4":
        net.plug(1, device)
    pe.ip(
        "link add blue type bridge",
        "link add theirs type bridge",
        "link set eth3 master theirs",
        "link add pw0 type pw peer 192.0.2.2 ac eth2",
        "link add pw1 type pw peer 192.0.2.2 ac eth4 vlans 5-15",
    )
    net.run(1, net.mesh(1, ac=["eth2", "eth3", "eth4.10"]))
    net.run(2, net.mesh(2))
    waiting = dict.fromkeys(["eth2", "eth3", "eth4.10"], "not in the bridge")
    wait_members(pe, waiting | {PE2: "ac-down: a device that pseudowired did not make"})
    pe.ip("link del blue")
    waiting = {"eth2": "pw0 takes", "eth3": "is a port of theirs", "eth4.10": "pw1 takes"}
    wait_members(pe, waiting, count=4)
    pe.ip("link del pw0", "link del pw1", "link del theirs")
    wait_members(pe, count=4)
    pe.ip("link add stranger up master blue type dummy")
    wait_for(lambda: "master" not in pe.link("stranger"), "the stranger to be taken out")


@case
def vlans_default_waits_for_a_circuit():
    net = Sites(2)
    pe = net.pes[1]
    rest = declared("pw0", peer=PE2, local_label=20, remote_label=21, ac="eth2", vlans="default")
    pe.ip("link add pw1 type pw peer 192.0.2.2 ac eth2 vlan 10")
    net.run(1, rest, vpls(ac=["eth2.10"]))
    wait_members(pe, {"eth2.10": "pw1 takes"})
    pe.wait_down("ac-conflict")
    contains(pe.info()["detail"], "would take the frames of eth2.10")
    pe.ip("link del pw1")
    wait_members(pe)
    pe.wait_up()
    before = pe.flaps()
    pe.ip("link set eth2.10 name other")
    wait_for(lambda: pe.flaps() == before + 2, "it to be held while the circuit is made again")


@case
def addresses_are_limited_and_age():
    net = Sites(2)
    pe = net.pes[1]
    net.run_mesh()
    eq(pe.link("blue")["linkinfo"]["info_data"]["ageing_time"] // 100 in (299, 300), True)
    eq(shown(pe)["mac_limit"], 4096)
    net.run(1, net.mesh(1, mac_limit=10))
    wait_for(lambda: shown(pe)["mac_limit"] == 10, "the limit")
    net.floods(1, *(ethernet(src=station(n), dst=BROADCAST) for n in range(10, 60)))
    found = shown(pe)
    eq((found["mac_count"], len(found["macs"])), (10, 10))
    contains(found["warnings"][0], "mac-limit of 10")
    net.floods(2, ethernet(src=station(2), dst=station(59)))
    net.run(1, net.mesh(1, mac_limit=10, mac_ageing_seconds=1))
    wait_for(lambda: not shown(pe)["macs"], "the addresses to age")
    pe.ip("link set blue type bridge mcast_snooping 1 fdb_max_learned 0 vlan_filtering 1")

    def settings():
        data = pe.link("blue")["linkinfo"]["info_data"]
        return [data[key] for key in ("mcast_snooping", "fdb_max_learned", "vlan_filtering")]

    wait_for(lambda: settings() == [0, 10, 0], "the settings to be put back")


main()
