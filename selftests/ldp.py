#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""LDP between two of our routers, and against a scripted peer.

 ce1           pe1                        pe2           ce2
eth0 ---- ac0       core0 -------- core0       ac0 ---- eth0
            192.0.2.1                   192.0.2.2
           pseudowired             pseudowired, or a script
"""

import contextlib
import json
import os
import signal
import socket

from lib import (
    HOST,
    Namespace,
    Network,
    case,
    check,
    code_block,
    contains,
    eq,
    ldp_peer,
    main,
    packet,
    run_block,
    scratch,
    tshark,
    veth,
    wait_for,
    wan,
)
from lib.daemons import Daemon, entry, mirrored, resident_kib, speaker
from lib.ldp_peer import Peer, item, message

PW0 = entry("pw0", 100)
# What tshark says of every targeted hello, since RFC 6720 is only for link hellos.
GTSM_REMARK = "GTSM is not supported by the source, since basic discovery is not enabled"
SERVICES = [
    "eth flow-label both fcs on",
    "eth-tagged sequencing both fragment on",
    "fr dlci 100",
    "fr-martini dlci 100 header-length 4",
    "fr-port",
    "hdlc",
    "ppp",
    # Long packets keep the emulated CPU from spending all its time on their timers.
    "satop-e1 payload-size 8192 rtp on rtp-peer-ssrc 7",
    "satop-t1 payload-size 8000 octet-aligned on",
    "satop-e3 payload-size 8192",
    "satop-t3 payload-size 8192",
    "cesopsn timeslots 2 payload-size 2000",
    "cesopsn-cas timeslots 2",
    "tdmoip-aal1 timeslots 1 cells 20",
    "tdmoip-aal2 timeslots 2 aal2-duration 63",
]


def add(network, arguments="", name="pw0"):
    for number, pe in enumerate(network.pes, 1):
        pe.ip(f"link add {name} up type pw peer 192.0.2.{3 - number} {arguments}")


def start(network, *parts):
    return [Daemon(pe, speaker(number, *parts)) for number, pe in enumerate(network.pes, 1)]


def wait_both(network, reason=None, name="pw0"):
    for pe in network.pes:
        pe.wait_down(reason, name)


def labels(pe, name="pw0"):
    info = pe.info(name)
    return info.get("local_label"), info.get("remote_label")


def wait_detail(pe, text, name="pw0"):
    wait_for(lambda: text in pe.info(name).get("detail", ""), text)


def signalled(customers=False):
    network = Network(customers=customers)
    add(network, "ac ac0 sequencing both" if customers else "")
    daemons = start(network, PW0)
    wait_both(network)
    return network, daemons


@case
def the_manual_and_a_circuit_fault():
    network = Network(p=True, customers=True)
    for pe, side in zip(network.pes, (str, mirrored), strict=True):
        pe.run("sh -eu", input=side(code_block("ldp-interface")).replace("eth1", "ac0"))
        Daemon(pe, side(code_block("ldp-file")))
    wait_both(network)
    network.ce1.ping("198.51.100.2")
    contains(network.pe1.run("pwctl ping pw0 -c 2 -W 20"), "2 sent, 2 received")
    network.ce1.ip("link set eth0 down")
    network.pe2.wait_down("remote-fault")
    contains(network.pe2.run("pwctl show pw0"), "ac-rx-fault")
    network.ce1.ip("link set eth0 up")
    wait_both(network)
    network.ce2.ping("198.51.100.1")


def states(pe):
    return [shown.get("down_reason", "up") for shown in json.loads(pe.run("pwctl show --json"))]


@case
def every_service_by_both_fecs():
    """tshark reads all that is said, and finds no fault with it."""
    network = Network()
    captures = [pe.port("core0", protocol=packet.ETH_P_IP) for pe in network.pes]
    for number, pe in enumerate(network.pes, 1):
        line = f"up type pw peer 192.0.2.{3 - number} service"
        pe.ip(*(f"link add pw{n} {line} {service}" for n, service in enumerate(SERVICES)))
    for identity in "pw-id = 1{n}", 'agi = "65000:{n}"\nsaii = {own}\ntaii = {far}\ngroup-id = 3':
        daemons = []
        for own, pe in enumerate(network.pes, 1):
            keys = (identity.format(n=n, own=own, far=3 - own) for n in range(len(SERVICES)))
            tables = (entry(f"pw{n}", keys=text) for n, text in enumerate(keys))
            daemons.append(Daemon(pe, speaker(own, *tables)))
        for pe in network.pes:
            wait_for(lambda pe=pe: states(pe) == ["up"] * len(SERVICES), "every service")
        network.pe1.ip("link set pw0 down", "link set pw1 type pw sequencing off fragment off")
        network.pe2.wait_down("remote-fault")
        network.pe1.ip("link set pw0 up")
        for daemon in daemons:
            eq(daemon.process.stop(), 0)

    fields = (
        "ldp.msg.type",
        "ldp.msg.tlv.fec.type",
        "ldp.msg.tlv.fec.pw.pwtype",
        "_ws.expert.message",
    )
    frames = [frame for capture in captures for frame in capture.drain()]
    rows = tshark(frames, fields, options=["-Y", "ldp", "-o", "tcp.analyze_sequence_numbers:FALSE"])
    kinds, fecs, types, complaints = (
        {value for row in rows for value in row[field].split(",") if value} for field in fields
    )
    eq({int(kind, 16) for kind in kinds}, {0x1, 0x100, 0x200, 0x201, 0x300, 0x400, 0x402, 0x403})
    eq((fecs, len(types)), ({"128", "129"}, len(SERVICES)))
    eq(complaints - set(GTSM_REMARK.split(",")), set())


@case
def tdm_mismatch_shows_both_values():
    network = Network()
    add(network, "service cesopsn timeslots 5 payload-size 3000")
    network.pe2.ip("link set pw0 type pw timeslots 6")
    start(network, PW0)
    wait_both(network, "bit-rate-mismatch")
    contains(network.pe1.run("pwctl show pw0"), "timeslots: local 5, remote 6")
    network.pe2.ip("link set pw0 type pw timeslots 5 rtp on rtp-peer-pt 101")
    wait_both(network, "tdm-mismatch")
    network.pe1.ip("link set pw0 type pw rtp on")
    wait_both(network)
    eq(network.pe1.info()["rtp_pt"], 101)
    network.pe1.ip("link set pw0 type pw rtp off")
    network.pe2.ip("link set pw0 type pw rtp off rtp-peer-pt none")
    wait_both(network)


@case
def a_failed_tdm_circuit_is_ais_at_the_far_end():
    network, line = Network(), Namespace()
    network.pe1.ip(f"link add ac0 type vhdlc peer name line0 netns {line}")
    for namespace, device in (network.pe1, "ac0"), (line, "line0"):
        namespace.run(f"pwctl hdlc {device} hdlc")
        namespace.ip(f"link set {device} up")
    add(network, "service cesopsn timeslots 1 payload-size 1000 jitter-buffer 500")
    network.pe1.ip("link set pw0 type pw ac ac0")
    start(network, PW0)
    wait_both(network)
    line.ip("link set line0 down")
    network.pe1.wait_down("ac-down")
    wait_for(lambda: "remote-ais" in network.pe2.info().get("alarms", []), "remote-ais")
    network.pe2.wait_up()


@case
def tdm_pair_falls_together():
    network = Network()
    for name, role in ("pw0", "paired"), ("pw1", "only"):
        add(network, f"service cesopsn timeslots 2 payload-size 2000 signalling {role}", name)
    start(network, PW0, entry("pw1", 101))
    wait_both(network)
    network.pe1.ip("link set pw1 down")
    wait_both(network, "pair-down")
    network.pe1.ip("link set pw1 up")
    wait_both(network)


@case
def a_line_fault_makes_the_far_pvc_inactive():
    network = Network()
    timers = "t391 1 t392 3 n391 1 n392 2 n393 2"
    far, port = wan.line()
    wan.start(port, f"fr dce {timers}")
    wan.start(far, f"fr {timers}")
    router = wan.customer(far, 100, 1)
    name, pvc = wan.host_device(), wan.create_pvc(port, 100)
    HOST.ip(
        f"link add {name} link-netns {network.pe1} type pw service fr peer 192.0.2.2"
        f" ac {port} dlci 100 pvc {pvc}",
        f"link set {name} netns {network.pe1} name pw0 up",
    )
    line, _ = wan.line(network.pe2)
    wan.start(line, "hdlc")
    wan.start("ac0", "hdlc", network.pe2)
    network.pe2.ip("link add pw0 up type pw service fr peer 192.0.2.1 ac ac0 dlci 200")
    start(network, PW0)
    for state in "up", "down", "up":
        HOST.ip(f"link set {line} {state}")
        wan.wait_flag(router, "wan0", "LOWER_UP", state == "up")


@case
def ipv6_with_a_password():
    pes = Namespace(), Namespace()
    pes[0].ip(veth("core0", "core0", pes[1]))
    daemons, files = [], []
    for number, pe in enumerate(pes, 1):
        own, far = f"2001:db8::{number}", f"2001:db8::{3 - number}"
        pe.mpls_input("core0")
        pe.ip(
            "link set core0 up",
            f"address add {own}/64 dev core0 nodad",
            f"link add pw0 up type pw peer {far}",
        )
        peer = f'[[peer]]\naddress = "{far}"\npassword = "secret{number}"\n'
        files.append(speaker(number, f'transport-address = "{own}"\n', peer, PW0))
        daemons.append(Daemon(pe, files[-1]))
    wait_for(lambda: tcp_counter(pes[0], "TCPMD5Failure"), "a bad signature")
    wait_detail(pes[0], "do the passwords agree?")
    daemons[1].reload(files[1].replace("secret2", "secret1"))
    pes[0].wait_up()
    pes[1].wait_up()
    pes[0].run("pwctl ping pw0 -c 1 -W 20")


def tcp_counter(namespace, name):
    with namespace.entered(), open("/proc/thread-self/net/netstat") as file:
        return int(dict(zip(next(file).split(), next(file).split(), strict=True))[name])


@case
def reload_leaves_the_rest_alone():
    network, daemons = signalled()
    before = labels(network.pe1), network.pe1.flaps()
    add(network, name="pw1")
    daemons[0].reload(speaker(1, PW0, "pwid = 3\n"), "line 6: unknown field `pwid`.*stays in force")
    for number, daemon in enumerate(daemons, 1):
        file = speaker(number, PW0, entry("pw1", 101))
        daemon.reload("\ufeff" + file.replace("\n", "\r\n"))
    wait_both(network, name="pw1")
    daemons[0].reload(speaker(1, PW0))
    wait_both(network, "no-label", "pw1")
    eq(labels(network.pe1, "pw1"), (None, None))
    eq((labels(network.pe1), network.pe1.flaps()), before)


@case
def a_restart_adopts_the_labels():
    network, daemons = signalled(customers=True)
    network.ce1.ping("198.51.100.2")
    before = labels(network.pe1)
    daemons[0].process.stop(signal.SIGKILL)
    network.pe2.wait_down("no-label")
    daemons[0].write(speaker(1, "label-range = [5000, 5999]\n", PW0))
    daemons[0].start()
    daemons[0].process.expect("is up")
    wait_both(network)
    eq(labels(network.pe1), before)
    network.ce1.ping("198.51.100.2")
    eq(daemons[0].process.stop(), 0)
    wait_both(network, "no-label")


@case
def start_up():
    """Checking a file, readiness, the unit's privileges, and one daemon to a namespace."""
    network = Network()
    add(network)
    network.pe1.label_routes("add 2000 dev lo")
    folder = scratch()
    manager = HOST.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind(f"{folder}/notify")
    with open(path := f"{folder}/file", "w") as file:
        file.write(speaker(1, "label-range = [2000, 2001]\n", PW0))
    for words in f"--check {path}", f"--config {path} --check":
        contains(HOST.run(f"pseudowired {words}"), "is valid")
    contains(HOST.refused(f"pseudowired --check {folder}/none"), "No such file")
    network.pe1.spawn(
        "setpriv --no-new-privs --bounding-set -all,+net_admin,+net_bind_service"
        f" pseudowired --config {path}",
        env=os.environ | {"NOTIFY_SOCKET": f"{folder}/notify"},
    )
    contains(manager.recv(100).decode(), "READY=1")
    contains(network.pe1.refused(f"pseudowired --config {path}"), "another pseudowired")
    wait_detail(network.pe1, "no hello")
    Daemon(network.pe2, speaker(2, PW0))
    wait_both(network)
    eq(labels(network.pe1)[0], 2001)
    network.pe1.run("pwctl ping pw0 -c 1 -W 20")


