#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""What joining DAHDI lines costs one PE. Run it as: qemu/lines bench/lines.py

Each of pe1's spans is wired to one of pe2's, so the same octets go round and round.
"""

import time

from testbed import scope

# testbed has put the selftests on the path.
from lib import Network, dahdi  # isort: skip

SECONDS = 5
CHANNELS = 31


def busy() -> float:
    """Millions of instructions a second, of which the guest has 1,000."""

    def idle() -> float:
        with open("/proc/uptime") as uptime:
            return float(uptime.read().split()[1])

    time.sleep(1)
    before, start = idle(), time.monotonic()
    time.sleep(SECONDS)
    return 1000 * (1 - (idle() - before) / (time.monotonic() - start))


def measure(lines: int, kind: str) -> str:
    ranges = [f"{CHANNELS * span + 1}-{CHANNELS * (span + 1)}" for span in range(2 * lines)]
    spans = "".join(dahdi.back_to_back(key) for key in range(lines))
    dahdi.configure(spans + "".join(f"{kind}={channels}\n" for channels in ranges))
    network, alone = Network(ipv6=False), busy()
    for span, channels in enumerate(ranges):
        line, end = divmod(span, 2)
        network.pes[end].ip(
            f"link add pw{line} up type pw peer 192.0.2.{2 - end} local-label {100 + span}"
            f" remote-label {100 + (span ^ 1)} service cesopsn jitter-buffer 20 dahdi {channels}"
        )
    for pe in network.pes:
        pe.spawn("pwctl lines")
    joined = busy()
    counters = [pe.counters(f"pw{line}") for pe in network.pes for line in range(lines)]
    slips = sum(found["tx_line_slips"] + found["rx_line_slips"] for found in counters)
    if slips or not all(
        pe.link()["stats64"]["tx"]["bytes"] > 8000 * CHANNELS * SECONDS for pe in network.pes
    ):
        raise SystemExit(f"the lines did not keep up: {counters}")
    return f"DAHDI alone {alone / 2:.0f}, and joining {(joined - alone) / 2:.0f} more"


def main() -> None:
    print("Millions of instructions a second, on each PE")
    for lines, kind in (1, "clear"), (8, "clear"), (1, "bchan"):
        with scope():
            print(f"{lines} x E1, {kind}: {measure(lines, kind)}", flush=True)


if __name__ == "__main__":
    main()
