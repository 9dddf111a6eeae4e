#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Pseudowires that pseudowired makes from its file, and keeps as written.

 ce1           pe1                        pe2           ce2
eth0 ---- ac0       core0 -------- core0       ac0 ---- eth0
           pseudowired                 pseudowired
"""

import json
import re
import signal
import time

from lib import (
    HOST,
    Edge,
    Failure,
    Namespace,
    Network,
    Skip,
    case,
    check,
    code_block,
    contains,
    eq,
    main,
    packet,
    scratch,
    veth,
    wait_for,
    wan,
)
from lib.daemons import Daemon, declared, entry, mirrored, speaker
from lib.load import traffic

FRAME = packet.ethernet(packet.pattern(100))


def static(number, **keys):
    labels = {"local_label": 100 + 2 * number, "remote_label": 101 + 2 * number}
    return declared(f"pw{number}", **({"peer": "192.0.2.2"} | labels | keys))


def signalled(network, **keys):
    return [
        Daemon(pe, speaker(own, declared("pw0", peer=f"192.0.2.{3 - own}", pw_id=100, **keys)))
        for own, pe in enumerate(network.pes, 1)
    ]


def shown(pe):
    return {found["name"]: found for found in json.loads(pe.run("pwctl show --json"))}


def wait_state(pe, name, reason=None, detail=""):
    """As wait_down, for an interface that may not exist yet."""
    seen = {}

    def reached():
        seen.update(last=shown(pe).get(name))
        found = seen["last"] or {"down_reason": "unlisted"}
        return found.get("down_reason") == reason and detail in found.get("detail", "")

    try:
        wait_for(reached, f"{name} to be {reason or 'up'}, with {detail!r}")
    except Failure as failure:
        raise Failure(f"{failure}; it is {seen['last']}") from None
    return seen["last"]


def wait_names(pe, *names):
    wait_for(lambda: sorted(shown(pe)) == sorted(names), f"only {names}")


def plug(edge, name):
    """A new cable, whose end at the PE has the kernel's defaults."""
    edge.outside.ip(veth(f"to{name}", name, edge.pe))
    return edge.outside.port(f"to{name}")


def frame_sent(edge):
    """The next packet for the core, but for the daemon's reports of each change of status."""
    while (sent := edge.sent()).payload[0] >> 4 == 1:
        pass
    return sent


def label_of(edge, port):
    port.send(FRAME)
    return frame_sent(edge).labels[-1]


@case
def the_file_does_what_the_operator_would_forget():
    network = Network(p=True, customers=True)
    daemons = []
    for pe, side in zip(network.pes, (str, mirrored), strict=True):
        pe.sysctl("net.mpls.conf.core0.input", 0)
        pe.sysctl("net.mpls.platform_labels", 0)
        pe.ip("link set ac0 down name eth1 mtu 2000")
        pe.sysctl("net.ipv6.conf.eth1.disable_ipv6", 0)
        daemons.append(Daemon(pe, side(code_block("declared-file"))))
    for pe in network.pes:
        eq(wait_state(pe, "pw0")["mtu"], 2000)
        eq(pe.run("ip -6 -o address show dev eth1"), "")
        eq(shown(pe)["pw0"]["warnings"], [])
    network.ce1.ping("198.51.100.2")

    network.pe1.ip("link set eth1 mtu 1500")
    wait_state(network.pe2, "pw0", "mtu-mismatch", "local 2000, remote 1500")
    for daemon, side in zip(daemons, (str, mirrored), strict=True):
        daemon.reload(side(code_block("declared-file")) + "ignore-mtu = true\n")
    for pe in network.pes:
        wait_state(pe, "pw0", None, "mtu")
    network.ce2.ping("198.51.100.1")


