#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""pwctl show and pwctl monitor.

+------- pe -------+
| ac0   pw0  core0 |
+------------------+
"""

import json
import os
import signal

from lib import Edge, Namespace, case, check, contains, eq, main
from lib.packet import control_word, ethernet


@case
def show_lists():
    edge = Edge("ac ac0 vlan 10")
    edge.pe.ip("link add fr0 up type pw service fr peer 192.0.2.9 dlci 16")
    eq(
        [line.split() for line in edge.pe.run("pwctl show").splitlines()[1:]],
        [
            ["pw0", "eth", "192.0.2.2", "100", "101", "ac0", "vlan", "10", "up"],
            ["fr0", "fr", "192.0.2.9", "-", "-", "-", "dlci", "16", "down", "(no-label)"],
        ],
    )
    listed = json.loads(edge.pe.run("pwctl show --json"))
    eq([(item["name"], item["state"]) for item in listed], [("pw0", "up"), ("fr0", "down")])
    eq(json.loads(Namespace().run("pwctl show --json")), [])


@case
def show_explains():
    edge = Edge("ac ac0")
    edge.inject(b"\x00")
    edge.to_customer(control_word() + ethernet())
    shown = edge.pe.run("pwctl show pw0")
    contains(shown, "pw0: up", "dev core0, tunnel labels 200, MTU 9000", "rx_malformed 1")
    check("tx_too_big" not in shown, "a counter at zero is shown")
    eq(json.loads(edge.pe.run("pwctl show pw0 --json"))["counters"], edge.pe.counters())
    edge.pe.ip("route del 192.0.2.2/32")
    edge.pe.wait_down("no-route")
    contains(edge.pe.run("pwctl show pw0"), "down (no-route)", "ip route get 192.0.2.2")
    edge.change('hold mtu-mismatch detail "MTU 1500 here, 1504 there" remote-status standby')
    contains(edge.pe.run("pwctl show pw0"), "(mtu-mismatch)", "1504 there", "standby")


@case
def show_warns_of_a_circuit_with_a_smaller_mtu():
    edge = Edge("ac ac0", ac_mtu=1400)
    contains(edge.pe.run("pwctl show pw0"), "MTU of 1500", "the 1400 of ac0", "rx_too_big")
    edge.pe.ip("link set pw0 mtu 1400")
    check("rx_too_big" not in edge.pe.run("pwctl show pw0"), "the warning has stayed")


@case
def show_refuses_and_stops_quietly():
    edge = Edge()
    contains(edge.pe.refused("pwctl show nosuch"), 'no device is called "nosuch"')
    contains(edge.pe.refused("pwctl show core0"), "core0 is not a pseudowire")
    reader, writer = os.pipe()
    os.close(reader)
    for command in "show", "monitor", "completions bash":
        process = edge.pe.spawn(f"pwctl {command}", stdout=writer)
        eq((process.wait(30), process.output()), (0, ""), command)
    os.close(writer)


@case
def monitor_reports_changes():
    edge = Edge("ac ac0")
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect(r"^\d{4}-\d\d-\d\dT\S+Z pw0: up$")
    for line, event in (
        ("link set ac0 down", r"down \(ac-down\)"),
        ("link set ac0 up", "up"),
        ("link set pw0 type pw remote-status standby", "remote status: standby"),
        ("link del pw0", "deleted"),
    ):
        edge.pe.ip(line)
        monitor.expect(f" pw0: {event}$")


@case
def leaving_a_bridge_is_not_deletion():
    edge = Edge()
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect("pw0: up$")
    edge.pe.ip("link add br0 type bridge", "link set pw0 master br0", "link set pw0 nomaster down")
    monitor.expect(r"pw0: down \(admin-down\)$")
    check("deleted" not in monitor.output(), monitor.output())


@case
def monitor_survives_an_overrun():
    edge = Edge()
    monitor = edge.pe.spawn("pwctl monitor")
    monitor.expect("pw0: up$")
    monitor.send_signal(signal.SIGSTOP)

    def has_dropped():
        with edge.pe.entered(), open("/proc/thread-self/net/netlink") as sockets:
            return any(line.split()[8] not in ("0", "Drops") for line in sockets)

    for _ in range(100):
        if not has_dropped():
            edge.pe.ip(*(f"link set lo mtu {60000 + step}" for step in range(200)))
    edge.pe.ip("link del pw0")
    monitor.send_signal(signal.SIGCONT)
    monitor.expect("some events were lost")
    monitor.expect("pw0: deleted$")


main()
