# SPDX-License-Identifier: GPL-2.0
"""An LDP peer that says what a test tells it to, built from RFC 5036 and RFC 8077."""

import socket
import struct
from collections.abc import Iterator

from .ktap import check
from .namespace import Namespace

PORT = 646
NOTIFICATION, HELLO, INIT, KEEPALIVE = 0x0001, 0x0100, 0x0200, 0x0201
ADDRESS_WITHDRAW, MAPPING = 0x0301, 0x0400
FEC, LABEL, STATUS, MAC_LIST, PW_STATUS = 0x0100, 0x0200, 0x0300, 0x8404, 0x896A


def item(kind: int, value: bytes = b"") -> bytes:
    """A TLV, a message or a PDU."""
    return struct.pack("!HH", kind, len(value)) + value


def items(octets: bytes) -> Iterator[tuple[int, bytes]]:
    while octets:
        kind, length = struct.unpack_from("!HH", octets)
        yield kind, octets[4 : 4 + length]
        octets = octets[4 + length :]


def message(kind: int, *tlvs: bytes) -> bytes:
    return item(kind, b"\0\0\0\1" + b"".join(tlvs))


def fec(pw_id: int, parameters: bytes = b"") -> bytes:
    """Raw Ethernet with the control word."""
    return item(
        FEC, struct.pack("!BHBII", 0x80, 0x8005, 4 + len(parameters), 0, pw_id) + parameters
    )


def mapping(pw_id: int, label: int) -> bytes:
    mtu = struct.pack("!BBH", 1, 4, 1500)
    return message(
        MAPPING, fec(pw_id, mtu), item(LABEL, label.to_bytes(4)), item(PW_STATUS, bytes(4))
    )


class Peer:
    """Its address must be higher than its target's, since it opens the connection."""

    def __init__(self, namespace: Namespace, address: str, target: str = "192.0.2.1") -> None:
        self.namespace, self.address, self.target = namespace, address, target
        self.udp = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.udp.bind((address, PORT))

    def pdu(self, *messages: bytes) -> bytes:
        return item(1, socket.inet_aton(self.address) + bytes(2) + b"".join(messages))

    def greet(self) -> None:
        """Sends a hello that never expires, as far as it is up to us."""
        hello = message(HELLO, item(0x0400, struct.pack("!HH", 0xFFFF, 0xC000)))
        self.udp.sendto(self.pdu(hello), (self.target, PORT))

    def connect(self) -> None:
        self.greet()
        self.tcp = self.namespace.socket(socket.AF_INET, socket.SOCK_STREAM)
        self.tcp.bind((self.address, 0))
        self.tcp.connect((self.target, PORT))
        self._messages = self._read()

    def establish(self) -> None:
        self.connect()
        proposal = struct.pack("!HHHH4sH", 1, 0xFFFF, 0, 0, socket.inet_aton(self.target), 0)
        self.send(message(INIT, item(0x0500, proposal)))
        self.expect(KEEPALIVE)
        self.send(message(KEEPALIVE))

    def send(self, *messages: bytes) -> None:
        self.tcp.sendall(self.pdu(*messages))

    def expect(self, kind: int) -> dict[int, bytes]:
        """The TLVs of the next message of this type."""
        found = next((body for other, body in self._messages if other == kind), None)
        check(found, f"the connection closed before a message of type {kind:#x}")
        return dict(items(found[4:]))

    def _read(self) -> Iterator[tuple[int, bytes]]:
        with self.tcp.makefile("rb") as stream:
            while header := stream.read(4):
                yield from items(stream.read(int.from_bytes(header[2:]))[6:])