ARGUMENTS = [
    {"tunnel_labels": [300, 400], "ttl": 9, "tc": "inherit", "flow_label": "both", "fcs": True},
    {"peer_addresses": ["203.0.113.2", "2001:db8::2"], "tunnel": "required", "control_word": False},
    {"ac": "ac0", "vlans": [10, "20-29", "untagged"], "tc_map": [0, 1, 2, 3, 4, 5, 6, 6]},
    {"service": "eth-tagged", "ac": "ac0", "vlan": 30, "inner_vlan": 5, "sequencing": "both"},
    {"dev": "core0", "lladdr": Edge.FAR_MAC, "l2cp": "discard"},
    {"service": "fr", "dlci": 100, "cir": 64000},
    {"service": "fr-martini", "dlci": 70000, "header_length": 4},
    {"service": "fr-port"},
    {"service": "hdlc", "fcs": "on"},
    {"service": "ppp"},
    {"service": "satop-e1", "payload_size": 8192, "rtp": True},
    {"service": "satop-t1", "payload_size": 8000, "octet_aligned": True},
    {"service": "satop-e3", "payload_size": 8192},
    {"service": "satop-t3", "payload_size": 8192},
    {"service": "cesopsn", "timeslots": 2, "payload_size": 2000},
    {"service": "cesopsn-cas", "timeslots": 2},
    {"service": "tdmoip-aal1", "timeslots": 1, "cells": 20},
    {"service": "tdmoip-aal2", "timeslots": 2, "aal2_duration": 63},
]


def command(number, **keys):
    """The `ip` line that corresponds to `static`."""

    def word(key, value):
        if isinstance(value, list):
            return ("/" if key == "tunnel_labels" else ",").join(map(str, value))
        return ("off", "on")[value] if isinstance(value, bool) else value

    keys = {"peer": "192.0.2.2", "local_label": 100 + 2 * number} | keys
    words = " ".join(f"{key.replace('_', '-')} {word(key, value)}" for key, value in keys.items())
    return f"link add pw{number} up type pw remote-label {101 + 2 * number} {words}"


@case
def every_service_is_as_ip_makes_it():
    def described(pe):
        varying = ("ifindex", "stats", "alarms", "warnings")
        return {
            name: {key: value for key, value in found.items() if key not in varying}
            for name, found in shown(pe).items()
        }

    control, edge = Edge(None), Edge(None)
    control.pe.ip(*(command(n, **keys) for n, keys in enumerate(ARGUMENTS)))
    expected = described(control.pe)
    control.pe.ip(*(f"link del pw{n}" for n in range(len(ARGUMENTS))))
    daemon = Daemon(edge.pe, "".join(static(n, **keys) for n, keys in enumerate(ARGUMENTS)))
    try:
        wait_for(lambda: described(edge.pe) == expected, "them all")
    finally:
        eq(described(edge.pe), expected)

    daemon.process.stop(signal.SIGKILL)
    monitor = edge.pe.spawn("ip -o monitor link")
    indexes = [found["ifindex"] for found in shown(edge.pe).values()]
    daemon.start()
    edge.pe.refused("pwctl ping pw17 -c 1 -W 0.5")
    eq([found["ifindex"] for found in shown(edge.pe).values()], indexes)
    eq(re.findall(r"(?m)^\d+: pw\d:", monitor.output()), [], "a restart has changed interfaces")


@case
def check_refuses_what_ip_does():
    edge, path = Edge(None), f"{scratch()}/file"
    for keys in (
        {"ttl": 1},
        {"sequencing": "sometimes"},
        {"dlci": 5},
        {"control_word": False, "sequencing": "both"},
        {"vlan": 5, "vlans": [6]},
        {"service": "satop-e1", "fragment": True},
        {"service": "fr", "dlci": 1023},
    ):
        refusal = edge.pe.refused(f"ip {command(0, **keys)}").splitlines()[0]
        with open(path, "w") as file:
            file.write(text := static(0, **keys))
        complaint = HOST.refused(f"pseudowired --check {path}")
        line, cause = re.search(r"line (\d+): (.*)", complaint).groups()
        contains(refusal, cause)
        eq(text.splitlines()[int(line) - 1].split()[0], cause.split()[0])


