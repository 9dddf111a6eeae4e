#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Spokes and MAC withdrawals, on the PEs of lib/sites.py. tshark reads the withdrawals.

            primary    pe2 (hub)
    pe1 ---------------+  |  \\
     |                    |   pe4
     +-----------------+  |  /
            standby    pe3 (hub)
"""

import signal
import time

from lib import case, check, code_block, eq, main, tshark, wait_for
from lib.packet import ETH_P_IP, ethernet
from lib.sites import BROADCAST, Sites, addresses, broadcasts, shown, station, vpls, wait_members

PE1, PE2, PE3, PE4 = addresses(1, 2, 3, 4)


def knows(pe):
    return {one["mac"] for one in shown(pe)["macs"]}


def withdrawals(port):
    """Each MAC withdrawal that a PE has had, with its sender and its list."""
    fields = ["ip.src", "ldp.msg.tlv.mac", "ldp.msg.tlv.fec.pw.pwid", "_ws.malformed"]
    options = ["-Y", "ldp.msg.tlv.type == 0x0404", "-o", "tcp.analyze_sequence_numbers:FALSE"]
    found = tshark(port.drain(), fields, options=options)
    eq({(one[fields[2]].split(",")[0], one[fields[3]]) for one in found} - {("200", "")}, set())
    return [(one["ip.src"], set(one[fields[1]].split(",")) - {""}) for one in found]


def hierarchy(keys=""):
    net = Sites(4)
    net.run(1, code_block("vpls-spoke"), keys)
    net.run(2, vpls(peers=[PE3, PE4], spokes=[PE1]))
    net.run(3, vpls(peers=[PE2, PE4], spokes=[PE1]))
    net.run(4, vpls(peers=[PE2, PE3]))
    wait_primary(net)
    return net


def wait_primary(net):
    wait_members(net.pes[1], {PE3: "standby: the other spoke is in use"}, count=3)
    wait_members(net.pes[2], count=4)
    wait_members(net.pes[3], {PE1: "standby: the peer reports standby"}, count=4)
    wait_members(net.pes[4], count=3)


@case
def a_failed_circuit_withdraws_its_addresses():
    """It is the spoke's, so its hub must pass the list on. It takes two messages."""
    net = hierarchy()
    pe, far = net.pes[1], net.pes[4]
    other = net.plug(1, "eth3")
    net.run(1, code_block("vpls-spoke").replace('"eth2"', '"eth2", "eth3"'))
    wait_members(pe, {PE3: "standby"}, count=4)
    # Those of the start would make the far bridge forget too.
    wait_for(lambda: shown(net.pes[2])["withdrawals"]["received"], "the first withdrawal")
    time.sleep(2)
    net.is_quiet()
    capture = far.port("core0", protocol=ETH_P_IP)
    lost = {station(n) for n in range(10, 810)}
    for mac in lost:
        other.send(ethernet(src=mac, dst=BROADCAST))
        net.sites[4].receive()
    net.sites[1].send(ethernet(src=station(1), dst=BROADCAST))
    wait_for(lambda: knows(far) == lost | {station(1)}, "the far bridge to learn")
    net.outside.ip("link set eth3at1 down")
    wait_for(lambda: knows(far) == {station(1)}, "the far bridge to forget")
    pe.ip("link set eth2 down")
    wait_for(lambda: not knows(far), "the far bridge to forget the last")
    heard = withdrawals(capture)
    eq({sender for sender, _ in heard}, {PE2}, "only the hub may pass it on")
    eq(set().union(*(macs for _, macs in heard)), lost | {station(1)})
    eq(shown(far)["withdrawals"]["sent"], 0)


@case
def the_standby_takes_over_and_gives_back():
    net = hierarchy("revert-seconds = 2\n")
    pe, far = net.pes[1], net.pes[4]
    for sender in net.sites:
        net.floods(sender)
    net.is_quiet()
    wait_for(lambda: net.floods(1) or station(1) in knows(far), "the far bridge to learn")
    capture = far.port("core0", protocol=ETH_P_IP)

    # Only pe1 sees this fault, and its kernel can mend it with no word from the daemon.
    pe.ip(f"route add unreachable {PE2}")
    wait_members(pe, {PE2: "no-route"}, count=3)
    wait_members(net.pes[3], count=4)
    wait_for(lambda: station(1) not in knows(far), "the far bridge to forget")
    check((PE3, set()) in withdrawals(capture), "the second hub has not told the mesh")
    frame = ethernet(src=station(4), dst=station(1))
    net.sites[4].send(frame)
    net.sites[1].expect(frame)
    for site in net.sites.values():
        site.drain()

    with broadcasts(net.sites) as tally:
        pe.ip(f"route del unreachable {PE2}")
        wait_members(pe, {PE2: "standby"}, count=3)
        wait_primary(net)
        net.daemons[2].process.stop(signal.SIGQUIT)
        wait_members(pe, {PE2: "no-label"}, count=3)
        # The standby is then removed while it is in use.
        net.run(1, code_block("vpls-spoke"), "revert-seconds = 0\n")
        net.daemons[2].start()
        wait_members(pe, {PE2: "standby"}, count=3)
        net.daemons[1].process.stop(signal.SIGKILL)
        net.daemons[1].start()
        wait_for(lambda: "stale" not in pe.run("pwctl vpls"), "the sessions")
        wait_members(pe, {PE2: "standby"}, count=3)
        net.run(1, vpls(spokes=[PE2]))
        wait_members(pe, count=2)
        wait_members(net.pes[2], count=4)
    # A frame that is under way as the spokes change may come both ways, but none may go round.
    looped = [key for key, copies in tally.received.items() if copies > 2 or key[0] == key[1]]
    eq(looped, [])
    net.floods(1)


@case
def bfd_finds_a_dead_hub():
    net = Sites()
    bfd = {"bfd": True, "bfd_interval_ms": 300, "bfd_multiplier": 10}
    net.run(1, vpls(spokes=[PE2], standby_spoke=PE3, **bfd))
    for hub in 2, 3:
        net.run(hub, vpls(spokes=[PE1], **bfd))
    wait_members(net.pes[1], {PE3: "standby"}, count=3)
    wait_members(net.pes[2], count=2)
    net.outside.ip("link set pe2 nomaster")
    wait_members(net.pes[1], {PE2: "bfd"}, count=3)
    wait_members(net.pes[3], count=2)
    net.sites[1].send(ethernet())
    net.sites[3].expect(ethernet())


main()