@case
def redundancy():
    """pe1's bond reaches one customer switch through pe2 or through pe3."""
    network = Network(customers=True)
    pe1, pe2, pe3, site = network.pe1, network.pe2, Namespace(), network.ce2
    pe3.ip(
        veth("core0", "core1", pe1, 9000),
        veth("ac0", "eth1", site),
        "address add 192.0.2.3 peer 192.0.2.1 dev core0",
    )
    pe3.silence("ac0")
    pe3.mpls_input("core0")
    pe1.mpls_input("core1")
    pe1.ip("link set core1 up", "route add 192.0.2.3 dev core1 src 192.0.2.1")
    site.ip(
        "address flush dev eth0",
        "link add br0 up type bridge",
        "link set eth0 master br0",
        "link set eth1 up master br0",
        "address add 198.51.100.2/24 dev br0",
    )
    run_block(pe1, "redundancy-interfaces", eth1="ac0")
    Daemon(pe1, code_block("redundancy-file"))
    for number, pe in (2, pe2), (3, pe3):
        pe.ip("link add pw0 up type pw peer 192.0.2.1 ac ac0")
        Daemon(pe, speaker(number, PW0))
    for link, first, second in (
        ("up", None, "standby"),
        ("down", "ac-down", None),
        ("up", None, "standby"),
    ):
        site.ip(f"link set eth0 {link}")
        pe2.wait_down(first)
        pe3.wait_down(second)
        network.ce1.ping("198.51.100.2")