@case
def devices_come_late_vanish_and_come_back():
    edge = Edge(None)
    pe = edge.pe
    fixed = {"dev": "core1", "lladdr": Edge.FAR_MAC}
    daemon = Daemon(pe, 'core = ["core1"]\n' + static(0, ac="eth1") + static(1, **fixed))
    wait_state(pe, "pw0", "ac-down", "ac eth1 does not exist")
    wait_state(pe, "pw1", "absent", "dev core1 does not exist")
    contains(pe.attempt("pwctl show").stderr, "core1")
    contains(pe.run("pwctl show pw1"), "down (absent)")

    for _ in range(2):
        customer = plug(edge, "eth1")
        plug(edge, "core1")
        pe.ip("link set core1 up")
        for name in "pw0", "pw1":
            wait_state(pe, name)
        eq(pe.run("sysctl -n net.mpls.conf.core1.input net.ipv6.conf.eth1.disable_ipv6"), "1\n1\n")
        eq(label_of(edge, customer), 101)
        pe.ip("link del eth1", "link del core1")
        wait_state(pe, "pw0", "ac-down", "ac eth1 does not exist")
        wait_state(pe, "pw1", "no-route", "dev core1 does not exist")

    # The name decides, as when udev swaps two, and also while the daemon is not looking.
    first, second = plug(edge, "eth1"), plug(edge, "eth2")
    wait_state(pe, "pw0")
    daemon.process.send_signal(signal.SIGSTOP)
    pe.ip("link set eth1 name spare", "link set eth2 name eth1")
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: pe.link("spare")["promiscuity"] == 0, "the old port to be let go")
    wait_state(pe, "pw0")
    first.send(packet.ethernet())
    second.send(FRAME)
    eq(frame_sent(edge).payload[4:], FRAME)

    # With no circuit and no daemon, it must not hand the customer's frames to the PE.
    pe.ip("link del eth1")
    wait_state(pe, "pw0", "ac-down", "ac eth1 does not exist")
    eq(daemon.process.stop(), 0)
    pe.wait_down("ac-down")


@case
def a_reload_changes_only_what_differs():
    edge = Edge(None, ipv6=False)
    pe, steady = edge.pe, static(0, ac="ac0", vlan=10)
    one, two = plug(edge, "eth1"), plug(edge, "eth2")
    daemon = Daemon(pe, steady + static(1, ac="eth1", ttl=9) + static(2, ac="eth2"))
    before = [wait_state(pe, f"pw{n}")["ifindex"] for n in range(3)]

    with traffic((edge.customer, packet.ethernet(tags=packet.tag(10))), pause=0.02):
        daemon.reload(
            steady + static(1, ac="ac0"), "line 13: ac is shared with pw0.*stays in force"
        )
        eq(shown(pe)["pw1"]["ac"], "eth1")
        # Each needs the port and the label that the other has.
        swapped = static(1, ac="eth2", local_label=104) + static(2, ac="eth1", local_label=102)
        daemon.reload(steady + swapped + static(3, ac="ac0", vlan=11))
        pe.wait_info("pw1", ac="eth2", local_label=104, ttl=255, down_reason=None)
        pe.wait_info("pw2", ac="eth1", local_label=102, down_reason=None)
        wait_state(pe, "pw3")
        eq([shown(pe)[f"pw{n}"]["ifindex"] for n in range(3)], before)
        daemon.reload(steady + static(1, service="ppp") + static(4, ac="eth1"))
        wait_names(pe, "pw0", "pw1", "pw4")
        wait_state(pe, "pw4")
        wait_for(lambda: shown(pe).get("pw1", {}).get("service") == "ppp", "pw1 to be made anew")

    sent = edge.outside.link("cust0")["stats64"]["tx"]["packets"]
    wait_for(lambda: pe.link("pw0")["stats64"]["tx"]["packets"] == sent > 0, "every frame")
    edge.core.drain()
    two.send(packet.ethernet())
    eq(label_of(edge, one), 109)


