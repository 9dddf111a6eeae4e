#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The cores of cores.rst. The kernel's own MPLS is the control on each.

 ce1 ---- pe1 -------- IP -------- pe2 ---- ce2
           ========= tun1 =========
           ==== core1 and core2 ===      A bond

Both PEs run the manual's commands.
"""

import os
import re
import socket

from lib import (
    HOST,
    Network,
    Skip,
    case,
    cases,
    check,
    code_block,
    contains,
    eq,
    main,
    modprobe,
    scratch,
    wait_for,
)
from lib.bulk import CE2, damaged, datagrams, transfer
from lib.packet import ETH_P_IP, ETH_P_MPLS, ethernet, parse_mpls, udp

CONTROL = "198.18.0.2"
FLOWS = 64
IN_IP = "ip link add tun1 up type ipip mode {} local 192.0.2.1 remote 192.0.2.2\n"


def ip_network():
    network = Network(customers=True, core_mtu=1700)
    for pe in network.pes:
        pe.sysctl("net.mpls.conf.core0.input", 0)
    return network


def configure(network, script, variables=({}, {})):
    """pe2 has the addresses that end in 1 and 2 swapped, and the labels."""
    near = script.replace("eth1", "ac0")
    far = re.sub(r"(192\.0\.2\.[12]?)([12])\b", lambda m: f"{m[1]}{3 - int(m[2])}", near)
    far = far.replace("local-label 100 remote-label 101", "local-label 101 remote-label 100")
    for pe, text, more in zip(network.pes, (near, far), variables, strict=True):
        pe.run("sh -eu", input=text, env=os.environ | more)


def wireguard_keys():
    """What the manual's commands expect of each PE."""
    try:
        private = [HOST.run("wg genkey") for _ in range(2)]
    except FileNotFoundError:
        raise Skip("wireguard-tools is not installed") from None
    variables = []
    for own, far in private, reversed(private):
        with open(f"{scratch()}/key", "w") as file:
            file.write(own)
        public = HOST.run("wg pubkey", input=far).strip()
        variables.append({"OWN_KEY_FILE": file.name, "PEER_KEY": public})
    return variables


def control(network, device, peer="192.0.2.12"):
    """Routes an address of pe2 through the device with a label. Replies take the IP network."""
    network.pe2.ip(f"address add {CONTROL}/32 dev lo")
    network.pe2.label_routes("add 300 dev lo")
    network.pe1.ip(f"route add {CONTROL} encap mpls 300 via {peer} dev {device} src 192.0.2.1")


def customers_talk(network, device):
    control(network, device)
    network.pe1.ping(CONTROL)
    for pe in network.pes:
        pe.wait_info(core_dev=device, down_reason=None)
    network.ce1.ping(CE2, "-s 1472 -M do")
    datagrams(network)
    transfer(network, 200_000)
    eq(damaged(network.ce2), {})


def is_refused(network, device, peer):
    """pe1's pseudowire says that the device takes no MPLS, and the kernel's own finds the same."""
    pe = network.pe1
    pe.wait_down("no-mpls")
    eq(pe.info()["refused_dev"], device)
    contains(pe.run("pwctl show pw0"), device)
    pe.ping(peer)
    control(network, device, peer)
    pe.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"", (CONTROL, 9))
    wait_for(lambda: pe.link(device)["stats64"]["tx"]["errors"], "the kernel's packet to be lost")


@cases(gre=("cores-gre", 24), udp=("cores-udp", 28))
def tunnel(name, overhead):
    network = ip_network()
    configure(network, code_block(name) + code_block("cores-pseudowire"))
    wire = network.pe2.port("core0", protocol=ETH_P_IP)
    customers_talk(network, "tun1")
    sizes = [len(frame) - 14 for frame in wire.drain()]
    check(1522 + overhead in sizes, f"no packet has the manual's size: {set(sizes)}")


@cases(mplsip="mplsip", any="any")
def mpls_in_ip(mode):
    network = ip_network()
    configure(network, IN_IP.format(mode) + code_block("cores-pseudowire"))
    customers_talk(network, "tun1")


@case
def ip_in_ip_is_refused():
    network = ip_network()
    configure(network, IN_IP.format("ipip") + code_block("cores-pseudowire"))
    is_refused(network, "tun1", "192.0.2.12")


@case
def gre_inside_wireguard():
    network = ip_network()
    script = code_block("cores-wireguard") + code_block("cores-pseudowire")
    configure(network, script, wireguard_keys())
    customers_talk(network, "tun1")


@case
def bare_wireguard_is_refused():
    network = ip_network()
    script = code_block("cores-wireguard") + code_block("cores-pseudowire")
    configure(network, script, wireguard_keys())
    network.pe1.ip("link set pw0 type pw peer 192.0.2.22")
    is_refused(network, "wg0", "192.0.2.22")
    network.pe1.ip("link set pw0 type pw peer 192.0.2.12")
    network.ce1.ping(CE2)


@case
def bond():
    modprobe("bonding")
    network, names = ip_network(), ("core1", "core2")
    network.pe1.ip(
        *(f"link add {name} type veth peer {name} netns {network.pe2}" for name in names)
    )
    configure(network, code_block("cores-bond"))

    def is_distributing(pe, name):
        state = pe.link(name)["linkinfo"]["info_slave_data"]
        return "distributing" in state["ad_actor_oper_port_state_str"]

    wait_for(lambda: all(is_distributing(pe, n) for pe in network.pes for n in names), "LACP")
    customers_talk(network, "bond1")
    customer = network.ce1.port("eth0")
    ports = [network.pe1.port(name, outgoing=True) for name in names]
    frames = {ethernet(udp(sport=49152 + n), ethertype=ETH_P_IP) for n in range(FLOWS)}

    def ports_taken():
        taken = {}
        customer.send(*frames)

        def all_left():
            for port in ports:
                for frame in port.drain():
                    if int.from_bytes(frame[12:14]) == ETH_P_MPLS:
                        taken[parse_mpls(frame).payload[4:]] = port.device
            return frames <= taken.keys()

        wait_for(all_left, f"{FLOWS} flows")
        return len({taken[frame] for frame in frames})

    eq(ports_taken(), 2)
    network.pe1.ip("link set bond1 type bond xmit_hash_policy layer3+4")
    eq(ports_taken(), 1, "with another policy")
    network.pe1.ip(
        "link set bond1 type bond xmit_hash_policy encap3+4", "link set pw0 type pw flow-label rx"
    )
    eq(ports_taken(), 1, "without flow labels")


main()