@case
def mac_withdrawal():
    network = Network(customers=True)
    pe = network.pe1
    pe.ip(
        "link add br0 type bridge",
        "link set ac0 master br0",
        "link add pw0 master br0 type pw peer 192.0.2.2",
    )
    pe.silence("br0", "pw0")
    pe.ip("link set br0 up", "link set pw0 up")
    Daemon(pe, speaker(1, PW0))
    wait_detail(pe, "no hello")
    peer = Peer(network.pe2, "192.0.2.2")
    peer.establish()
    peer.send(ldp_peer.mapping(100, 500))
    pe.wait_up()
    entries = ["pw0 master dynamic"] * 2 + ["ac0 master dynamic", "ac0 master static"]
    lines = (f"fdb add 02:00:00:00:aa:0{n} dev {rest}\n" for n, rest in enumerate(entries))
    wait_for(lambda: "state forwarding" in pe.run("bridge link show dev pw0"), "the port")
    pe.run("bridge -batch -", input="".join(lines))

    def left():
        table = pe.run("bridge fdb show br br0")
        return [n for n in range(len(entries)) if f"02:00:00:00:aa:0{n}" in table]

    for macs, expected in (packet.mac("02:00:00:00:aa:00"), [1, 2, 3]), (b"", [1, 3]):
        tlvs = ldp_peer.fec(100), item(ldp_peer.MAC_LIST, macs)
        peer.send(message(ldp_peer.ADDRESS_WITHDRAW, *tlvs))
        wait_for(lambda expected=expected: left() == expected, f"only {expected} to be left")


