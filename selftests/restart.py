#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Restarting pseudowired, with and without graceful restart, and what pwctl shows of its peers.

 ce1           pe1                        pe2           ce2
eth0 ---- ac0       core0 -------- core0       ac0 ---- eth0
            192.0.2.1                   192.0.2.2
           pseudowired          pseudowired, FRR or a script
"""

import json
import os
import select
import signal
import socket
import threading
import time

from lib import (
    SANITIZED,
    TIMEOUT,
    Network,
    case,
    cases,
    check,
    code_block,
    contains,
    defer,
    eq,
    ldp_peer,
    main,
    note,
    packet,
    tshark,
    wait_for,
)
from lib.daemons import Daemon, Frr, entry, frr_pseudowire, frr_speaker, mirrored, speaker
from lib.ldp_peer import Peer
from lib.load import two_cpus

FILE = code_block("restart-file")
# It expires in under a second, so while the peer's daemon is away.
BFD = "bfd = true\nbfd-interval-ms = 250\n"


class Traffic:
    """Numbered frames from each customer to the other."""

    def __init__(self, network):
        self.ports = [ce.port("eth0", protocol=packet.ETH_P_TEST) for ce in network.ces]
        self.sent = []
        self.over = threading.Event()
        self.thread = threading.Thread(target=self.send)
        self.thread.start()
        defer(self.stop)

    def send(self):
        # A veth reorders frames that come from two CPUs.
        os.sched_setaffinity(0, two_cpus()[:1])
        while not self.over.wait(0.01):
            self.sent.append(packet.ethernet(len(self.sent).to_bytes(46)))
            for port in self.ports:
                port.send(self.sent[-1])

    def stop(self):
        self.over.set()
        self.thread.join()

    def expect_all(self):
        self.stop()
        for port in self.ports:
            port.expect(*self.sent)
        note(f"{len(self.sent)} frames each way")


def signalled(file):
    network = Network(customers=True, ipv6=False)
    daemons = []
    for pe, side in zip(network.pes, (str, mirrored), strict=True):
        pe.ip(side("link add pw0 up type pw peer 192.0.2.2 ac ac0 sequencing both"))
        daemons.append(Daemon(pe, side(file)))
    wait_confirmed(network)
    return network, daemons


def shown(pe, what):
    return json.loads(pe.run(f"pwctl {what} --json"))


def wait_confirmed(network):
    for pe in network.pes:
        wait_for(lambda pe=pe: shown(pe, "neighbours")[0]["mappings"], "the peer's mapping")
        wait_for(lambda pe=pe: not is_stale(pe), "the labels to be confirmed")
        pe.wait_up()


def is_stale(pe):
    return "stale labels" in pe.info().get("detail", "")


@case
def restarts_lose_no_frame():
    network, daemons = signalled(FILE + BFD)
    capture = network.pe2.port("core0", protocol=packet.ETH_P_IP)
    before = [pe.flaps() for pe in network.pes]
    traffic = Traffic(network)
    for stops in (
        {0: signal.SIGTERM},
        {1: signal.SIGKILL},
        {0: signal.SIGKILL, 1: signal.SIGTERM},
    ):
        for end, how in stops.items():
            daemons[end].process.stop(how)
        time.sleep(1)
        for end in stops:
            daemons[end].start()
        wait_confirmed(network)
    traffic.expect_all()
    eq([pe.flaps() for pe in network.pes], before)
    for pe in network.pes:
        pe.wait_counters(rx_lost=0, rx_out_of_order=0)

    fields = [f"ldp.msg.tlv.ft_sess.{name}" for name in ("flag_l", "reconn_to", "recovery_time")]
    rows = tshark(capture.drain(), fields, options=["-Y", "ldp.msg.type == 0x200"])
    eq({tuple(row.values()) for row in rows}, {("True", "120000", "120000")})


@case
def stale_labels_go_and_quit_leaves_none():
    network, daemons = signalled(FILE.replace("= 120", "= 5"))
    pe1, pe2 = network.pes
    eq(shown(pe1, "show pw0")["warnings"], [])
    eq(daemons[0].process.stop(), 0)
    wait_for(lambda: is_stale(pe2), "stale labels")
    contains(pe2.run("pwctl bindings"), "(stale)")
    contains(pe1.run("pwctl show pw0"), "pw0: up", "pseudowired is not running")
    pe2.wait_down("no-label")
    pe1.run("sh -eu", input=code_block("restart-by-hand"))
    pe1.wait_down("no-label")

    daemons[0].write(FILE)
    daemons[1].reload(mirrored(FILE))
    daemons[0].start()
    wait_confirmed(network)
    eq(daemons[0].process.stop(signal.SIGQUIT), 0)
    for pe in network.pes:
        pe.wait_down("no-label")


@case
def bfd_finds_a_host_that_dies_after_its_daemon():
    network, daemons = signalled(FILE + BFD)
    before = network.pe1.flaps()
    daemons[1].process.stop()
    # Longer than an unanswered knock is put up with.
    time.sleep(6)
    eq(network.pe1.flaps(), before)
    network.pe2.ip("route replace blackhole 192.0.2.1/32")
    network.pe1.wait_down("bfd-down")


@cases(frr_connects=1, we_connect=2)
def back_soon_toward_frr(own):
    network, far = Network(), 3 - own
    pe = network.pes[own - 1]
    pe.ip(f"link add pw0 up type pw peer 192.0.2.{far}")
    head = "graceful-restart-seconds = 120\nhello-hold-seconds = 600\n"
    daemon = Daemon(pe, speaker(own, head, entry("pw0", 1)))
    # So that no session can owe its speed to a hello that was due anyway.
    rare = "discovery targeted-hello holdtime 600\n discovery targeted-hello interval 200\n"
    config = frr_speaker(far).replace(" address-family", f" {rare} address-family", 1)
    frr = Frr(network.pes[far - 1])
    frr.start("ldpd", config + frr_pseudowire(1, peer=own))
    pe.wait_up(timeout=4 * TIMEOUT)
    for how in signal.SIGTERM, signal.SIGKILL:
        daemon.process.stop(how)
        eq(pe.info().get("down_reason"), "no-label" if how == signal.SIGTERM else None)
        wait_for(lambda: not frr.has_session(), "FRR to lose the session")
        start = time.monotonic()
        daemon.start()
        daemon.process.expect("is up")
        pe.wait_info(detail=None, down_reason=None)
        wait_for(lambda: 1 in frr.circuits_up(), "FRR to have it up")
        elapsed = time.monotonic() - start
        note(f"{elapsed:.2f} s after {how.name}")
        check(elapsed < 2 or SANITIZED, "it has waited for a timer")


@case
def neighbours_bindings_and_clear():
    network, daemons = signalled(FILE + 'description = "a\\u001b[2Jb"\n')
    pe1, pe2 = network.pes
    daemons[0].reload(FILE + '[[peer]]\naddress = "192.0.2.9"\n')
    wait_confirmed(network)
    up, down = shown(pe1, "neighbours")
    eq((up["address"], up["protocol"], up["state"], up["sessions"]), ("192.0.2.2", "ldp", "up", 1))
    eq((down["state"], down["reason"]), ("down", "no hello has come from it"))
    contains(pe1.run("pwctl neighbours"), "192.0.2.9", "no hello")

    (binding,), info = shown(pe1, "bindings"), pe1.info()
    eq((binding["fec"], binding["interface"]), ("pw-id 100", "pw0"))
    eq(binding["sent"]["label"], info["local_label"])
    eq(binding["received"]["label"], info["remote_label"])
    contains(pe1.run("pwctl bindings"), r"a\u{1b}[2Jb")

    before = pe2.flaps()
    contains(pe1.refused("pwctl clear 192.0.2.7"), "not a neighbour")
    contains(pe1.refused("setpriv --reuid 65534 pwctl clear 192.0.2.2"), "only root")
    pe1.run("pwctl clear 192.0.2.2")
    wait_confirmed(network)
    eq((shown(pe1, "neighbours")[0]["sessions"], pe2.flaps()), (2, before + 2))
    daemons[0].reload('follow = "frr"')
    contains(pe1.refused("pwctl bindings"), "vtysh")


@case
def ten_thousand_bindings_and_a_client_that_reads_none():
    network, each = Network(), 3400
    pe1, pe2 = network.pes
    addresses = [f"192.0.2.{host}" for host in (8, 9, 10)]
    pe2.ip(*(f"address add {address}/32 dev lo" for address in addresses))
    pe1.ip("route add 192.0.2.8/30 via 203.0.113.2")
    Daemon(pe1, speaker(1, *(f'[[peer]]\naddress = "{address}"\n' for address in addresses)))
    for address in addresses:
        peer = Peer(pe2, address)
        peer.establish()
        for first in range(1, each, 50):
            peer.send(*(ldp_peer.mapping(pw_id, 500) for pw_id in range(first, first + 50)))
    wait_for(lambda: all(n["mappings"] == each for n in shown(pe1, "neighbours")), "the mappings")

    idle = pe1.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    idle.connect("\0pseudowired")
    idle.sendall(b'"bindings"\n')
    eq(len(shown(pe1, "bindings")), 3 * each)
    poller = select.poll()
    poller.register(idle, select.POLLHUP)
    check(poller.poll(TIMEOUT * 1000), "the client has kept its place")


main()
