#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""VCCV ping, BFD and static status on pseudowires with static labels.

 ce1           pe1                        pe2           ce2
eth0 ---- ac0       core0 -------- core0       ac0 ---- eth0
           pseudowired                 pseudowired
"""

import re

from lib import Edge, Network, case, cases, check, code_block, contains, eq, main, tshark
from lib.daemons import Daemon, entry

CHANNELS = {"channel_header": "control-word on", "router_alert": "control-word off"}
PING = "pwctl ping pw0 -W 20"


def static(arguments, file):
    network = Network(customers=True)
    # Whatever reaches ce2 unasked is then the PEs' doing.
    network.ce1.silence("eth0")
    network.connect(f"ac ac0 {arguments}")
    return network, [Daemon(pe, file) for pe in network.pes]


@cases(**CHANNELS)
def ping_and_status(arguments):
    network, _ = static(arguments, entry("pw0"))
    customer = network.ce2.port("eth0")
    output = network.pe1.run(PING)
    eq(len(re.findall(r"time=\d+\.\d+ ms", output)), 5)
    contains(output, "5 sent, 5 received, 0% loss", "min/avg/max")
    network.ce1.ip("link set eth0 down")
    network.pe2.wait_down("remote-fault")
    network.pe2.run(f"{PING} -c 1")
    network.ce1.ip("link set eth0 up")
    network.pe2.wait_up()
    eq(customer.drain(), [], "OAM has reached the customer")
    network.ce1.ping("198.51.100.2")


@cases(**CHANNELS)
def bfd_finds_a_one_way_break(arguments):
    network, daemons = static(arguments, code_block("oam-file"))
    for accepted, reason in (1, None), (0, "bfd-down"), (1, None):
        network.pe2.sysctl("net.mpls.conf.core0.input", accepted)
        for pe in network.pes:
            pe.wait_down(reason)
    daemons[0].process.stop()
    network.ce1.ping("198.51.100.2")


@case
def ping_says_why_it_fails():
    edge = Edge()
    pe = edge.pe
    contains(pe.refused(PING), "pseudowired, which is not running")
    daemon = Daemon(pe, "# nothing")
    contains(pe.refused(PING), "no [[pseudowire]]")
    daemon.reload(entry("pw0"))
    contains(pe.refused("pwctl ping pw0 -W 0.05 -i 0.05"), "no answer on pw0")
    contains(pe.refused(f"setpriv --reuid 65534 {PING}"), "only root")
    contains(pe.refused("pwctl ping core0"), "not a pseudowire")
    pe.ip("route del 192.0.2.2/32")
    pe.wait_down("no-route")
    contains(pe.refused(PING), "no route")
    edge.change("remote-label none")
    contains(pe.refused(PING), "both labels")


@case
def tshark_reads_every_form():
    """For each pseudowire, what tshark finds under its label."""
    network = Network(ipv6=False)
    forms = {
        "pw0": ("", "pw-id = 1\nbfd = true"),
        "pw1": ("control-word off", "saii = 1\ntaii = 1\nbfd = true"),
        "pw2": ("remote-label 102", 'bfd = true\nbfd-encapsulation = "udp"'),
    }
    capture = network.pe2.port("core0")
    for number, pe in enumerate(network.pes, 1):
        for label, (name, (arguments, _)) in enumerate(forms.items(), 100):
            peer = f"peer 192.0.2.{3 - number}"
            pe.ip(f"link add {name} up type pw {peer} local-label {label} {arguments}")
        tables = (entry(name, keys=keys) for name, (_, keys) in forms.items())
        Daemon(pe, f'lsr-id = "192.0.2.{number}"\n' + "".join(tables))
    for name in forms:
        for pe in network.pes:
            pe.wait_up(name)
        for pe in network.pes:
            pe.run(f"pwctl ping {name} -c 1 -W 20")

    fields = ["mpls.label", "frame.protocols", "mpls_echo.tlv.fec.type", "mpls_echo.return_code"]
    options = ["-Y", "mpls", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"]
    rows = tshark(capture.drain(), [*fields, "_ws.expert.message"], options=options)
    found = {
        tuple(re.sub("^eth:ethertype:mpls:(ip:)?", "", row[field]) for field in fields)
        for row in rows
    }
    expected = {
        ("100", "bfd", "", ""),
        ("100", "udp:mpls-echo", "10", "0"),
        ("100", "udp:mpls-echo", "", "3"),
        ("1,101", "udp:bfd", "", ""),
        ("1,101", "udp:mpls-echo", "11", "0"),
        ("1,101", "udp:mpls-echo", "", "3"),
        ("102", "pw_oam", "", ""),
        ("102", "udp:bfd", "", ""),
        ("102", "udp:mpls-echo", "16", "0"),
        ("102", "udp:mpls-echo", "", "3"),
    }
    eq(sorted(found), sorted(expected))
    for row in rows:
        # An echo request must have the TTL of 1 that tshark remarks on.
        check(row["_ws.expert.message"] in ("", '"Time To Live" only 1'), str(row))


main()
