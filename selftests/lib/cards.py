# SPDX-License-Identifier: GPL-2.0
"""A network of the cards that `qemu/run --cards MODEL` adds. No other card is ever touched."""

import json
import os
from functools import cache
from itertools import count

from .ktap import Skip, defer, wait_for
from .namespace import HOST, Namespace, modprobe
from .packet import ethernet, pattern
from .port import Port
from .topology import Network, veth

MODEL = os.environ.get("PW_CARDS")
CORE_MTU = 1600


@cache
def _names() -> list[str]:
    """The six cards, in the order in which they are wired."""
    if not MODEL:
        raise Skip("needs the cards of qemu/run --cards")
    modprobe("virtio_net", MODEL.replace("-", "_"))
    names = {link.get("address"): link["ifname"] for link in json.loads(HOST.run("ip -j link"))}
    return [names[f"02:70:77:00:00:0{number}"] for number in range(1, 7)]


def _lend(card: int, namespace: Namespace, name: str) -> None:
    """Moves a card into a namespace until the case ends. Its offloads stay as they are left."""
    own = _names()[card]
    HOST.ip(f"link set {own} netns {namespace} name {name}")
    defer(
        namespace.ip,
        f"link set {name} down nomaster",
        f"link set {name} netns {HOST} name {own} mtu 1500",
    )


class Cards(Network):
    """Two PEs whose cards are all of one model, with the driver's default offloads.

     ce1           pe1                pe2           ce2
    eth0 ---- ac0       core0 ---- core0   ac0 ---- eth0
    198.51.100.1   192.0.2.1        192.0.2.2   198.51.100.2

    The customers' cards are virtio-net, which has no offloads here and so shows the wire as it is.
    `core` is "card", a "vlan" or "bond" device over the card, or "veth". With `near="veth"`, ce1
    leaves its checksums and segments to the PEs. Unless they are `talkers`, the customers are
    silent, and have room for two tags.
    """

    def __init__(self, core: str = "card", near: str = "card", talkers: bool = False) -> None:
        self.pe1, self.pe2 = self.pes = Namespace(), Namespace()
        self.ce1, self.ce2 = self.ces = Namespace(talkers), Namespace(talkers)
        self._cable(0, near, (self.ce1, "eth0"), (self.pe1, "ac0"))
        self._cable(2, core, (self.pe1, "core0"), (self.pe2, "core0"))
        self._cable(4, "card", (self.pe2, "ac0"), (self.ce2, "eth0"))
        for number, (pe, ce) in enumerate(zip(self.pes, self.ces, strict=True), 1):
            self._add_core(pe, number, core)
            ce.ip(
                f"link set eth0 up promisc on mtu {1500 if talkers else 1508}",
                f"address add 198.51.100.{number}/24 dev eth0",
                f"address add 2001:db8::{number}/64 dev eth0 nodad" if talkers else "",
            )

    @staticmethod
    def _cable(card: int, kind: str, a: tuple[Namespace, str], b: tuple[Namespace, str]) -> None:
        if kind == "veth":
            a[0].ip(veth(a[1], b[1], b[0]))
        else:
            _lend(card, *a)
            _lend(card + 1, *b)

    @staticmethod
    def _add_core(pe: Namespace, number: int, kind: str) -> None:
        upper = {
            "vlan": ["link add upper up link core0 type vlan id 7"],
            "bond": [
                "link set core0 down",
                f"link add upper up mtu {CORE_MTU} type bond mode active-backup miimon 100",
                "link set core0 master upper",
            ],
        }.get(kind, [])
        device = "upper" if upper else "core0"
        pe.silence("ac0")
        pe.ip(
            "link set ac0 up",
            f"link set core0 mtu {CORE_MTU}",
            "link set core0 up",
            *upper,
            f"address add 192.0.2.{number}/24 dev {device}",
        )
        pe.mpls_input(device)

    def ports(self, tags: bytes = b"") -> tuple[Port, Port]:
        """A packet socket at each silent customer, once frames with these tags cross both ways.

        A card has no link for a while after each change, and QEMU keeps old frames for it.
        """
        one, two = (ce.port("eth0") for ce in self.ces)
        for sender, receiver in (one, two), (two, one):
            _synchronise(sender, receiver, tags)
        return one, two


_probes = count()


def _synchronise(sender: Port, receiver: Port, tags: bytes) -> None:
    def last_probe_came() -> bool:
        mark = next(_probes).to_bytes(4) + pattern(42)
        sender.send(ethernet(mark, tags=tags))
        return any(mark in frame for frame in iter(lambda: receiver.poll(0.5), None))

    wait_for(last_probe_came, "a frame to cross")
