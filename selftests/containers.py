#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Root of a user namespace: what it can reach, what it pays for, and how long it holds others up.

+------- pe -------+      +- container -+
| ac0   pw0  core0 |      |     pw0     |
+------------------+      +-------------+
"""

import os
import subprocess
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from lib import HOST, Edge, Namespace, case, check, defer, eq, main, modprobe, note, wait_for
from lib.packet import FIRST, LAST, control_word, ethernet, pattern
from lib.rtnetlink import Links, arguments

PEERS = 100


class Container(Namespace):
    """A network namespace that belongs to a new user namespace."""

    def __init__(self):
        modprobe("pw", "dummy", "mpls_router")
        owner = HOST.spawn(["unshare", "-Urn", "sh", "-c", "echo ready; exec sleep inf"])
        owner.expect("^ready$")
        self.fd = os.open(f"/proc/{owner.pid}/ns/net", os.O_RDONLY)
        defer(self.close)
        self.ip("link add wide up type dummy", "address add 198.18.0.1/24 dev wide")


class Cgroup:
    def __init__(self):
        self.path = Path(f"/sys/fs/cgroup/pw-selftest-{os.getpid()}")
        with suppress(OSError):
            (self.path.parent / "cgroup.subtree_control").write_text("+memory")
        self.path.mkdir()
        defer(self.path.rmdir)

    def ip(self, namespace, *lines):
        script = 'echo $$ >"$1/cgroup.procs" && exec ip -batch -'
        namespace.run(["sh", "-c", script, "-", str(self.path)], input="\n".join(lines) + "\n")

    def limit(self, octets):
        """A write that blocks would call the OOM killer."""
        limit = os.open(self.path / "memory.max", os.O_WRONLY | os.O_NONBLOCK)
        os.write(limit, str(octets).encode())
        os.close(limit)

    def kernel_memory(self):
        """The kernel may publish this figure two seconds late."""
        lines = (self.path / "memory.stat").read_text().splitlines()
        return int(dict(map(str.split, lines))["kernel"])


def to_many_peers():
    add = "link add pw{0} up type pw peer 198.19.0.{0} local-label 1{0:03} remote-label 101"
    return map(add.format, range(1, PEERS + 1))


def widest_route():
    hops = " ".join(f"nexthop via 198.18.0.{host}" for host in range(2, 34))
    return f"route add 198.19.0.0/24 {hops}"


@case
def a_container_cannot_reach_the_core():
    """Its root may use a pseudowire that it is given, and make its own, but not steer ours."""
    edge = Edge()
    script = """
        echo ready; read -r _
        ip link set pw0 up && echo used
        ip link set pw0 type pw remote-label 555 || echo refused
        ip link add own type pw peer 192.0.2.2 local-label 100 && echo made
        read -r _
    """
    container = edge.pe.spawn(["unshare", "-Urn", "sh", "-c", script], stdin=subprocess.PIPE)
    container.expect("^ready$")
    edge.pe.ip(f"link set pw0 netns {container.pid}")
    os.write(container.stdin.fileno(), b"\n")
    for step in "used", "refused", "made":
        container.expect(f"^{step}$")


@case
def a_container_cannot_reach_the_circuit():
    """Though the core is its own, another VLAN of our port is not."""
    edge = Edge(None)
    script = "echo ready; read -r _; ip link set pw0 type pw vlan 20 || echo refused; read -r _"
    container = edge.pe.spawn(["unshare", "-Urn", "sh", "-c", script], stdin=subprocess.PIPE)
    container.expect("^ready$")
    edge.pe.ip(
        f"link add pw0 link-netns /proc/{container.pid}/ns/net type pw peer 192.0.2.2"
        " ac ac0 vlan 10",
        f"link set pw0 netns {container.pid}",
    )
    os.write(container.stdin.fileno(), b"\n")
    container.expect("^refused$")


@case
def a_container_pays_for_its_jitter_buffers():
    """At 2 MiB or more each, they are what it could most cheaply make us allocate."""
    group, container = Cgroup(), Container()
    group.ip(container, *["link add type pw peer 192.0.2.2 service satop-e3 jitter-buffer 500"] * 4)
    wait_for(lambda: group.kernel_memory() >= 4 * (2 << 20), "the buffers to be charged")


@case
def a_container_pays_for_its_routes():
    """A worker looks them up, long after the request. Each next hop takes over 100 octets."""
    group, container = Cgroup(), Container()
    group.ip(container, *to_many_peers())
    time.sleep(2.5)
    before = group.kernel_memory()
    container.ip(widest_route())
    wait_for(lambda: group.kernel_memory() - before >= PEERS * 32 * 100, "the hops to be charged")


@case
def a_container_pays_for_reassembly():
    """A frame's buffer is allocated in a softirq, where no task would pay for it."""
    group, container = Cgroup(), Container()
    edge = Edge(None, pe=container, ac_mtu=9000)
    group.ip(
        container,
        f"link add pw0 up mtu 9000 type pw {edge.PSEUDOWIRE} ac ac0 sequencing both fragment on",
    )
    container.wait_up()
    frame, sequence = ethernet(pattern(1500)), count(1)

    def send(frames):
        for _ in range(frames):
            edge.inject(
                control_word(next(sequence), fragment=FIRST) + frame[:1000],
                control_word(next(sequence), fragment=LAST) + frame[1000:],
            )

    # Each CPU has 256 KiB charged in advance. Frames that the customer leaves unread use that up.
    frames = 16 * os.cpu_count() + 32
    group.limit(0)
    send(frames)
    container.wait_counters(rx_fragments=2 * frames)
    refused = container.counters()["rx_no_memory"]
    check(refused > 0, "every frame had a buffer")
    edge.customer.expect(*[frame] * (frames - refused))

    group.limit("max")
    send(frames)
    edge.customer.expect(*[frame] * frames)


