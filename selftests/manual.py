#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The configurations of ethernet.rst and frame-relay.rst that no other test runs, and
whether the reference pages still match what they describe.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import re

from lib import HOST, Edge, case, cases, check, code_block, eq, main, run_block, scratch
from lib.manual import TESTS, page
from lib.packet import control_word, ethernet, pattern, q922, tag, with_length

FRAME = ethernet(pattern(1500))


@cases(
    port=("ethernet-port", 0, 2),
    without_ip=("ethernet-without-ip", 0, 2),
    fragment=("ethernet-fragment", 1, 2),
    flows=("ethernet-flows", 0, 3),
)
def ethernet_port(name, sequence, depth):
    edge = Edge(None, tunnel="", core_mtu=1500)
    edge.pe.sysctl("net.mpls.conf.core0.input", 0)
    run_block(edge.pe, "core")
    run_block(edge.pe, name, eth1="ac0")
    edge.pe.wait_up()
    sent = edge.to_core(FRAME)
    eq((sent.labels[:2], len(sent.labels)), ([200, 101], depth))
    eq(sent.payload, control_word(sequence) + FRAME)
    eq(edge.to_customer(sent.payload, (100, *sent.labels[2:])), FRAME)


@case
def ethernet_vlans():
    edge = Edge(None)
    run_block(edge.pe, "ethernet-vlans", eth1="ac0")
    edge.pe.wait_up("pw1")
    eq(edge.to_core(ethernet(tags=tag(10))).payload[4:], ethernet())
    sent = edge.to_core(ethernet(tags=tag(20, 5)))
    eq((sent.entries[1][:2], sent.payload[4:]), ((103, 5), ethernet(tags=tag(20, 5))))


@case
def ethernet_interface():
    edge = Edge(None, ipv6=False)
    run_block(edge.pe, "ethernet-interface")
    edge.pe.spawn("ping 198.51.100.2")
    check(edge.sent().payload[4:].startswith(b"\xff" * 6), "the ARP request did not cross")


@case
def ifupdown_keeps_a_pseudowire():
    edge, directory = Edge(None), scratch()
    edge.pe.sysctl("net.mpls.conf.core0.input", 0)
    with open(f"{directory}/interfaces", "w") as file:
        file.write(code_block("interfaces").replace("eth1", "ac0"))
    options = f"--all --no-scripts --interfaces {directory}/interfaces --state-dir {directory}"
    edge.pe.run(f"ifup {options}")
    edge.pe.wait_up()
    eq(edge.to_customer(control_word() + FRAME), FRAME)
    edge.pe.run(f"ifdown {options}")
    eq(edge.pe.run("ip link show type pw"), "")


@case
def frame_relay_policed():
    edge = Edge(None, hdlc=True)
    run_block(edge.pe, "frame-relay-policed", hdlc0="ac0")
    edge.pe.wait_up()
    sent = edge.to_core(q922(100) + pattern(100))
    eq((sent.entries[1].tc, sent.payload), (3, with_length(pattern(100), 1)))


@case
def every_argument_is_described():
    names = re.findall(r"(?m)^  ([a-z][a-z0-9-]+) ", HOST.run("ip link help pw"))
    check(len(names) > 50, f"the help has only {names}")
    eq([name for name in names if f"``{name}``" not in page("arguments.rst")], [])


@case
def conformance_cites_real_tests():
    cited = set(re.findall(r"``(?:selftests/)?(\w+\.py) (\w+)``", page("conformance.rst")))
    check(cited, "no test is cited")
    for program, name in cited:
        with open(f"{TESTS}/{program}") as source:
            check(f"\ndef {name}(" in source.read(), f"{program} has no case {name}")


main()
