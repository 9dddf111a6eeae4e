# SPDX-License-Identifier: GPL-2.0
"""The usual networks."""

from . import packet
from .ktap import TIMEOUT
from .namespace import Namespace

CORE_MTU = 9000


def veth(here: str, there: str, far: Namespace, mtu: int = 1500) -> str:
    """The `ip` line that makes a cable to another namespace. The far end is left down."""
    return f"link add {here} up mtu {mtu} type veth peer name {there} mtu {mtu} netns {far}"


class Edge:
    """One PE, with packet sockets for its customer and for the far PE.

                    +------------ pe ------------+
     customer ------| ac0   pw0   core0          |------ core
      (cust0)       |             203.0.113.1/24 |      (far0, 203.0.113.2)
                    +----------------------------+

    The route to the peer, 192.0.2.2, pushes the `tunnel` labels. pw0 receives on label 100 and
    sends 101. It is made at once unless `arguments` is None; give "ac ac0" to attach it.
    The circuit is a veth pair, or with `hdlc` a vhdlc pair that runs raw HDLC.

    The PE has the kernel's IPv6 defaults, except on the customer's port: ac0, and a pw0 that is
    made here without `ac`. With `ipv6=False` it is silent everywhere, as the outside always is.
    """

    PE_MAC = "02:00:00:00:00:01"
    FAR_MAC = "02:00:00:00:00:02"
    PSEUDOWIRE = "peer 192.0.2.2 local-label 100 remote-label 101"

    def __init__(
        self,
        arguments: str | None = "",
        *,
        tunnel: str = "200",
        core_mtu: int = CORE_MTU,
        ac_mtu: int = 1500,
        hdlc: bool = False,
        ipv6: bool = True,
        pe: Namespace | None = None,
    ) -> None:
        self.pe = pe or Namespace(ipv6)
        self.outside = Namespace(ipv6=False)
        self.outside.ip(
            f"link add far0 up address {self.FAR_MAC} mtu {CORE_MTU} type veth"
            f" peer name core0 address {self.PE_MAC} mtu {core_mtu} netns {self.pe}",
            f"link add cust0 mtu {CORE_MTU} {'type vhdlc' if hdlc else 'up type veth'}"
            f" peer name ac0 mtu {ac_mtu} netns {self.pe}",
        )
        if hdlc:
            self.pe.run("pwctl hdlc ac0 hdlc")
            self.outside.run("pwctl hdlc cust0 hdlc")
            self.outside.ip("link set cust0 up")
        self.pe.silence("ac0")
        self.pe.mpls_input("lo", "core0")
        self.pe.ip(
            "link set lo up",
            "link set ac0 up",
            "link set core0 up",
            "address add 203.0.113.1/24 dev core0",
            f"neighbour add 203.0.113.2 lladdr {self.FAR_MAC} dev core0",
            f"route add 192.0.2.2/32 {f'encap mpls {tunnel}' if tunnel else ''} via 203.0.113.2",
        )
        self.customer = self.outside.port("cust0")
        self.core = self.outside.port("far0", protocol=packet.ETH_P_MPLS)
        if arguments is not None:
            self._add_pseudowire(arguments)

    def _add_pseudowire(self, arguments: str) -> None:
        if "ac" in arguments.split():
            self.pe.ip(f"link add pw0 up type pw {self.PSEUDOWIRE} {arguments}")
        else:
            self.pe.ip(f"link add pw0 type pw {self.PSEUDOWIRE} {arguments}")
            self.pe.silence("pw0")
            self.pe.ip("link set pw0 up")
        self.pe.wait_up()

    def change(self, arguments: str) -> None:
        self.pe.ip(f"link set pw0 type pw {arguments}")

    def core_frame(self, body: bytes) -> bytes:
        """An MPLS frame for the PE; `body` starts with the label stack."""
        return packet.ethernet(body, dst=self.PE_MAC, src=self.FAR_MAC, ethertype=packet.ETH_P_MPLS)

    def inject(self, *payloads: bytes, labels: tuple[int | packet.Label, ...] = (100,)) -> None:
        """Sends packets as the far PE. Each payload starts with its control word, if any."""
        self.core.send(*(self.core_frame(packet.stack(*labels) + body) for body in payloads))

    def sent(self, timeout: float = TIMEOUT) -> packet.Mpls:
        """The next packet that the PE sends into the core."""
        return packet.parse_mpls(self.core.receive(timeout))

    def to_core(self, frame: bytes) -> packet.Mpls:
        """What the customer's frame becomes."""
        self.customer.send(frame)
        return self.sent()

    def to_customer(self, payload: bytes, labels: tuple[int | packet.Label, ...] = (100,)) -> bytes:
        """What the far PE's packet becomes."""
        self.inject(payload, labels=labels)
        return self.customer.receive()


