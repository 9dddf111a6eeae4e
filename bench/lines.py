#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""What joining DAHDI lines costs one PE. Run it as: qemu/lines bench/lines.py

Each of pe1's spans is wired to one of pe2's, so the same octets go round and round.
"""

import time

from testbed import scope

# testbed has put the selftests on the path.
from lib import Network, dahdi  # isort: skip

CHANNELS = 31


def chore() -> float:
    """The seconds that a fixed task takes. The kernel's idle time misses what follows each tick."""
    # For what starts, and for the namespaces that are still being deleted.
    time.sleep(2)
    start = time.monotonic()
    sum(range(5_000_000))
    return time.monotonic() - start


def busy(unloaded: float) -> float:
    """Millions of instructions a second, of the guest's 1,000, that the chore does not get."""
    return 1000 * (1 - unloaded / chore())


def measure(lines: int, kind: str, unloaded: float) -> str:
    ranges = [f"{CHANNELS * span + 1}-{CHANNELS * (span + 1)}" for span in range(2 * lines)]
    spans = "".join(dahdi.back_to_back(key) for key in range(lines))
    dahdi.configure(spans + "".join(f"{kind}={channels}\n" for channels in ranges))
    network, alone = Network(ipv6=False), busy(unloaded)
    for span, channels in enumerate(ranges):
        line, end = divmod(span, 2)
        network.pes[end].ip(
            f"link add pw{line} up type pw peer 192.0.2.{2 - end} local-label {100 + span}"
            f" remote-label {100 + (span ^ 1)} service cesopsn jitter-buffer 20 dahdi {channels}"
        )
    for pe in network.pes:
        pe.spawn("pwctl lines")
    joined = busy(unloaded)
    counters = [pe.counters(f"pw{line}") for pe in network.pes for line in range(lines)]
    slips = sum(found["tx_line_slips"] + found["rx_line_slips"] for found in counters)
    if slips or not all(
        pe.link()["stats64"]["tx"]["bytes"] > 8000 * CHANNELS for pe in network.pes
    ):
        raise SystemExit(f"the lines did not keep up: {counters}")
    return f"DAHDI alone {alone / 2:.1f}, and joining {(joined - alone) / 2:.1f} more"


def main() -> None:
    print("Millions of instructions a second, on each PE")
    unloaded = chore()
    for lines, kind in (1, "clear"), (8, "clear"), (1, "bchan"):
        with scope():
            print(f"{lines} x E1, {kind}: {measure(lines, kind, unloaded)}", flush=True)


if __name__ == "__main__":
    main()
