#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Allocations fail, and buffers move. Needs the sanitizer kernel's fault injection.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import errno
import itertools
import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

from lib import Edge, Skip, case, cases, check, defer, eq, main, note, wait_for
from lib.load import balanced_books, traffic
from lib.packet import FIRST, LAST, control_word, ethernet, fcs32, pattern, stack, tag
from lib.rtnetlink import Links, arguments, bundle

PEER = socket.inet_aton("192.0.2.2")
BASE = arguments(peer=PEER, local_label=100, remote_label=101)
FRAME = ethernet()
TAGGED = FRAME[:12] + tag(10) + FRAME[12:]


def inject(fault, **settings):
    directory = Path("/sys/kernel/debug", fault)
    if not directory.is_dir():
        raise Skip(f"the kernel has no {fault}")
    for name, value in {"verbose": 0, "times": -1, **settings}.items():
        file = directory / name.replace("_", "-")
        defer(file.write_text, file.read_text())
        file.write_text(str(value))


def stop(fault):
    Path("/sys/kernel/debug", fault, "probability").write_text("0")


def fail_each_allocation(links, request):
    """Sends the request with its first allocation failing, then its second, and so on.

    Yields the error number each time, or None if the fault hit netlink itself.
    """
    inject("failslab", ignore_gfp_wait="N")
    control = os.open("/proc/thread-self/fail-nth", os.O_RDWR)
    defer(os.close, control)
    for nth in itertools.count(1):
        os.pwrite(control, b"%d" % nth, 0)
        with suppress(OSError):
            links.socket.send(request)
        left = int(os.pread(control, 16, 0))
        os.pwrite(control, b"0", 0)
        try:
            yield -struct.unpack_from("i", links.socket.recv(4096, socket.MSG_DONTWAIT), 16)[0]
        except OSError:
            yield None
        if left:
            note(f"{nth - 1} allocations")
            return


@cases(
    ethernet=(arguments(ac="ac0", vlan=10, dev="core0"), False),
    bundle=(arguments(ac="ac0", vlans=bundle(0, 10, 4094)), False),
    inner=(arguments(ac="ac0", vlan=10, inner_vlan=5), False),
    tdm=(arguments(service=0x11, ac="ac0"), True),
)
def creation_fails_cleanly(more, hdlc):
    edge = Edge(None, hdlc=hdlc)
    links, errors = Links(edge.pe), []
    for error in fail_each_allocation(links, Links.pw_request("pw0", BASE + more, create=True)):
        errors.append(error)
        deleted = links.delete()
        if error is not None:
            eq(deleted, errno.ENODEV if error else 0, f"the link after error {error}")
    check(errors.count(errno.ENOMEM) > 10, f"too few failures: {errors}")
    eq(errors[-1], 0, "the label and the circuit should still be free")
    eq(edge.pe.link("ac0")["promiscuity"], 0)


@case
def a_failed_change_changes_nothing():
    edge = Edge("ac ac0")
    links, failures = Links(edge.pe), 0
    change = arguments(local_label=5000, vlan=10, dev="core0", peer=socket.inet_aton("203.0.113.2"))
    before = edge.pe.info()
    for error in fail_each_allocation(links, Links.pw_request("pw0", change, create=False)):
        if error:
            failures += 1
            eq(edge.pe.info(), before)
            eq(edge.to_customer(control_word() + FRAME), FRAME)
        else:
            edge.change("local-label 100 vlan none dev none peer 192.0.2.2")
    check(failures > 5, f"only {failures} failures")


@case
def a_failed_change_of_bundle_changes_nothing():
    edge = Edge("ac ac0 vlans 10-11", ipv6=False)
    links, failures = Links(edge.pe), 0
    request = Links.pw_request("pw0", arguments(vlans=bundle(0, 11, 12, 4094)), create=False)
    for error in fail_each_allocation(links, request):
        if error:
            failures += 1
            edge.customer.send(FRAME, ethernet(tags=tag(12)))
            eq(edge.to_core(TAGGED).payload, control_word() + TAGGED)
        else:
            edge.change("vlans 10-11")
    check(failures > 5, f"only {failures} failures")


def run_frames(edge, customer, core, until):
    """A capture on each port makes every frame a clone, which cannot be changed in place."""
    for device in "ac0", "core0":
        edge.pe.port(device)
    with traffic((edge.customer, customer), (edge.core, edge.core_frame(stack(100) + core))):
        wait_for(until, "enough frames")


@case
def frames_are_dropped_and_counted_without_memory():
    edge = Edge("ac ac0 vlan 10 fcs on", ipv6=False)

    def enough():
        counters = edge.pe.counters()
        return min(counters["rx_no_memory"], counters["tx_no_memory"]) >= 20

    inject("failslab", probability=20)
    run_frames(edge, TAGGED, control_word() + FRAME + fcs32(FRAME), enough)
    stop("failslab")
    note(balanced_books(edge))
    eq(set(edge.customer.drain()), {TAGGED})


@cases(
    tagged=("service eth-tagged vlan 10 requested-vlan 10", TAGGED, TAGGED),
    fcs=("vlan 10 fcs on", TAGGED, FRAME + fcs32(FRAME)),
    bundle=("vlans 10", TAGGED, TAGGED),
    inner=("vlan 10 inner-vlan 5", ethernet(tags=tag(10) + tag(5)), FRAME),
    flow_label=("flow-label both", FRAME, FRAME),
)
def buffers_may_move(options, frame, payload):
    edge = Edge(f"ac ac0 {options}")
    inject("fail_skb_realloc", probability=100)
    for _ in range(50):
        eq(edge.to_core(frame).payload, control_word() + payload)
        eq(edge.to_customer(control_word() + payload), frame)


@case
def fragments_survive_both():
    edge = Edge("ac ac0 sequencing both fragment on", core_mtu=1500)
    frame = ethernet(pattern(1500))
    inject("fail_skb_realloc", probability=100)
    inject("failslab", probability=15)
    for number in range(1, 400, 2):
        with suppress(OSError):
            edge.customer.send(frame)
        with suppress(OSError):
            edge.inject(
                control_word(number, fragment=FIRST) + frame[:800],
                control_word(number + 1, fragment=LAST) + frame[800:],
            )
    stop("failslab")
    counters = edge.pe.counters()
    check(counters["rx_no_memory"] and counters["tx_no_memory"], f"nothing failed: {counters}")
    eq(set(edge.customer.drain()), {frame})


main()
