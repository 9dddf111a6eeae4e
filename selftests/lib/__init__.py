# SPDX-License-Identifier: GPL-2.0
"""What the selftests share. It needs only Python's standard library.

A test is one process that moves between namespaces and speaks through packet sockets, since
starting a program is what costs most under emulation:

    from lib import Edge, case, eq, main, packet

    @case
    def frame_crosses():
        edge = Edge("ac ac0")
        edge.customer.send(packet.ethernet())
        eq(edge.sent().payload, packet.control_word() + packet.ethernet())

    main()
"""

from . import packet, wan
from .ktap import (
    SANITIZED,
    TIMEOUT,
    Failure,
    Skip,
    case,
    cases,
    check,
    contains,
    defer,
    eq,
    main,
    note,
    wait_for,
)
from .manual import code_block, run_block
from .namespace import HOST, Namespace, modprobe
from .port import Port
from .process import Process, scratch
from .topology import Edge, Network, veth
from .tshark import tshark, write_pcap

__all__ = [
    "HOST",
    "SANITIZED",
    "TIMEOUT",
    "Edge",
    "Failure",
    "Namespace",
    "Network",
    "Port",
    "Process",
    "Skip",
    "case",
    "cases",
    "check",
    "code_block",
    "contains",
    "defer",
    "eq",
    "main",
    "modprobe",
    "note",
    "packet",
    "run_block",
    "scratch",
    "tshark",
    "veth",
    "wait_for",
    "wan",
    "write_pcap",
]
