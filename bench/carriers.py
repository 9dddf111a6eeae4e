# SPDX-License-Identifier: GPL-2.0
"""The ways in which Linux can carry a customer's frames. Each sets up one PE, side 1 or 2."""

from collections.abc import Callable

from testbed import NOBODY, Namespace, core_mac

type Carrier = Callable[[Namespace, int], None]


def _redirect(pe: Namespace, source: str, target: str, match: str = "matchall") -> None:
    pe.tc(
        f"qdisc add dev {source} clsact",
        f"filter add dev {source} ingress {match} action mirred egress redirect dev {target}",
    )


def _join_tunnel(pe: Namespace, *creation: str) -> None:
    pe.ip(*creation, "link set tun up mtu 1500")
    _redirect(pe, "ac", "tun")
    _redirect(pe, "tun", "ac")


def _bridge_tunnel(pe: Namespace, side: int, creation: str) -> None:
    """As a VPLS has it. The bridge knows the frames' destination, so that it floods none."""
    pe.ip(
        creation,
        "link add br0 up type bridge mcast_snooping 0",
        "link set ac master br0",
        "link set tun up mtu 1500 master br0",
        "link set tun type bridge_slave isolated on",
    )
    pe.run(f"bridge fdb add {NOBODY} dev {'tun' if side == 1 else 'ac'} master static")


def pw_command(side: int, name: str = "tun", number: int = 0) -> str:
    """The `ip` line for the pseudowire of this number."""
    local, remote = (10000 * end + number for end in (side, 3 - side))
    peer = f"peer 192.0.2.{3 - side}"
    return f"link add {name} up type pw {peer} local-label {local} remote-label {remote}"


def bare(pe: Namespace, side: int) -> None:
    _redirect(pe, "ac", "core")
    _redirect(pe, "core", "ac")


def tc_mpls(pe: Namespace, side: int) -> None:
    push = f"action mpls mac_push label 10{3 - side} action vlan push_eth"
    addresses = f"dst_mac {core_mac(3 - side)} src_mac {core_mac(side)}"
    _redirect(pe, "ac", "core", f"matchall {push} {addresses}")
    pop = "action vlan pop_eth action mpls pop protocol teb"
    _redirect(pe, "core", "ac", f"protocol mpls_uc flower mpls_label 10{side} {pop}")


def _ends(side: int) -> str:
    return f"local 192.0.2.{side} remote 192.0.2.{3 - side}"


def vxlan(pe: Namespace, side: int) -> None:
    _join_tunnel(pe, f"link add tun type vxlan id 1 {_ends(side)} dstport 4789 nolearning")


def vxlan_bridged(pe: Namespace, side: int) -> None:
    """At its cheapest: one remote, no learning of its own, and no UDP checksum."""
    arguments = f"id 1 {_ends(side)} dstport 4789 nolearning noudpcsum"
    _bridge_tunnel(pe, side, f"link add tun type vxlan {arguments}")


def gretap(pe: Namespace, side: int) -> None:
    _join_tunnel(pe, f"link add tun type gretap {_ends(side)}")


def l2tpv3(pe: Namespace, side: int) -> None:
    pe.run("modprobe -a l2tp_eth l2tp_ip")
    pe.ip(f"l2tp add tunnel tunnel_id {side} peer_tunnel_id {3 - side} encap ip {_ends(side)}")
    pe.ip(
        f"l2tp add session name tun tunnel_id {side} session_id {side} peer_session_id {3 - side}"
    )
    _join_tunnel(pe)


def pw(pe: Namespace, side: int) -> None:
    pe.ip(f"{pw_command(side)} ac ac")


def pw_sequenced(pe: Namespace, side: int) -> None:
    pe.ip(f"{pw_command(side)} ac ac sequencing both")


def pw_behind_tc(pe: Namespace, side: int) -> None:
    _join_tunnel(pe, pw_command(side))


def pw_bridged(pe: Namespace, side: int) -> None:
    _bridge_tunnel(pe, side, pw_command(side))


def pw_among_4096(pe: Namespace, side: int) -> None:
    pe.run("ip -batch -", input=others(side, 4095), timeout=None)
    pw(pe, side)


def pw_bundle(vlans: str) -> Carrier:
    def carrier(pe: Namespace, side: int) -> None:
        pe.ip(f"{pw_command(side)} ac ac vlans {vlans}")

    return carrier


def pw_inner_vlan(count: int) -> Carrier:
    """The last of that many inner VLANs of VLAN 4094."""

    def carrier(pe: Namespace, side: int) -> None:
        lines = (
            f"{pw_command(side, f'pw{n}', n)} ac ac vlan 4094 inner-vlan {n}\n"
            for n in range(1, count)
        )
        pe.run("ip -batch -", input="".join(lines), timeout=None)
        pe.ip(f"{pw_command(side)} ac ac vlan 4094 inner-vlan 4094")

    return carrier


def pw_frame_relay(pe: Namespace, side: int) -> None:
    pe.ip(f"{pw_command(side)} service fr ac ac dlci 16")


def others(side: int, count: int) -> str:
    """The `ip` lines for that many more pseudowires, in group 1."""
    lines = (pw_command(side, f"pw{n} group 1", n) for n in range(1, count + 1))
    return "\n".join(lines) + "\n"