@case
def a_bad_peer_hurts_only_itself():
    network, daemons = signalled()
    pe1, pe2 = network.pes
    pe2.ip("address add 192.0.2.8/32 dev lo", "address add 192.0.2.9/32 dev lo")
    pe1.ip("route add 192.0.2.8/31 via 203.0.113.2")
    daemons[0].reload(speaker(1, '[[peer]]\naddress = "192.0.2.9"\n', PW0))
    changes = pe1.flaps()

    stranger = Peer(pe2, "192.0.2.8")
    stranger.connect()
    eq(stranger.tcp.recv(100), b"")

    peer = Peer(pe2, "192.0.2.9")
    peer.establish()
    peer.send(message(ldp_peer.MAPPING, b"\1\0\xff\xff"))
    eq(peer.expect(ldp_peer.NOTIFICATION)[ldp_peer.STATUS][:4].hex(), "80000007")

    # It maps more than is kept, and then draws notifications that it never reads.
    peer.establish()
    for first in range(1, 6000, 50):
        peer.send(*(ldp_peer.mapping(pw_id, 500) for pw_id in range(first, first + 50)))
    flood = peer.pdu(*[message(0x3F00)] * 500)
    with contextlib.suppress(ConnectionError):
        for number in range(10_000):
            peer.tcp.sendall(flood)
            if number == 50:
                pe2.run("pwctl ping pw0 -c 1 -W 20")
    daemons[0].process.expect("192.0.2.9 is down: it does not read")

    check(resident_kib(daemons[0].process.pid) < 20 << 10, "it has grown past 20 MiB")
    eq(pe1.flaps(), changes)
    stranger.udp.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        eq(stranger.udp.recv(100), None, "the stranger was answered")


main()
