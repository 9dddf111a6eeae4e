#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Things vanish while frames flow both ways. The guest's harness fails on any kernel warning.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import os
import socket
import threading
from contextlib import contextmanager, suppress

from lib import HOST, Edge, Namespace, Skip, case, cases, check, eq, main, veth, wait_for
from lib.packet import FIRST, control_word, ethernet, pattern, q922, stack

FRAME = ethernet()


@contextmanager
def traffic(edge, frame=FRAME, payload=None):
    packet = edge.core_frame(stack(100) + (payload or control_word() + FRAME))
    done = threading.Event()

    def flood():
        while not done.is_set():
            for port, data in (edge.customer, frame), (edge.core, packet):
                with suppress(OSError):
                    port.send(data)

    thread = threading.Thread(target=flood)
    thread.start()
    try:
        edge.sent()
        yield
    finally:
        done.set()
        thread.join()


def devices(namespace):
    with namespace.entered():
        return {name for _, name in socket.if_nameindex()}


@case
def circuit_is_deleted():
    edge = Edge("ac ac0")
    with traffic(edge):
        edge.pe.ip("link del ac0")
        edge.pe.wait_down("ac-down")
    edge.outside.ip(veth("cust1", "ac1", edge.pe))
    edge.pe.silence("ac1")
    edge.pe.ip("link set ac1 up", "link set pw0 type pw ac ac1")
    edge.pe.wait_up()
    edge.customer = edge.outside.port("cust1")
    eq(edge.to_customer(control_word() + FRAME), FRAME)


@case
def hdlc_circuit_is_deleted():
    edge = Edge("service fr ac ac0 dlci 16", hdlc=True)
    with traffic(edge, q922(16) + pattern(100)):
        edge.outside.ip("link del cust0")
        edge.pe.wait_down("ac-down")


@cases(routed="", fixed=f"dev core0 lladdr {Edge.FAR_MAC}")
def core_is_deleted(arguments):
    edge = Edge(f"ac ac0 {arguments}")
    with traffic(edge):
        edge.pe.ip("link del core0")
        edge.pe.wait_down("no-route")


@case
def pseudowire_is_deleted_in_mid_reassembly():
    edge = Edge("ac ac0 sequencing both fragment on resync 1")
    with traffic(edge, payload=control_word(1, fragment=FIRST) + FRAME):
        edge.pe.ip("link del pw0", f"link add pw0 up type pw {Edge.PSEUDOWIRE} ac ac0")
        edge.pe.wait_up()
    eq(edge.to_customer(control_word() + FRAME), FRAME)


@cases(in_softirq=0, threaded=1)
def pseudowire_is_deleted_while_frames_wait_in_order(threaded):
    edge = Edge("ac ac0 sequencing rx")
    # A capture keeps frames from going straight to the circuit.
    capture = edge.pe.port("pw0")
    edge.pe.write_sysfs({"pw0/threaded": threaded})
    with traffic(edge):
        capture.expect(FRAME)
        edge.pe.ip("link del pw0")
    check("pw0" not in devices(edge.pe), "pw0 is still there")


@case
def namespace_is_deleted():
    edge = Edge("ac ac0")
    with traffic(edge):
        edge.pe.close()
        wait_for(lambda: not devices(edge.outside) & {"cust0", "far0"}, "the namespace to go")


@case
def core_namespace_is_deleted():
    edge, elsewhere = Edge("ac ac0"), Namespace()
    with traffic(edge):
        edge.pe.ip(f"link set pw0 netns {elsewhere}")
        elsewhere.ip("link set pw0 up")
        edge.pe.close()
        wait_for(lambda: "pw0" not in devices(elsewhere), "pw0 to go with its core")


@case
def modules_are_unloaded_and_load_on_demand():
    if HOST.run("ip route show") or HOST.run("pwctl show"):
        raise Skip("this machine is in service, and unloading would delete its pseudowires")
    edge = Edge("service hdlc ac ac0", hdlc=True)
    with traffic(edge):
        HOST.run("rmmod pw")
        eq(edge.pe.run("pwctl show"), "")
        edge.pe.ip(f"link add pw0 up type pw {Edge.PSEUDOWIRE} service hdlc ac ac0")
        edge.pe.wait_up()
        HOST.run("rmmod vhdlc")
        edge.pe.wait_down("ac-down")
    check(not os.path.exists("/sys/module/vhdlc"), "vhdlc is still loaded")


main()