@case
def it_knows_its_own_and_leaves_the_rest():
    edge = Edge("ttl 7")
    pe = edge.pe
    plug(edge, "mgmt0")
    pe.ip("link add br0 type bridge", "link set mgmt0 master br0")
    theirs = pe.info("pw0")
    file = static(0, ttl=8) + static(1, ac="mgmt0") + static(2, ac="ac0") + static(3)
    daemon = Daemon(pe, file)
    wait_state(pe, "pw1", "parameter-mismatch", "ac is a port of a bridge")
    eq(pe.run("sysctl -n net.ipv6.conf.mgmt0.disable_ipv6"), "0\n")
    check("UP" not in pe.link("mgmt0")["flags"], "a port that it was refused has been set up")
    contains(" ".join(shown(pe)["pw0"]["warnings"]), "did not make")
    pe.ip("link set mgmt0 nomaster")
    wait_state(pe, "pw1")

    # A refusal does not hand the port over to the PE.
    pe.label_routes("add 2001 dev lo")
    daemon.reload(file.replace("local-label = 104", "local-label = 2001"))
    eq(wait_state(pe, "pw2", "parameter-mismatch", "local-label")["ac"], "ac0")
    daemon.reload(file)

    # What is changed by hand is put back, but for being set down.
    pe.ip("link set pw2 mtu 1400 type pw ttl 3 vlan 5", "link del pw3", "link set pw1 down")
    pe.wait_info("pw2", ttl=255, vlan=None)
    eq((wait_state(pe, "pw2")["mtu"], wait_state(pe, "pw3")["local_label"]), (1500, 106))

    daemon.process.stop(signal.SIGKILL)
    pe.ip("link set mgmt0 down")
    daemon.write(static(1, ac="mgmt0", ttl=4))
    daemon.start()
    wait_names(pe, "pw0", "pw1")
    pe.wait_info("pw1", ttl=4)
    eq([name for name in ("pw1", "mgmt0") if "UP" in pe.link(name)["flags"]], [])
    eq(pe.info("pw0"), theirs)


@case
def a_new_customer_never_gets_the_old_ones_labels():
    """The entry keeps its name, and gets another pw-id and port while the daemon is away."""
    network = Network(customers=True)
    daemons = signalled(network, ac="ac0")
    old = wait_state(network.pe1, "pw0")
    wait_state(network.pe2, "pw0")
    newcomer = Namespace(ipv6=False)
    newcomer.ip(veth("eth0", "ac1", network.pe1))
    network.pe1.silence("ac1")
    network.pe1.ip("link set ac1 up")
    port, far = newcomer.port("eth0"), network.ce2.port("eth0")

    daemons[0].process.stop(signal.SIGKILL)
    daemons[0].write(speaker(1, declared("pw0", peer="192.0.2.2", pw_id=200, ac="ac1")))
    with traffic((port, FRAME), (far, FRAME[:-1]), pause=0.02):
        daemons[0].start()
        new = wait_state(network.pe1, "pw0", "no-label", "no label for pw-id 200")
    check(new["local_label"] != old["local_label"], "the label has gone to another customer")
    check(FRAME not in far.drain() and not port.drain(), "a frame has reached another customer")


@case
def restarts_disturb_nothing():
    network = Network(customers=True, ipv6=False)
    keys = {"sequencing": "both", "bfd": True, "link_loss_forwarding": True}
    daemons = signalled(network, ac="ac0", **keys)
    for pe in network.pes:
        wait_state(pe, "pw0")
    before = [pe.flaps() for pe in network.pes]
    sender, receiver = (ce.port("eth0") for ce in network.ces)
    with traffic((sender, FRAME), pause=0.01, cpus=1):
        for daemon, how in zip(daemons, (signal.SIGKILL, signal.SIGTERM), strict=True):
            daemon.process.stop(how)
            daemon.start()
            daemon.process.expect("session with .* is up")
            daemon.namespace.run("pwctl ping pw0 -c 1 -W 20")
    receiver.expect(*[FRAME] * network.ce1.link("eth0")["stats64"]["tx"]["packets"])
    eq([pe.flaps() for pe in network.pes], before)
    eq(daemons[0].process.stop(signal.SIGQUIT), 0)
    wait_links(network, False, False)


