# SPDX-License-Identifier: GPL-2.0
"""TCP and UDP in bulk from ce1 to ce2, whose own stack judges the checksums."""

import socket
import struct
from concurrent.futures import ThreadPoolExecutor

from .ktap import check, eq
from .namespace import Namespace
from .packet import pattern
from .topology import Network

CE2 = "198.51.100.2"
UDP_SEGMENT = 103
TCP_INFO_TOTAL_RETRANS = 100


def _sockets(network: Network, address: str, kind: int) -> tuple[socket.socket, socket.socket]:
    """One on ce1 that is connected to one on ce2."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    sender, receiver = (ce.socket(family, kind) for ce in network.ces)
    receiver.bind((address, 0))
    if kind == socket.SOCK_STREAM:
        receiver.listen()
    sender.connect(receiver.getsockname())
    return sender, receiver


def transfer(network: Network, size: int, address: str = CE2) -> int:
    """Sends over TCP, and returns how many segments were sent again."""
    sender, listener = _sockets(network, address, socket.SOCK_STREAM)
    data = pattern(size)
    with listener.accept()[0] as receiver, ThreadPoolExecutor() as pool:
        receiver.settimeout(sender.gettimeout())
        pool.submit(sender.sendall, data)
        with receiver.makefile("rb") as stream:
            check(stream.read(size) == data, "the stream was damaged")
    info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, TCP_INFO_TOTAL_RETRANS + 4)
    return int(struct.unpack_from("I", info, TCP_INFO_TOTAL_RETRANS)[0])


def datagrams(network: Network, address: str = CE2) -> None:
    """Sends over UDP, singly and then with segmentation offload. Every datagram must arrive."""
    sender, receiver = _sockets(network, address, socket.SOCK_DGRAM)
    for size in 1, 2, 17, 18, 101, 1000, 1451, 1452:
        sender.send(pattern(size, size))
        eq(receiver.recv(2000), pattern(size, size))
    for size in 333, 1000, 1452:
        data = pattern(20 * size + 7, size)
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size)
        sender.send(data)
        for start in range(0, len(data), size):
            eq(receiver.recv(2000), data[start : start + size], f"a segment of {size}")


def damaged(namespace: Namespace) -> dict[str, int]:
    """Those of the stack's counters of bad checksums and headers that are not 0."""
    with namespace.entered():
        with open("/proc/thread-self/net/snmp6") as file:
            counters = dict(map(str.split, file))
        with open("/proc/thread-self/net/snmp") as file:
            for names in file:
                for name, value in zip(names.split(), next(file).split(), strict=True):
                    counters[names.partition(":")[0] + name] = value
    kinds = "InCsumErrors", "InHdrErrors", "InTruncatedPkts"
    return {name: int(n) for name, n in counters.items() if name.endswith(kinds) and n != "0"}