class Network:
    """Two PEs, with a P router between them and a customer at each if asked for.

     ce1           pe1                      p                      pe2           ce2
    eth0 ---- ac0       core0 ---- west           east ---- core0       ac0 ---- eth0
    198.51.100.1   203.0.113.1     .2             .6        203.0.113.5   198.51.100.2
                   lo 192.0.2.1        192.0.2.3            lo 192.0.2.2

    pe1 reaches pe2 with label 202, and pe2 reaches pe1 with 201; p pops both. Without p, the
    routes have no labels and pe2's core0 is 203.0.113.2.

    All have the kernel's IPv6 defaults, except on ac0. With `ipv6=False` all are silent.
    """

    def __init__(
        self,
        *,
        p: bool = False,
        customers: bool = False,
        core_mtu: int = CORE_MTU,
        ipv6: bool = True,
    ) -> None:
        self.pe1, self.pe2 = self.pes = Namespace(ipv6), Namespace(ipv6)
        if p:
            self._add_p_router(core_mtu, ipv6)
            cores = [(1, "encap mpls 202 via 203.0.113.2"), (5, "encap mpls 201 via 203.0.113.6")]
        else:
            cores = [(1, "via 203.0.113.2"), (2, "via 203.0.113.1")]
        if customers:
            self.ce1, self.ce2 = self.ces = Namespace(ipv6), Namespace(ipv6)
        for number, pe, (host, route) in zip((1, 2), self.pes, cores, strict=True):
            pe.ip(
                veth("core0", "core0", self.pe2, core_mtu) if number == 1 and not p else "",
                veth("ac0", "eth0", self.ces[number - 1]) if customers else "",
                "link set lo up",
                "link set core0 up",
                f"address add 192.0.2.{number}/32 dev lo",
                f"address add 203.0.113.{host}/30 dev core0",
                f"route add 192.0.2.{3 - number}/32 {route} src 192.0.2.{number}",
            )
            pe.mpls_input("lo", "core0")
            if customers:
                pe.silence("ac0")
                ce = self.ces[number - 1]
                ce.ip("link set eth0 up", f"address add 198.51.100.{number}/24 dev eth0")

    def _add_p_router(self, mtu: int, ipv6: bool) -> None:
        self.p = Namespace(ipv6)
        self.p.ip(
            veth("west", "core0", self.pe1, mtu),
            veth("east", "core0", self.pe2, mtu),
            "link set lo up",
            "address add 192.0.2.3/32 dev lo",
            "address add 203.0.113.2/30 dev west",
            "address add 203.0.113.6/30 dev east",
            "route add 192.0.2.1/32 via 203.0.113.1",
            "route add 192.0.2.2/32 via 203.0.113.5",
        )
        self.p.sysctl("net.ipv4.ip_forward", 1)
        self.p.mpls_input("west", "east")
        self.p.label_routes("add 201 via inet 203.0.113.1", "add 202 via inet 203.0.113.5")

    def connect(self, arguments: str = "", far_arguments: str | None = None) -> None:
        """Makes a static pw0 on each PE and waits for both. pe1 receives on 100, pe2 on 101."""
        far_arguments = arguments if far_arguments is None else far_arguments
        add = "link add pw0 up type pw peer"
        self.pe1.ip(f"{add} 192.0.2.2 local-label 100 remote-label 101 {arguments}")
        self.pe2.ip(f"{add} 192.0.2.1 local-label 101 remote-label 100 {far_arguments}")
        for pe in self.pes:
            pe.wait_up()