@case
def the_default_never_takes_another_entrys_vlan():
    edge = Edge(None, ipv6=False)
    pe, tagged = edge.pe, packet.ethernet(tags=packet.tag(10))
    fillers = "".join(static(n, ac="eth1", vlan=n + 100) for n in range(1, 9))

    def file(number=9, **keys):
        return static(0, ac="eth1", vlans="default") + fillers + static(number, ac="eth1", **keys)

    # A port that stays up while it has another name, so that frames are always arriving.
    customer = plug(edge, "spare")
    pe.ip("link set spare up")
    with traffic((customer, tagged), pause=0.001):
        daemon = Daemon(pe, file(vlan=10))
        for _ in range(2):
            wait_state(pe, "pw0", "ac-down")
            pe.ip("link set spare name eth1")
            wait_state(pe, "pw0")
            pe.ip("link set eth1 name spare")
        pe.ip("link set spare name eth1")
        wait_state(pe, "pw0")
        for number in 9, 10:
            daemon.reload(file(number, vlan=10, service="eth-tagged"))
            wait_for(
                lambda n=number: shown(pe).get(f"pw{n}", {}).get("service") == "eth-tagged", "it"
            )
            wait_state(pe, "pw0")
        # pw10 is refused, and then hands VLAN 10 to a new entry that comes after it.
        pe.ip("link add theirs type pw peer 192.0.2.2 ac eth1 vlan 12")
        daemon.reload(file(10, vlans=[10, 12], service="eth-tagged"))
        wait_state(pe, "pw0", "ac-conflict", "would take the frames of pw10")
        pe.ip("link del theirs")
        wait_state(pe, "pw0")
        daemon.reload(
            last := file(10, vlans=[12], service="eth-tagged") + static(99, ac="eth1", vlan=10)
        )
        wait_state(pe, "pw99")
        wait_state(pe, "pw0")
    eq(pe.link("pw0")["stats64"]["tx"]["packets"], 0)

    changes = pe.flaps()
    daemon.reload(last := last + static(11, ac="eth1", vlan=11))
    wait_state(pe, "pw11")
    daemon.reload(last.replace(static(1, ac="eth1", vlan=101), "") + "ttl = 9\n")
    pe.wait_info("pw11", ttl=9)
    daemon.process.stop(signal.SIGKILL)
    daemon.start()
    pe.refused("pwctl ping pw11 -c 1 -W 0.5")
    eq(pe.flaps(), changes, "the default has been disturbed")
    edge.core.drain()
    eq(label_of(edge, customer), 101)

    with traffic((customer, tagged), pause=0.001):
        daemon.write("# nothing")
        daemon.process.send_signal(signal.SIGHUP)
        eq(daemon.process.stop(signal.SIGQUIT), 0)
    eq(shown(pe), {})
    eq([frame for frame in edge.core.drain() if packet.parse_mpls(frame).labels[-1] == 101], [])


def wait_links(network, *expected):
    def links():
        return tuple("LOWER_UP" in ce.link("eth0")["flags"] for ce in network.ces)

    wait_for(lambda: links() == expected, f"the customers' links to be {expected}")


@case
def link_loss_forwarding():
    network = Network(customers=True)
    daemons = signalled(network, ac="ac0", link_loss_forwarding=True)
    for cut in [network.ce1], network.ces:
        for pe in network.pes:
            wait_state(pe, "pw0")
        for ce in cut:
            ce.ip("link set eth0 down")
        wait_links(network, False, False)
        for ce in cut:
            ce.ip("link set eth0 up")
    wait_state(network.pe1, "pw0")
    network.ce1.ping("198.51.100.2")

    # pe2's entry goes while its daemon is dead and its port is held.
    network.ce1.ip("link set eth0 down")
    wait_links(network, False, False)
    daemons[1].process.stop(signal.SIGKILL)
    daemons[1].write("# nothing")
    daemons[1].start()
    wait_links(network, False, True)

    # The same for an interface that is not the daemon's.
    network.pe2.ip("link add pw0 up type pw peer 192.0.2.1 ac ac0")
    daemons[1].reload(speaker(2, entry("pw0", 100, "link-loss-forwarding = true")))
    wait_links(network, False, False)
    daemons[1].process.stop(signal.SIGKILL)
    daemons[1].write("# nothing")
    daemons[1].start()
    wait_links(network, False, True)


