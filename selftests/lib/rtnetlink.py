# SPDX-License-Identifier: GPL-2.0
"""Link requests built by hand: for what `ip` would refuse to send, and for speed."""

import re
import socket
import struct
from pathlib import Path

from .namespace import Namespace

RTM_NEWLINK, RTM_DELLINK = 16, 17
NLM_F_REQUEST_ACK, NLM_F_CREATE_EXCL = 0x005, 0x600
SOL_NETLINK, NETLINK_CAP_ACK, NETLINK_EXT_ACK = 270, 10, 11
IFLA_IFNAME, IFLA_LINKINFO, IFLA_NET_NS_FD = 3, 18, 28
IFLA_INFO_KIND, IFLA_INFO_DATA = 1, 2
NLA_F_NESTED = 0x8000
IFF_UP = 1


def attribute(kind: int, payload: bytes) -> bytes:
    return struct.pack("HH", 4 + len(payload), kind) + payload + bytes(-len(payload) % 4)


def u32(*values: int) -> bytes:
    return struct.pack(f"{len(values)}I", *values)


def bundle(*members: int) -> bytes:
    """The payload of IFLA_PW_VLANS."""
    return sum(1 << member for member in set(members)).to_bytes(512, "little")


def _attribute_numbers() -> dict[str, int]:
    tests = Path(__file__).resolve().parent.parent
    # An installed copy of the tests has the header beside it.
    header = next(p for p in (tests / "pw.h", tests / "../include/uapi/linux/pw.h") if p.exists())
    names = re.findall(r"^\tIFLA_PW_(\w+),", header.read_text(), re.MULTILINE)
    return {name.lower(): number for number, name in enumerate(names)}


NUMBERS = _attribute_numbers()


def arguments(**values: int | str | bytes) -> bytes:
    """IFLA_PW_* attributes, by their names in lower case."""

    def encode(value: int | str | bytes) -> bytes:
        if isinstance(value, int):
            return u32(value)
        return value.encode() + b"\0" if isinstance(value, str) else value

    return b"".join(attribute(NUMBERS[name], encode(value)) for name, value in values.items())


class Links:
    """Each request returns its error number, 0 for success, and leaves its extended ack."""

    def __init__(self, namespace: Namespace) -> None:
        self.socket = namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW)
        self.socket.settimeout(None)
        self.message = ""
        for option in NETLINK_CAP_ACK, NETLINK_EXT_ACK:
            self.socket.setsockopt(SOL_NETLINK, option, 1)

    @staticmethod
    def request(name: str, more: bytes, kind: int = RTM_NEWLINK, flags: int = 0) -> bytes:
        """A message that also brings the link up."""
        body = struct.pack("8xII", IFF_UP, IFF_UP) + attribute(IFLA_IFNAME, name.encode() + b"\0")
        body += more
        return struct.pack("IHHII", 16 + len(body), kind, NLM_F_REQUEST_ACK | flags, 1, 0) + body

    @classmethod
    def pw_request(cls, name: str, data: bytes, create: bool) -> bytes:
        info = attribute(IFLA_INFO_KIND, b"pw") + attribute(IFLA_INFO_DATA | NLA_F_NESTED, data)
        flags = NLM_F_CREATE_EXCL if create else 0
        return cls.request(name, attribute(IFLA_LINKINFO, info), flags=flags)

    def ask(self, request: bytes) -> int:
        self.socket.send(request)
        reply = self.socket.recv(4096)
        self.message = reply[40:].split(b"\0")[0].decode(errors="replace")
        return int(-struct.unpack_from("i", reply, 16)[0])

    def add(self, data: bytes, name: str = "pw0") -> int:
        return self.ask(self.pw_request(name, data, create=True))

    def change(self, data: bytes, name: str = "pw0") -> int:
        return self.ask(self.pw_request(name, data, create=False))

    def move(self, to: Namespace, name: str = "pw0") -> int:
        return self.ask(self.request(name, attribute(IFLA_NET_NS_FD, u32(to.fd))))

    def delete(self, name: str = "pw0") -> int:
        return self.ask(self.request(name, b"", RTM_DELLINK))
