#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Real lines, with DAHDI's own driver and with dynamips. Run it as: qemu/lines selftests/dahdi.py

  ce1          pe1                      pe2          ce2
 32-62 ====== 1-31  pw0 ------------ pw0  63-93 ====== 94-124      DAHDI's channel numbers

The first line runs over a veth pair, so that it can be cut.
PW_LINE_SECONDS lengthens the first case.
"""

import json
import os
import re
import signal
import socket
import time
from itertools import pairwise

from lib import (
    HOST,
    Edge,
    Namespace,
    Network,
    case,
    cases,
    check,
    code_block,
    contains,
    dahdi,
    defer,
    eq,
    main,
    note,
    packet,
    run_block,
    wait_for,
    wan,
)
from lib.daemons import Daemon, mirrored
from lib.dahdi import Channel, Customer
from lib.ktap import cleanup

PE1, CE1, PE2, CE2 = FIRST = 0, 31, 62, 93
TIMERS = "t391 1 t392 3 n391 1 n392 2 n393 2"
CLEAN = {"rx_lost": 0, "rx_slips": 0, "tx_line_slips": 0, "rx_line_slips": 0}


def shifted(channels, first):
    return re.sub(r"\d+", lambda number: str(int(number[0]) + first), channels)


def without_span(block):
    return re.sub(r"(?m)^span=.*\n", "", code_block(block))


def spans(pe, ce=None):
    """Four spans, with the lines of system.conf that are given for the first. Returns the cable."""
    cable = wan.host_device()
    ends = {cable: "02:00:00:00:0d:01", f"{cable}p": "02:00:00:00:0d:02"}
    (near, near_mac), (far, far_mac) = ends.items()
    HOST.ip(f"link add {near} up address {near_mac} type veth peer name {far} address {far_mac}")
    HOST.ip(f"link set {far} up")
    text = f"dynamic=eth,{near}/{far_mac}/0,31,0\ndynamic=eth,{far}/{near_mac}/0,31,0\n"
    text += dahdi.back_to_back(1)
    for first, lines in zip(FIRST, (pe, ce or pe) * 2, strict=True):
        text += re.sub(r"=([\d,-]+)", lambda m, first=first: shifted(m[0], first), lines + "\n")
    dahdi.configure(text)
    return cable


def customers(channels="1", width=31, seed=0):
    pair = [Customer(int(shifted(channels, first)), width, seed) for first in (CE1, CE2)]
    dahdi.serve(pair)
    return pair


def watched(pe, command):
    """Starts a program. If the case fails, what it has said and the state of pw0 are printed."""
    process = pe.spawn(command)

    def report(failure, *_):
        if failure:
            note(process.output() + pe.attempt("pwctl show pw0").stdout)

    cleanup.push(report)
    return process


def joined(arguments, channels, options=""):
    """Both PEs, each with pwctl on its line."""
    net = Network(ipv6=False)
    net.connect(f"service {arguments}")
    return net, join(net, "pw0", channels, options)


def join(net, name, channels, options=""):
    return [
        watched(pe, f"pwctl tdm {name} --dahdi {shifted(channels, first)} {options}")
        for pe, first in zip(net.pes, (PE1, PE2), strict=True)
    ]


def far_side(text):
    """What the manual has for pe1, as pe2 has it."""
    text = re.sub(r"local(-label \d+) remote(-label \d+)", r"remote\1 local\2", mirrored(text))
    text = text.replace("chan/001", "chan/003")
    return re.sub(r'dahdi[ ="]+[\d,-]+', lambda found: shifted(found[0], PE2), text)


def from_manual(block, **words):
    """Runs a block whose last command goes on running, on both PEs."""
    net, script = Network(ipv6=False), code_block(block).replace("\npwctl", "\nexec pwctl")
    for old, new in words.items():
        script = script.replace(old.replace("_", " "), new)
    sides = zip(net.pes, (script, far_side(script)), strict=True)
    return net, [watched(pe, ["sh", "-euc", text]) for pe, text in sides]


def alarms(pe):
    return set(pe.info().get("alarms", []))


@case
def an_e1_is_bit_exact():
    spans(without_span("dahdi-clear"))
    net, _ = from_manual("dahdi-join")
    pair = customers()
    for customer in pair:
        customer.wait_run("data", 0.5)
    before = [
        (len(customer.runs), pe.counters()) for customer, pe in zip(pair, net.pes, strict=True)
    ]
    time.sleep(int(os.environ.get("PW_LINE_SECONDS", 5)))
    for customer, pe, (runs, counters) in zip(pair, net.pes, before, strict=True):
        note(f"{customer.runs[-1][1] / 8000:.1f} s without an error, {customer.delay()} ms late")
        eq(customer.kinds(runs - 1), ["data"])
        check(35 < customer.delay() < 70, "that is not the delay that the manual gives")
        pe.wait_counters(**{name: counters[name] for name in CLEAN})


@cases(
    bundled=("clear=1-7", "1-7", 7, 20),
    within_the_jitter_buffer=("clear=1-31", "1-31", 31, 100),
    separate=("bchan=1-15,17-31", "1-15,17-31", 30, 20),
    mixed=("clear=1,5,9\nbchan=2,20", "1-2,5,9,20", 5, 20),
)
def a_stall_costs_whole_frames(configured, channels, width, jitter):
    spans(configured, f"clear={channels}")
    net, joiners = joined(f"cesopsn timeslots {width} jitter-buffer {jitter}", channels)
    pair = customers(width=width)
    for stall in 0, 0.05, 0.053:
        before = net.pe1.counters()
        if stall:
            joiners[0].send_signal(signal.SIGSTOP)
            time.sleep(stall)
            joiners[0].send_signal(signal.SIGCONT)
            time.sleep(0.2)
        for customer in pair:
            customer.wait_run("data", 0.5)
        if stall:
            net.pe1.wait_counters(**{n: before[n] + 1 for n in ("tx_line_slips", "rx_line_slips")})
    for customer in pair:
        check("garbage" not in customer.kinds(customer.kinds().index("data")), f"{customer.runs}")
    eq(net.pe2.counters()["rx_slips"], 0, "the far jitter buffer has had to move")
    contains(net.pe1.run("pwctl show pw0"), "2 slips in, 2 slips out")


@cases(dahdi=("dahdi-join", 31), redirected=("dahdi-redirected", 7))
def a_cut_line_sets_l_and_recovers(block, width):
    cable = spans(f"clear=1-{width}")
    net, joiners = from_manual(block)
    near, far = customers(width=width)
    far.wait_run("data", 0.5)
    HOST.tc(f"qdisc add dev {cable}p root netem loss 100%")
    wait_for(lambda: {"line-loss", "input-loss"} <= alarms(net.pe1), "the line's alarm")
    check("remote-ais" in alarms(net.pe2), "the far end has had no L")
    contains(net.pe1.run("pwctl metrics"), 'pw_alarm{interface="pw0",alarm="line-loss"} 1')
    far.wait_run("ones", 0.5)
    HOST.tc(f"qdisc del dev {cable}p root")
    for customer in near, far:
        customer.wait_run("data", 0.5)
    eq(far.kinds(far.kinds().index("data")), ["data", "ones", "data"])
    eq([joiner.stop() for joiner in joiners], [0, 0])


@case
def the_customers_remote_alarm_crosses_with_its_data():
    cable = spans("clear=1-4")
    net, _ = joined("cesopsn timeslots 4 jitter-buffer 20", "1-4")
    _, far = customers(width=4)
    HOST.tc(f"qdisc add dev {cable} root netem loss 100%")
    wait_for(lambda: alarms(net.pe1) == {"line-rdi"}, "the yellow alarm")
    wait_for(lambda: alarms(net.pe2) == {"remote-rdi"}, "it to cross")
    far.wait_run("data", 0.5)


@case
def one_timeslot_gives_a_packet_every_8_ms():
    spans("clear=1")
    net, _ = from_manual("dahdi-redirected", timeslots_7="timeslots 1")
    time.sleep(0.5)
    core, times = net.pe2.port("core0"), []
    while len(times) < 126:
        if int.from_bytes(core.receive()[12:14]) == packet.ETH_P_MPLS:
            times.append(time.monotonic())
    gaps = [1000 * (later - earlier) for earlier, later in pairwise(times)]
    # DAHDI's own timer, which these spans run on, is 4 ms coarse.
    check(min(gaps) > 3 and max(gaps) < 13 and 990 < sum(gaps) < 1010, f"{gaps}")


def call(near, far):
    """An R2 call from seizure to release (Q.421), on the last channel and then on the first."""
    for index in -1, 0:
        for caller, callee, abcd in (
            (near, far, 0b0001),
            (far, near, 0b1101),
            (far, near, 0b0101),
            (near, far, 0b1001),
            (far, near, 0b1001),
        ):
            caller[index].signal(abcd)
            expected = [0b1001] * len(callee)
            expected[index] = abcd
            wait_for(
                lambda c=callee, e=expected: [n.signalling() for n in c] == e, f"{abcd:04b}", 1
            )


def cas_channels(channels):
    ends = [[Channel(first + number) for number in channels] for first in (CE1, CE2)]
    wait_for(lambda: {n.signalling() for end in ends for n in end} == {0b1001}, "idle channels")
    return ends


@cases(
    in_multiframes=("cesopsn-cas", ""),
    inband=("cesopsn signalling inband", ""),
    paired=("cesopsn signalling paired", "--signalling pw1"),
    aal1=("tdmoip-aal1 aal1-mode cas", ""),
    aal2=("tdmoip-aal2 aal2-cas on", ""),
)
def a_call_crosses(service, options):
    spans("cas=1-3,17,31:1001")
    net = Network(ipv6=False)
    net.connect(f"service {service} timeslots 5 jitter-buffer 20")
    for own, pe in enumerate(net.pes, 1):
        pe.ip(
            f"link add pw1 up type pw peer 192.0.2.{3 - own} local-label 20{own}"
            f" remote-label 20{3 - own} service cesopsn signalling only timeslots 5"
        )
    joiners = join(net, "pw0", "1-3,17,31", options)
    near, far = cas_channels([1, 2, 3, 17, 31])
    call(near, far)
    joiners[0].stop()
    wait_for(lambda: {channel.signalling() for channel in far} == {0b1111}, "blocked channels")


@case
def a_trunk_is_split_and_its_parts_are_independent():
    spans("clear=1-4\nclear=17-21")
    net, _ = joined("cesopsn timeslots 4 jitter-buffer 20", "1-4")
    for own, pe in enumerate(net.pes, 1):
        pe.ip(
            f"link add pw1 up type pw peer 192.0.2.{3 - own} local-label 20{own}"
            f" remote-label 20{3 - own} service tdmoip-aal1 timeslots 5 jitter-buffer 20"
        )
    join(net, "pw1", "17-21")
    steady, other = customers("1", 4)[1], customers("17", 5, seed=1)[1]
    for customer in steady, other:
        customer.wait_run("data", 0.5)
    runs = len(steady.runs)
    net.pe1.ip("link set pw1 down")
    other.wait_run("ones", 0.2)
    net.pe1.ip("link set pw1 up")
    other.wait_run("data", 0.5)
    eq(steady.kinds(runs - 1), ["data"])


@case
def a_bundle_that_grows_is_let_go():
    spans("clear=1-4")
    net, joiners = joined("cesopsn timeslots 4 jitter-buffer 20", "1-4")
    customers(width=4)[1].wait_run("data", 0.2)
    dahdi.reconfigure("clear=1-8\n")
    joiners[0].expect("channel 5 is in the bundle of channel 1")
    wait_for(lambda: "remote-ais" in alarms(net.pe2), "L at the far end")


def servers():
    def is_server(pid):
        try:
            with open(f"/proc/{pid}/cmdline") as command:
                return "pwctl\0lines" in command.read()
        except OSError:
            return False

    return [int(pid) for pid in os.listdir("/proc") if pid.isdigit() and is_server(pid)]


def kill_servers():
    for pid in servers():
        os.kill(pid, signal.SIGKILL)


def warnings(pe):
    return " ".join(json.loads(pe.run("pwctl show pw0 --json"))["warnings"])


@case
def declared_lines_are_joined_and_kept():
    net, file = Network(ipv6=False), code_block("dahdi-declared")
    daemons = [Daemon(net.pe1, file), Daemon(net.pe2, far_side(file))]
    wait_for(lambda: net.pe1.attempt("ip link show pw0").returncode == 0, "pw0")
    wait_for(lambda: "is DAHDI loaded?" in warnings(net.pe1), "the warning")

    spans(without_span("dahdi-cas"))
    defer(wait_for, lambda: not servers(), "pwctl lines to end")
    defer(kill_servers)
    for daemon in daemons:
        defer(lambda daemon=daemon: daemon.process.stop())
    near, far = cas_channels([1, 15])
    pair = customers("17", 8)
    call(near, far)
    for customer in pair:
        customer.wait_run("data", 0.5)
    runs = [len(customer.runs) for customer in pair]
    for daemon, how in zip(daemons, (signal.SIGKILL, signal.SIGTERM), strict=True):
        daemon.process.stop(how)
        daemon.start()
        daemon.process.expect("session with .* is up")
    time.sleep(1.5)
    for customer, count in zip(pair, runs, strict=True):
        eq(customer.kinds(count - 1), ["data"])
    eq(len(servers()), 2)

    kill_servers()
    pair[1].wait_run("ones", 0.05)
    pair[1].wait_run("data", 0.5)
    call(near, far)
    daemons[0].reload(file.partition("[[")[0])
    wait_for(lambda: len(servers()) == 1, "pwctl lines to end where it has no line")
    Channel(1)


@case
def pwctl_says_what_is_wrong():
    spans("clear=1-4\nbchan=5-6\ncas=7-8:1001\nfxols=9-10")
    net = Network(ipv6=False)
    net.connect("service cesopsn timeslots 2")
    net.pe1.ip(
        "link add pw1 up type pw peer 192.0.2.2 service satop-e1",
        "link add pw2 up type pw peer 192.0.2.2 service cesopsn-cas timeslots 2",
    )
    Channel(7)
    for arguments, complaint in {
        "pw0 --dahdi 1-2": "channel 3 is in the bundle of channel 1, but is not named",
        "pw0 --dahdi 5": "pw0 has timeslots 2, but DAHDI gives 1",
        "pw0 --dahdi 5,36": "on different spans",
        "pw0 --dahdi 500-501": "DAHDI has no channel 500",
        "pw0 --dahdi 9-10": "channel 9 must be clear, bchan or cas",
        "pw0 --dahdi 7-8": "channel 7 is in use",
        "pw0 --dahdi 8-7": "must be a list",
        "pw1 --dahdi 5-6": "needs a pseudowire that carries timeslots",
        "pw2 --dahdi 5-6": "channel 5 must be cas",
    }.items():
        contains(net.pe1.refused(f"pwctl tdm {arguments}"), complaint)


@case
def frame_relay_over_nethdlc():
    dahdi.configure(dahdi.back_to_back(1) + without_span("dahdi-nethdlc") + "nethdlc=32-62:hdlc1\n")
    for device in "hdlc0", "hdlc1":
        defer(HOST.ip, f"link set {device} down")
    edge, name = Edge(None), wan.host_device()
    pw0 = f"{name} link-netns {edge.pe}"
    run_block(HOST, "frame-relay-dce", dce=f"dce {TIMERS}", pw0=pw0)
    HOST.wait_down("ac-down", name)
    wan.start("hdlc1", f"fr lmi ansi {TIMERS}")
    router = wan.customer("hdlc1", 100, 1)
    wan.wait_flag(router, "wan0", "LOWER_UP")
    HOST.wait_up(name)
    router.spawn("ping -s 1472 198.51.100.2")
    while (sent := edge.sent().payload)[4:6] != b"\x03\xcc":
        pass
    eq(len(sent), 1506)
    wire = HOST.port("hdlc1")
    edge.inject(sent)
    while (frame := wire.receive())[:2] != packet.q922(100):
        pass
    eq(frame[2:], sent[4:])
    contains(HOST.refused("pwctl hdlc hdlc0 clock ext"), "/etc/dahdi/system.conf")


@case
def dynamips_is_the_switch():
    edge, lab, name = Edge(None), Namespace(ipv6=False), wan.host_device()
    lab.ip("link set lo up")
    switch = lab.spawn("dynamips -H 127.0.0.1:7200", cwd="/tmp")
    hypervisor = lab.socket(socket.AF_INET, socket.SOCK_STREAM)
    wait_for(lambda: hypervisor.connect_ex(("127.0.0.1", 7200)) == 0, "dynamips")
    for command in code_block("dynamips-switch").splitlines():
        hypervisor.sendall(f"{command}\n".encode())
        check((answer := hypervisor.recv(1000)).startswith(b"100-"), f"{command}: {answer}")
    router = lab.socket(socket.AF_INET, socket.SOCK_DGRAM)
    router.bind(("127.0.0.1", 10003))

    port, _ = wan.line(lab)
    # The pair has been made, with the switch's end in its namespace.
    cable = code_block("dynamips-cable").partition("\n")[2].replace("cpe", "ac0")
    lab.spawn(["sh", "-euc", cable.replace("socat", "exec socat")])
    run_block(
        HOST, "dynamips-pe", hdlc0=port, ansi=f"ansi {TIMERS}", pw0=f"{name} link-netns {edge.pe}"
    )
    HOST.wait_up(name)
    payload = b"\x03\xcc" + packet.udp()
    router.sendto(packet.q922(202) + payload, ("127.0.0.1", 10002))
    eq(edge.sent().payload[4:][: len(payload)], payload)
    edge.inject(packet.with_length(payload))
    eq(router.recv(2000), packet.q922(202) + payload)
    switch.send_signal(signal.SIGSTOP)
    HOST.wait_down("ac-down", name)
    switch.send_signal(signal.SIGCONT)
    HOST.wait_up(name)
    switch.kill()


main()