@case
def frame_relay_with_lmi():
    """LMI needs the initial namespace, so one daemon there is both PEs, with a cable between."""
    if HOST.run("ip -o link show type pw"):
        raise Skip("this router has pseudowires of its own")
    cores, lines = (wan.host_device(), wan.host_device()), (wan.line(), wan.line())
    HOST.ip(f"link add {cores[0]} up mtu 9000 type veth peer name {cores[1]} mtu 9000")
    HOST.ip(f"link set {cores[1]} up")
    file, names, routers = "", [], []
    for n, (core, (far, port)) in enumerate(zip(cores, lines, strict=True)):
        HOST.sysctl(f"net/mpls/conf/{core}/input", 1)
        names.append(wan.host_device())
        mac = HOST.link(cores[1 - n])["address"]
        text = code_block("declared-frame-relay").replace("pw0", names[n]).replace("hdlc0", port)
        text = text.replace('peer = "192.0.2.2"', f'dev = "{core}"\nlladdr = "{mac}"')
        labels = f"local-label = {900 + n}\nremote-label = {901 - n}"
        file += text.replace("pw-id = 100", labels) + "lmi-t392 = 3\nlmi-n392 = 2\nlmi-n393 = 2\n"
        wan.start(far, "fr t391 1 n391 1 n392 2 n393 2")
        routers.append(wan.customer(far, 100, n + 1))
    daemon = Daemon(HOST, file)
    pvcs = [wait_state(HOST, name)["pvc"] for name in names]
    for router in routers:
        wan.wait_flag(router, "wan0", "LOWER_UP")
    routers[0].ping("198.51.100.2")

    changes = HOST.run(f"cat /sys/class/net/{lines[0][1]}/carrier_changes")
    daemon.process.stop(signal.SIGKILL)
    daemon.start()
    HOST.run(f"pwctl ping {names[0]} -c 2 -W 20")
    eq([wait_state(HOST, name)["pvc"] for name in names], pvcs)
    eq(HOST.run(f"cat /sys/class/net/{lines[0][1]}/carrier_changes"), changes)

    # A PVC that has never been up is deleted too.
    names.append(wan.host_device())
    never = {
        "service": "fr",
        "ac": lines[0][1],
        "dlci": 101,
        "local_label": 902,
        "remote_label": 903,
    }
    daemon.reload(
        file + declared(names[-1], peer="192.0.2.99", dev=cores[0], standby=True, **never)
    )
    pvcs.append(wait_for(lambda: shown(HOST).get(names[-1], {}).get("pvc"), "its PVC"))
    daemon.reload("# nothing")
    wait_names(HOST)
    wait_for(lambda: all(HOST.attempt(f"ip link show {pvc}").returncode for pvc in pvcs), "no PVC")


@case
def hdlc_ports_get_a_protocol():
    edge = Edge(None)
    pe = edge.pe
    for n in range(3):
        edge.outside.ip(f"link add line{n} type vhdlc peer name hdlc{n} netns {pe}")
        wan.start(f"line{n}", "hdlc", edge.outside)
    wan.start("hdlc0", "cisco", pe)
    relay = {"service": "fr", "dlci": 16}
    file = static(0, service="hdlc", ac="hdlc0") + static(1, ac="hdlc1", **relay)
    Daemon(pe, file + static(2, ac="hdlc2", lmi="ansi", **relay))
    for n in range(2):
        wait_state(pe, f"pw{n}")
        eq(pe.link(f"hdlc{n}")["link_type"], "rawhdlc")
    wait_state(pe, "pw2", "parameter-mismatch", "only in the initial network namespace")


@case
def each_change_of_state_is_logged_once():
    network = Network(customers=True)
    log = signalled(network, ac="ac0")[0].process
    log.expect("pw0 is up")
    start = len(log.output())
    network.ce2.ip("link set eth0 down")
    log.expect("pw0 is down")
    network.pe1.ip("link set pw0 alias a", "link set pw0 alias b")
    time.sleep(0.5)
    network.ce2.ip("link set eth0 up")
    log.expect("pw0 is up")
    eq(
        re.findall(r"INFO (.*)", log.output()[start:]),
        ["pw0 is down (remote-fault): the peer reports ac-rx-fault, ac-tx-fault", "pw0 is up"],
    )


main()