@case
def slow_lookups_do_not_hold_the_host_up():
    """Rules make each lookup slow. Done at one go, they would keep every RTNL user waiting."""
    edge, container = Edge(), Container()
    container.ip(*to_many_peers(), *(f"rule add fwmark {n} pref {n}" for n in range(1, 300)))
    links, waits = Links(edge.pe), []
    # sysfs needs no RTNL, so the host's requests meet only the lookups.
    script = f"""ip {widest_route()}; mount -t sysfs sysfs /sys
        for pw in /sys/class/net/pw*; do
            until read -r rises <$pw/carrier_up_count && [ $rises != 0 ]; do sleep 0.1; done
        done"""
    waiter = container.spawn(["unshare", "--mount", "sh", "-ec", script])
    start = time.monotonic()

    def all_came_up():
        for _ in range(10):
            asked = time.monotonic()
            eq(links.change(arguments(ttl=9)), 0)
            waits.append(time.monotonic() - asked)
        return waiter.poll() is not None

    wait_for(all_came_up, "every lookup", 600)
    whole = time.monotonic() - start
    eq(container.run("ip -o link show type pw").count("LOWER_UP"), PEERS)
    note(f"the lookups took {whole:.2f} s, and the host waited at most {max(waits):.3f} s")
    check(max(waits) < whole / 4, "the host waited for most of them")


@case
def a_container_runs_a_circuit():
    edge = Edge("service cesopsn timeslots 1 payload-size 256 jitter-buffer 500", pe=Container())
    circuit, payloads = edge.pe.port("pw0"), [pattern(256, number) for number in range(8)]
    edge.inject(*(control_word(number) + payload for number, payload in enumerate(payloads)))
    circuit.send(*payloads)
    circuit.expect(*payloads)
    eq([edge.sent().payload[4:] for _ in payloads], payloads)


@case
def user_namespaces_share_a_packet_rate():
    add = "ip link add type pw peer 192.0.2.2 service satop-e1 payload-size 8"
    script = f"{add}; {add}; ! {add}; ip link delete pw1; {add}"
    done = HOST.attempt(["unshare", "--map-root-user", "--net", "sh", "-ec", script])
    eq(done.returncode, 0, done.stderr)
    eq(done.stderr.count("64000 packets a second"), 1, done.stderr)


main()
