#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Every TDM service from end to end, as the manual configures it.

   in --> pwctl tdm --> pw0:pe1:core0 ---- netem ---- core0:pe2:pw0 --> pwctl tdm --> out

Buffers are 500 ms, so that a busy host changes nothing.
"""

import os
import random
import re
import subprocess
import time

from lib import (
    SANITIZED,
    Namespace,
    Network,
    case,
    cases,
    check,
    code_block,
    contains,
    eq,
    main,
    scratch,
    wait_for,
)

ALL_ONES = b"\xff"
# An emulated CPU keeps up with an E3 or a T3 only in large packets.
JUMBO = "payload-size 8192"


def network(block: str, change: str = "", **words: str) -> Network:
    """Two PEs with a block of the manual, in which `words` are replaced, and its mirror image."""
    net = Network()
    script = code_block(block)
    for old, new in words.items():
        script = script.replace(old, new)
    script += f"ip link set pw0 type pw jitter-buffer 500 {change}\n"
    mirror = re.sub(r"local(-label \d+) remote(-label \d+)", r"remote\1 local\2", script)
    net.pe1.run("sh -eu", input=script)
    net.pe2.run("sh -eu", input=mirror.replace("192.0.2.2", "192.0.2.1"))
    return net


def listeners(pe: Namespace) -> int:
    with pe.entered(), open("/proc/thread-self/net/packet", encoding="ascii") as sockets:
        return sum(line.split()[3] == "0003" for line in sockets)


def carry(
    net: Network, stream: bytes, options: str = "", spare: int = 0, sockets: int = 1
) -> bytes:
    """What comes out at pe2 when pe1 sends `stream`: as much, and at least `spare` octets more."""
    folder = scratch()
    command = f"pwctl tdm pw0 {options}"
    with open(f"{folder}/in", "w+b") as source, open(f"{folder}/out", "w+b") as sink:
        source.write(stream)
        source.seek(0)
        receiver = net.pe2.spawn(command, stdout=sink)
        wait_for(
            lambda: listeners(net.pe2) == sockets + ("--signalling" in options), "pwctl to listen"
        )
        before = net.pe2.counters()["rx_remote_fault"]
        sender = net.pe1.spawn(command, stdin=source, stdout=subprocess.DEVNULL)
        eq(sender.wait(120), 0, sender.output())
        wait_for(lambda: net.pe2.counters()["rx_remote_fault"] > before, "the end of the input")
        wait_for(lambda: os.fstat(sink.fileno()).st_size >= len(stream) + spare, "the output")
        eq(receiver.stop(), 0, receiver.output())
        sink.seek(0)
        return sink.read()


def noise(size: int) -> bytes:
    return random.Random(size).randbytes(size)


def multiframes(count: int, data: int, signalling: str) -> bytes:
    octets = noise(count * data)
    substructure = bytes.fromhex(signalling)
    return b"".join(octets[data * n : data * (n + 1)] + substructure for n in range(count))


@cases(
    satop_t1=("tdm-satop-t1", "octet-aligned off", noise(30001)),
    satop_t1_octet_aligned=("tdm-satop-t1", "", noise(30001)),
    cesopsn=("tdm-cesopsn", "", noise(8001)),
    cesopsn_cas=("tdm-cesopsn-cas", "", multiframes(50, 576, "0123456789abcdef01234567")),
    aal1_cas=("tdm-aal1", "", multiframes(70, 480, "123456789abcdef123456789abcdef")),
    aal1_structured=("tdm-aal1", "aal1-mode structured timeslots 5", noise(8001)),
    aal1_unstructured=("tdm-aal1", "aal1-mode unstructured timeslots none", noise(30001)),
    aal2_cas=("tdm-aal2", "", multiframes(101, 128, "d5913579")),
    differential=("tdm-differential", "", noise(50001)),
)
def carried_bit_for_bit(block: str, change: str, stream: bytes):
    net = network(block, change)
    eq(carry(net, stream)[: len(stream)], stream)
    net.pe2.wait_counters(rx_lost=0, rx_malformed=0, rx_slips=0)


@case
def a_second_file_follows_the_first_in_its_timeslots():
    net = network("tdm-aal1")
    for count in 20, 21:
        stream = multiframes(count, 480, "12" * 15)
        eq(carry(net, stream).find(stream) % 495, 0, "where the file begins in its multiframe")


@cases(e3=("e3", 4296), t3=("t3", 5592))
def a_fast_circuit_takes_its_time(line: str, octets_per_ms: int):
    """The sanitizer kernel falls behind, so its file must end before the buffer runs dry."""
    net, milliseconds = network("tdm-satop-t3", JUMBO, t3=line), 50 if SANITIZED else 400
    stream = noise(octets_per_ms * milliseconds + 1)
    start = time.monotonic()
    eq(carry(net, stream)[: len(stream)], stream)
    check(time.monotonic() - start > milliseconds / 1000 + 0.5, "it crossed faster than the line")


def impair(net: Network, netem: str) -> None:
    net.pe1.ping("192.0.2.2")
    net.pe1.tc(f"qdisc add dev core0 root netem limit 100000 {netem}")


@case
def an_e1_crosses_a_core_that_jitters_reorders_and_duplicates():
    net = network("tdm-satop-e1", f"clock adaptive payload-size {1024 if SANITIZED else 256}")
    impair(net, "delay 40ms 30ms duplicate 6%")
    stream = noise(512_100)
    out = carry(net, stream, spare=2000)
    eq(out[: len(stream)], stream)
    eq(out[len(stream) :].strip(ALL_ONES), b"", "what follows the file")
    counters = net.pe2.counters()
    check(counters["rx_reordered"] > 100 and counters["rx_duplicate"] > 10, f"{counters}")
    net.pe2.wait_counters(rx_lost=0, rx_slips=0)
    eq(net.pe2.link()["stats64"]["rx"]["dropped"], 0, "frames that the stack counts as dropped")


@case
def each_lost_packet_is_one_packet_of_filler():
    net = network("tdm-satop-e1")
    impair(net, "delay 20ms 10ms loss 3%")
    stream = noise(256 * 1500)
    sent = [stream[start : start + 256] for start in range(0, len(stream), 256)]
    out = carry(net, stream)
    # Packets that are lost before the first to arrive leave no trace.
    sent = sent[sent.index(out[:256]) :]
    played = [out[256 * index : 256 * (index + 1)] for index in range(len(sent))]
    wrong = [got for got, expected in zip(played, sent, strict=True) if got != expected]
    eq(set(wrong), {ALL_ONES * 256}, "what replaces lost packets")
    counters = net.pe2.counters()
    check(10 < len(wrong) <= counters["rx_lost"], f"{len(wrong)} fillers, but {counters}")
    check(counters["rx_errored_seconds"] > 0 == counters["rx_slips"], f"{counters}")


@case
def a_pattern_shows_a_clean_circuit_and_a_lossy_one():
    net = network("tdm-cesopsn-cas", "payload-size none")
    far = net.pe2.spawn("pwctl tdm pw0 --prbs")
    wait_for(lambda: listeners(net.pe2), "pwctl to listen")
    impair(net, "loss 5%")
    report = net.pe1.run("sh -eu", input=code_block("tdm-prbs"))
    check(re.match(r"\d{6,} bits, 0 errors", report), report)
    eq(far.stop(), 1, far.output())
    far.expect(r"[1-9]\d* errors .* 0 losses of pattern")


def e1(timeslots: dict[int, bytes], abcd: dict[int, int], frames: int) -> bytes:
    """An E1 with CAS (G.704 sections 2.3 and 5.1.3). Other timeslots, and their CAS, are ones."""
    line = bytearray(ALL_ONES * 32 * frames)
    line[0::32] = b"\x9b\xdf" * (frames // 2)
    pairs = [abcd.get(n, 15) << 4 | abcd.get(n + 16, 15) for n in range(1, 16)]
    line[16::32] = bytes([0x0B, *pairs]) * (frames // 16)
    for timeslot, octets in timeslots.items():
        line[timeslot::32] = octets
    return bytes(line)


@cases(inband=("tdm-inband", ""), paired=("tdm-paired", "--signalling pw1"))
def a_framed_e1_keeps_its_timeslots_and_signalling(block: str, options: str):
    net = network(block)
    if options:
        net.pe1.ip("link set pw1 type pw jitter-buffer 500")
    frames = 16 * 100
    abcd = {1: 0xD, 2: 0x5, 3: 0x9, 4: 0x1, 17: 0x3, 31: 0xA}
    carried = {timeslot: noise(frames + timeslot)[:frames] for timeslot in abcd}
    line = e1(carried | {9: bytes(frames)}, abcd | {9: 1}, frames)
    # Three stray bits come first.
    shifted = (int.from_bytes(line) << 5).to_bytes(len(line) + 1)
    out = carry(net, shifted, f"--g704 --timeslots 1-4,17,31 {options}", spare=1024)
    eq(out[: len(line)], e1(carried, abcd, frames))
    eq(out[-256:], ALL_ONES * 256, "AIS")


@case
def a_framed_e1_is_split_and_put_together_again():
    net = network("tdm-split")
    for pe in net.pes:
        pe.ip("link set pw1 type pw jitter-buffer 500")
    frames, abcd = 16 * 200, {1: 0xD, 2: 0x5, 3: 0x9, 4: 0x1}
    carried = {timeslot: noise(frames + timeslot)[:frames] for timeslot in [*abcd, 17, 18, 31]}
    out = carry(net, e1(carried, abcd, frames), "pw1 --g704", spare=300_000, sockets=2)
    out = out[: len(out) // 32 * 32]
    # Each pseudowire has a delay of its own.
    for timeslots in [*abcd], [17, 18, 31]:
        starts = {out[timeslot::32].find(carried[timeslot]) for timeslot in timeslots}
        check(len(starts) == 1 and -1 not in starts, f"{timeslots} begin at {starts}")
    contains(out[16::32].hex(), "0bdf5f9f1fff")
    eq(out[-256:], ALL_ONES * 256, "AIS")
    contains(net.pe1.refused("pwctl tdm pw0 pw0 --g704"), "two pseudowires have timeslot 1")


@case
def the_inputs_crc_errors_are_counted():
    net = network("tdm-cesopsn", "trunk t1-esf")
    # An extended superframe of all ones, with its CRC-6 by long division (G.704 section 2.1.3.1)
    remainder = ((1 << 24 * 193) - 1) << 6
    while remainder >> 6:
        remainder ^= 0b1000011 << (remainder.bit_length() - 7)
    pairs = zip(f"{remainder:06b}", "001011", strict=True)
    bits = "".join(f_bit + "1" * 192 for crc, fps in pairs for f_bit in f"1{crc}1{fps}")
    line = bytearray(int(bits, 2).to_bytes(579) * 40)
    for multiframe in 10, 20, 30:
        line[579 * multiframe + 1] ^= 1
    net.pe1.run("pwctl tdm pw0 --g704", input=bytes(line), text=False)
    contains(net.pe1.run("pwctl show pw0"), "3 CRC errors")


@case
def pwctl_says_what_is_wrong():
    net = network("tdm-cesopsn")
    net.pe1.ip(
        "link add eth0 up type pw peer 192.0.2.2",
        "link add pw1 up type pw peer 192.0.2.2 service satop-e1",
    )
    for arguments, complaint in {
        "eth0": "not a TDM pseudowire",
        "pw1": "pw1 is down: no-label",
        "pw0 --g704": "no frame alignment",
        "pw0 --g704 --timeslots 1-3": "the pseudowire carries 4",
        "pw0 --prbs --seconds 1": "did not receive the pattern",
    }.items():
        refusal = net.pe1.refused(f"pwctl tdm {arguments}", input="x" * 9000, errors="replace")
        contains(refusal, complaint)


main()
