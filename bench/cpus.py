#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""How much faster two flows on two CPUs cross than one, by the wall clock."""

import statistics
from collections.abc import Callable

import carriers
from cost import connect
from testbed import Generator, Testbed, scope, verdict

FRAMES = 30000
ROUNDS = 31


def meter(carrier: carriers.Carrier, cpus: int) -> Callable[[], float]:
    """Builds a network. What it returns runs one round there, and gives the frames a second."""
    bed = Testbed()
    bed.add_ethernet_circuits()
    connect(bed, carrier)
    bed.ces[0].ping("198.51.100.2")
    generator = Generator(bed.ces[0])
    for cpu in range(cpus):
        generator.add_flow("eth", FRAMES, cpu=cpu)

    def once() -> float:
        before = bed.delivered()
        generator.start()
        return (bed.delivered() - before) * 1e9 / generator.nanoseconds()

    return once


def main() -> None:
    tunnels = {"GRETAP": carriers.gretap, "pw": carriers.pw}
    with scope():
        meters = {(name, n): meter(tunnels[name], n) for name in tunnels for n in (1, 2)}
        # They take turns, so that a busy spell on the host slows all of them alike.
        rounds = [{key: once() for key, once in meters.items()} for _ in range(ROUNDS)]
    gain = {}
    print(f"{'frames a second':<20}{'one CPU':>10}{'two CPUs':>10}{'gain':>7}  quartiles")
    for name in tunnels:
        one, two = (statistics.median(rates[name, n] for rates in rounds) for n in (1, 2))
        gains = [rates[name, 2] / rates[name, 1] for rates in rounds]
        low, gain[name], high = statistics.quantiles(gains)
        print(f"{name:<20}{one:>10.0f}{two:>10.0f}{gain[name]:>7.2f}  {low:.2f} to {high:.2f}")
    print()
    verdict("gain from a second CPU: GRETAP / pw", gain["GRETAP"] / gain["pw"], 1.00)


if __name__ == "__main__":
    main()
