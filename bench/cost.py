#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""What a customer's frame costs across two PEs, for each carrier, in nanoseconds.

Under `qemu/run --icount` a nanosecond is an instruction. See Documentation/performance.rst.
"""

import argparse
import json
import time
from pathlib import Path

import carriers
import chart
from testbed import Generator, Testbed, scope, verdict

FRAMES = 20000
ETHERNET: dict[str, carriers.Carrier] = {
    "no encapsulation": carriers.bare,
    "tc mpls": carriers.tc_mpls,
    "L2TPv3": carriers.l2tpv3,
    "GRETAP": carriers.gretap,
    "VXLAN": carriers.vxlan,
    "pw": carriers.pw,
    "pw, sequenced": carriers.pw_sequenced,
    "pw behind tc": carriers.pw_behind_tc,
    "pw among 4096": carriers.pw_among_4096,
    "VXLAN in a bridge": carriers.vxlan_bridged,
    "pw in a bridge": carriers.pw_bridged,
}
# With the tags of their frames
TAGGED: dict[str, tuple[carriers.Carrier, list[int]]] = {
    "pw, bundle of 1": (carriers.pw_bundle("4094"), [4094]),
    "pw, bundle of 4094": (carriers.pw_bundle("1-4094"), [4094]),
    "pw, 1 inner VLAN": (carriers.pw_inner_vlan(1), [4094, 4094]),
    "pw, 1024 inner": (carriers.pw_inner_vlan(1024), [4094, 4094]),
}
FRAME_RELAY = "pw, Frame Relay"
E1 = "pw, E1"
TARGETS = [
    ("pw", "no encapsulation", 1.00),
    ("pw, sequenced", "no encapsulation", 1.05),
    ("pw behind tc", "L2TPv3", 0.90),
    ("pw among 4096", "pw", 1.03),
    ("pw in a bridge", "VXLAN in a bridge", 0.75),
    ("pw, bundle of 4094", "pw, bundle of 1", 1.01),
    ("pw, 1024 inner", "pw, 1 inner VLAN", 1.01),
    (FRAME_RELAY, "pw", 1.10),
    (E1, "pw", 1.50),
]


def connect(bed: Testbed, carrier: carriers.Carrier) -> None:
    for side, pe in enumerate(bed.pes, 1):
        carrier(pe, side)


def wait_up(bed: Testbed) -> None:
    bed.pes[0].ping("192.0.2.2")
    for pe in bed.pes:
        pe.wait_up("tun")


def per_frame(bed: Testbed, *vlans: int) -> int:
    generator = Generator(bed.ces[0])
    generator.add_flow("eth", FRAMES)
    generator.tag(*vlans)
    before = bed.delivered()
    generator.start()
    if (arrived := bed.delivered() - before) < FRAMES:
        raise SystemExit(f"only {arrived} of {FRAMES} frames arrived")
    return generator.nanoseconds() // FRAMES


def per_tcp_kib(bed: Testbed) -> int | None:
    """None if TCP stalls."""
    bed.ces[1].spawn("iperf3 --server --one-off --forceflush").expect("listening")
    done = bed.ces[0].attempt("timeout 20 iperf3 --client 198.51.100.2 --time 1 --zerocopy --json")
    if done.returncode != 0:
        return None
    rate = json.loads(done.stdout)["end"]["sum_received"]["bits_per_second"]
    return int(8192e9 / rate) if rate else None


def ethernet(carrier: carriers.Carrier) -> tuple[int, int | None]:
    bed = Testbed()
    bed.add_ethernet_circuits()
    connect(bed, carrier)
    bed.ces[0].ping("198.51.100.2")
    return per_frame(bed), per_tcp_kib(bed)


def tagged(carrier: carriers.Carrier, vlans: list[int]) -> int:
    bed = Testbed()
    bed.add_ethernet_circuits()
    connect(bed, carrier)
    wait_up(bed)
    return per_frame(bed, *vlans)


def frame_relay() -> int:
    bed = Testbed()
    bed.add_hdlc_circuits([""])
    connect(bed, carriers.pw_frame_relay)
    wait_up(bed)
    return per_frame(bed)


def busy_nanoseconds() -> int:
    """The time that the CPUs have not been idle, to 10 ms."""
    with open("/proc/stat") as file:
        cpus = [line.split() for line in file if line.startswith("cpu")][1:]
    return sum(time.monotonic_ns() - int(cpu[4]) * 10_000_000 for cpu in cpus)


def e1(circuits: int = 32, bursts: int = 16, burst: int = 250) -> int:
    """All that the machine does for one packet, timer included.

    pktgen cannot pace without spinning, so input comes in bursts, which play-out evens out.
    """
    bed = Testbed()
    bed.add_hdlc_circuits([str(n) for n in range(circuits)])
    generator = Generator(bed.ces[0])
    for side, pe in enumerate(bed.pes, 1):
        arguments = "service satop-e1 jitter-buffer 500 ac ac"
        pe.ip(
            *(f"{carriers.pw_command(side, f'pw{n}', n)} {arguments}{n}" for n in range(circuits))
        )
        pe.wait_up(f"pw{circuits - 1}")
    for n in range(circuits):
        generator.add_flow(f"eth{n}", burst, size=256)
    bed.pes[0].ping("192.0.2.2")

    start, marks = time.monotonic(), []
    for number in range(-3, bursts + 1):
        time.sleep(max(0, start + (number + 3) * burst / 1000 - time.monotonic()))
        if number in (0, bursts):
            marks.append((busy_nanoseconds(), bed.delivered()))
        generator.start()
    (busy_before, before), (busy_after, after) = marks
    if abs((after - before) / (circuits * bursts * burst) - 1) > 0.02:
        raise SystemExit(f"{after - before} E1 packets were played: the machine did not keep up")
    return (busy_after - busy_before) // (after - before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", type=Path, help="also draw the cost of a frame, as SVG")
    names = [*ETHERNET, *TAGGED, FRAME_RELAY, E1]
    parser.add_argument("names", nargs="*", choices=names, metavar="CARRIER")
    arguments = parser.parse_args()

    frame: dict[str, int] = {}
    tcp: dict[str, int | None] = {}
    print(f"{'carrier':<20}{'per frame':>10}{'per KiB of TCP':>16}")
    for name in arguments.names or names:
        with scope():
            if name in ETHERNET:
                frame[name], tcp[name] = ethernet(ETHERNET[name])
            elif name in TAGGED:
                frame[name] = tagged(*TAGGED[name])
            else:
                frame[name] = frame_relay() if name == FRAME_RELAY else e1()
        print(f"{name:<20}{frame[name]:>10}{tcp.get(name, '') or '-':>16}", flush=True)
        # A deleted namespace is cleaned up in the background, which the next run must not pay for.
        time.sleep(2)

    print()
    for ours, theirs, target in TARGETS:
        if ours in frame and theirs in frame:
            verdict(f"{ours} / {theirs}", frame[ours] / frame[theirs], target)
    for ours in "pw", "pw, sequenced":
        if (ours_tcp := tcp.get(ours)) and (their_tcp := tcp.get("GRETAP")):
            verdict(f"TCP: {ours} / GRETAP", ours_tcp / their_tcp, 1.00)
    if arguments.chart:
        untagged = {name: cost for name, cost in frame.items() if name not in TAGGED}
        arguments.chart.write_text(chart.bars("Instructions per frame, across two PEs", untagged))


if __name__ == "__main__":
    main()
