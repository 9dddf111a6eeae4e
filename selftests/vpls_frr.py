#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""A VPLS with FRR as a peer, and one from FRR's configuration alone, on the PEs of lib/sites.py."""

import json
import os
import re
import signal
import time

from lib import TIMEOUT, case, check, code_block, eq, main, tshark, wait_for
from lib.daemons import Daemon, Frr, frr_pseudowire, frr_speaker
from lib.ldp_peer import Peer
from lib.packet import ETH_P_IP, ethernet
from lib.sites import BROADCAST, Sites, addresses, indexes, shown, station, vpls, wait_members

PE1, PE2, PE3 = addresses(1, 2, 3)
QUICK = "mpls ldp\n discovery targeted-hello interval 1\nexit\n"


def l2vpn(number):
    """That of the manual, with PE 1 and PE `number` swapped."""
    swap = str.maketrans(f"1{number}", f"{number}1")
    pattern = r"(?<=mpw)\d|(?<=192\.0\.2\.)\d"
    return re.sub(pattern, lambda found: found[0].translate(swap), code_block("vpls-frr"))


def children(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as file:
        return file.read().split()


@case
def withdrawals_go_both_ways():
    """FRR is a spoke of pe1, so pe3 must hear of its withdrawal too."""
    net = Sites()
    pe, theirs, far = net.pes.values()
    theirs.silence("eth2")
    theirs.ip("link set eth2 up")
    frr = Frr(theirs)
    frr.start("ldpd", frr_speaker(2) + frr_pseudowire(200, 1, instance="member interface eth2"))
    net.run(1, vpls(peers=[PE3], spokes=[PE2]))
    net.run(3, vpls(peers=[PE1]))
    wait_members(pe, count=3)
    wait_members(far, count=2)
    capture = theirs.port("core0", protocol=ETH_P_IP)

    # FRR forwards nothing, and withdraws the address of its own port.
    mac = theirs.link("eth2")["address"]
    for bridge, peer in (pe, PE2), (far, PE1):
        port = shown(bridge)["members"][peer]["interface"]
        bridge.run(f"bridge fdb add {mac} dev {port} master dynamic")
        eq({one["mac"] for one in shown(bridge)["macs"]}, {mac})
    theirs.ip("link set eth2 down")
    wait_for(lambda: not shown(pe)["macs"] and not shown(far)["macs"], "both bridges to forget")

    net.sites[1].send(ethernet(src=station(1), dst=BROADCAST))
    wait_for(lambda: shown(pe)["macs"], "the bridge to learn")
    net.outside.ip("link set site1 down")

    def heard_by_frr():
        detail = frr.ldpd("show mpls ldp neighbor detail")
        return re.search(r"Address Withdraw Messages: \d+/(\d+)", detail)[1] == "1"

    wait_for(heard_by_frr, "FRR to count it")
    fields = ["ldp.msg.tlv.mac", "ldp.msg.tlv.fec.pw.pwid"]
    found = tshark(capture.drain(), fields, options=["-Y", "ldp.msg.tlv.type == 0x0404"])
    eq(found, [dict(zip(fields, [station(1), "200"], strict=True))])
    neighbours = json.loads(pe.run("pwctl neighbours --json"))
    eq([(one["state"], one["sessions"]) for one in neighbours], [("up", 1)] * 2)
    eq(frr.circuits_up(), {200})


@case
def three_sites_from_frr_alone():
    """Between pe2 and pe3 the pseudowire runs over IPv6, as in FRR's own example."""
    net = Sites()
    routers, pids = {n: Frr(pe) for n, pe in net.pes.items()}, {}
    for n, pe in net.pes.items():
        config = frr_speaker(n) + QUICK + l2vpn(n)
        if n > 1:
            pe.ip(f"address add 2001:db8::{n}/64 dev core0 nodad")
            lsr_id = f"  neighbor lsr-id 192.0.2.{5 - n}\n"
            config = config.replace(lsr_id, f"{lsr_id}  neighbor address 2001:db8::{5 - n}\n")
            config += (
                f"mpls ldp\n address-family ipv6\n  discovery transport-address 2001:db8::{n}\n"
            )
        net.daemons[n] = Daemon(pe, code_block("vpls-follow"))
        pids[n] = routers[n].start("ldpd", config)
    net.wait_up("br0")
    for sender in net.sites:
        net.floods(sender)
    net.is_quiet()
    eq(net.pes[2].info("mpw3")["peer"], "2001:db8::3")

    pe, frr = net.pes[1], routers[1]
    before, changes = indexes(pe), pe.flaps("mpw2")
    net.daemons[1].process.stop(signal.SIGKILL)
    net.daemons[1].start()
    net.floods(1)
    wait_members(pe, bridge="br0", count=3)
    eq(pe.flaps("mpw2"), changes)

    # As under watchfrr, the new ldpd gets its configuration later. So does a new pseudowired.
    os.kill(pids[1], signal.SIGTERM)
    wait_members(pe, dict.fromkeys([PE2, PE3], "no-label"), "br0")
    frr.start("ldpd", "!\n" + frr_speaker(1) + QUICK)
    wait_for(lambda: pe.run("pwctl vpls") == "", "the empty configuration", 4 * TIMEOUT)
    net.daemons[1].process.stop()
    net.daemons[1].start()
    net.daemons[1].process.expect("following FRR")
    time.sleep(1.5)
    eq(indexes(pe), before)
    frr.configure(l2vpn(1))
    net.wait_up("br0")
    net.floods(1)
    eq(indexes(pe), before)

    frr.configure("l2vpn blue type vpls\nno member pseudowire mpw3\nmtu 1600")
    wait_for(lambda: "mpw3" not in indexes(pe), "the member to go")
    wait_for(lambda: pe.link("mpw2")["mtu"] == 1600, "the MTU")
    frr.configure("l2vpn blue type vpls\nno mtu 1600\nno bridge br0")
    wait_members(pe, count=2)
    eq(indexes(pe).keys(), {"blue", "mpw2"})
    frr.configure("l2vpn amber type vpls\nbridge blue")
    wait_for(lambda: "name of another bridge" in pe.run("pwctl vpls"), "the refusal")
    eq(shown(pe)["identity"], "l2vpn blue")
    frr.configure("no l2vpn amber type vpls")
    frr.configure("no l2vpn blue type vpls")
    wait_for(lambda: not indexes(pe), "everything to go")


@case
def a_circuit_waits_for_ldpd_to_be_safe():
    """The neighbour sends a hello, and connects only later."""
    net = Sites(2)
    pe = net.pes[1]
    frr = Frr(pe)
    config = frr_pseudowire(200, 2, instance="member interface eth2")
    pid = frr.start("ldpd", frr_speaker(1) + config)
    peer = Peer(net.pes[2], PE2)
    frr.show("mpls ldp neighbor")
    wait_for(lambda: peer.greet() or PE2 in frr.show("mpls ldp discovery"), "the neighbour")
    helpers = children(pid)
    Daemon(pe, code_block("vpls-follow"))
    waiting = {"eth2": f"crash ldpd, until that has a session with {PE2}", PE2: "no-label"}
    wait_members(pe, waiting, "v200")
    # Longer than the daemon waits for a neighbour that is silent
    time.sleep(7)
    check("UP" not in pe.link("eth2")["flags"], "eth2 has been set up")
    peer.establish()
    wait_members(pe, {PE2: "no-label"}, "v200", count=2)
    eq(children(pid), helpers, "one of ldpd's processes has died")
    check(frr.has_session(), "ldpd has lost its session")


main()
