#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Seeded random packets and netlink messages. SEED and FUZZ_ROUNDS vary the run.

             +------- pe -------+
customer ----| ac0   pw0  core0 |---- core      Both outer ends are packet sockets.
             +------------------+
"""

import errno
import os
import random
import socket
from contextlib import suppress

from lib import Edge, case, cases, check, eq, main, note, wait_for
from lib.load import balanced_books
from lib.packet import Label, control_word, ethernet, q922, stack, tag
from lib.rtnetlink import NUMBERS, Links, arguments, attribute, bundle, u32

SEED = int(os.environ.get("SEED", 1))
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 400))
SERVICES = [0x01, 0x04, 0x05, 0x06, 0x07, 0x0F, *range(0x11, 0x1A)]


def octets(rng, typical):
    size = rng.choice([rng.randrange(20), rng.randrange(80), typical, rng.randrange(1800)])
    return rng.randbytes(size)


def labels(rng):
    def odd():
        return Label(rng.choice([0, 1, 2, 13, 7, rng.randrange(1 << 20)]))

    below = [odd() for _ in range(rng.choice([0] * 8 + [1, 2]))]
    above = [Label(rng.choice([0, 1, 2])) for _ in range(rng.choice([0] * 8 + [1, 3]))]
    return stack(*above, Label(100, ttl=rng.choice([255] * 8 + [0, 1])), *below)


def from_core(rng, number, typical):
    """Mostly near enough to a good packet to get past the first checks."""
    sequence = rng.choice([number] * 6 + [0, number + 3, rng.randrange(1 << 16)]) & 0xFFFF
    word = control_word(
        sequence,
        flags=rng.choice([0, 0, rng.randrange(16)]),
        fragment=rng.choice([0, 0, 0, 0x40, 0x80, 0xC0]),
        length=rng.choice([0, 0, 0, rng.randrange(64)]),
    )
    word = rng.choice([word] * 8 + [rng.randbytes(4), b"\x10\0\0\x07", word[: rng.randrange(4)]])
    return labels(rng) + word + (octets(rng, typical) if len(word) == 4 else b"")


def from_customer(rng, hdlc, typical):
    if hdlc:
        return rng.choice([q922(16), q922(16), b"\xff\x03", b"\0"]) + octets(rng, typical)
    tags = b"".join(tag(rng.choice([0, 10, 11]), rng.randrange(8)) for _ in range(rng.randrange(4)))
    # The stack itself drops a tagged frame with less than two octets of payload.
    start = rng.choice([b"\x08\0\x45\0", b"\x88\x08\0\x01"])
    return rng.randbytes(12) + tags + start + octets(rng, typical)


def bombard(edge, hdlc, typical):
    rng = random.Random(SEED)
    for number in range(1, ROUNDS + 1):
        # The sockets refuse what is longer than the link's MTU.
        with suppress(OSError):
            edge.core.send(edge.core_frame(from_core(rng, number, typical)))
        with suppress(OSError):
            edge.customer.send(from_customer(rng, hdlc, typical))


@cases(
    eth="",
    eth_plain="control-word off flow-label both l2cp discard",
    eth_tagged="service eth-tagged requested-vlan 5 sequencing both tc inherit",
    eth_fcs="fcs on",
    eth_default="vlans default",
    hdlc="service hdlc fcs on",
    ppp="service ppp control-word off",
    fr_port="service fr-port sequencing both length-field payload",
)
def every_packet_is_accounted_for(options):
    hdlc = any(word in options for word in ("hdlc", "ppp", "fr-port"))
    edge = Edge(f"ac ac0 {options}", hdlc=hdlc, core_mtu=1700, ac_mtu=1600, ipv6=False)
    bombard(edge, hdlc, 100)
    books = balanced_books(edge)
    check(books["to core"]["out"] and books["to ac"]["dropped"], f"too little got through: {books}")


@cases(
    eth_fragments=("vlan 10 sequencing both fragment on", 100),
    eth_bundle=("vlans 10,untagged", 100),
    eth_inner=("vlan 10 inner-vlan 11 flow-label tx", 100),
    fr=("service fr dlci 16 sequencing both fragment on cir 64000 be 8000", 100),
    fr_martini=("service fr-martini dlci 16", 100),
    satop_e1=("service satop-e1", 256),
    satop_t1=("service satop-t1 octet-aligned on clock adaptive", 200),
    satop_e3=("service satop-e3 rtp on clock differential", 1036),
    satop_t3=("service satop-t3", 1024),
    cesopsn=("service cesopsn timeslots 5 signalling inband", 40),
    cesopsn_cas=("service cesopsn-cas timeslots 3 payload-size 24", 26),
    aal1=("service tdmoip-aal1 timeslots 3 aal1-mode cas", 48),
    aal2=("service tdmoip-aal2 timeslots 2 aal2-cas on", 86),
)
def the_pseudowire_survives(options, typical):
    hdlc = "service" in options
    edge = Edge(f"ac ac0 {options}", hdlc=hdlc, core_mtu=1700, ac_mtu=1600)
    bombard(edge, hdlc, typical)
    wait_for(lambda: edge.pe.counters()["rx_malformed"], "malformed packets to be counted")
    edge.sent()
    edge.pe.wait_up()


def random_attributes(rng):
    def value():
        number = rng.choice([0, 1, 2, 3, 16, 24, 48, rng.randrange(600), rng.getrandbits(32)])
        name = rng.choice([b"ac0\0", b"core0", b"pw0\0", b"lo\0", b"\0"])
        words = u32(*(rng.randrange(20) for _ in range(rng.randrange(20))))
        return rng.choice(
            [u32(number)] * 12 + [name, name, words, rng.randbytes(rng.randrange(300))]
        )

    count = rng.choice([1, 1, 1, 2, 2, 3, 6])
    data = b"".join(attribute(rng.randrange(len(NUMBERS) + 2), value()) for _ in range(count))
    if rng.randrange(20) == 0:
        members = (rng.choice([0, 10, 4095, rng.randrange(4096)]) for _ in range(rng.randrange(4)))
        data += arguments(ac="ac0", vlans=bundle(*members))
    return rng.choice([data] * 20 + [data[: rng.randrange(len(data))], data + rng.randbytes(3)])


@case
def netlink_messages():
    edge, rng = Edge(None), random.Random(SEED)
    links, accepted = Links(edge.pe), 0
    base = arguments(peer=socket.inet_aton("192.0.2.2"), local_label=100, remote_label=101)
    for service in SERVICES:
        needs = {"dlci": 16} if service in (0x01, 0x19) else {}
        needs |= {"timeslots": 4} if 0x15 <= service <= 0x18 else {}
        start = base + arguments(service=service, **needs)
        if links.add(start + random_attributes(rng)):
            eq(links.add(start), 0, links.message)
        for number in range(ROUNDS):
            error = links.change(random_attributes(rng))
            check(error != errno.EINVAL or links.message, "a refusal gave no reason")
            accepted += not error
            if not error:
                edge.core.send(edge.core_frame(from_core(rng, number, 100)))
        edge.pe.info()
        eq(links.delete(), 0)
    note(f"{accepted} changes were accepted")
    check(accepted > len(SERVICES) * ROUNDS // 100, "too few changes were accepted")

    # Nothing is left claimed.
    eq(links.add(base + arguments(ac="ac0")), 0, links.message)
    edge.pe.wait_up()
    edge.customer.drain()
    eq(edge.to_customer(control_word() + ethernet()), ethernet())


main()
