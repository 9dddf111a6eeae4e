#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The Prometheus text, from pwctl and from the daemon's listener. promtool judges it.

    pe1                        pe2
   core0 ------------------- core0
pseudowired                pseudowired
"""

import http.client
import re
import shutil
import socket
import time

from lib import HOST, Edge, Network, Skip, case, check, code_block, contains, eq, main, wait_for
from lib.daemons import Daemon, declared, speaker
from lib.packet import control_word, ethernet

ADDRESS = "127.0.0.1", 9646
ODD = 'a"b\\c}é'


def samples(text):
    return dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))


def connect(pe, address=ADDRESS):
    client = pe.socket(socket.AF_INET, socket.SOCK_STREAM)
    client.connect(address)
    return client


def fetch(pe, method="GET", path="/metrics", address=ADDRESS):
    connection = http.client.HTTPConnection(*address)
    connection.sock = connect(pe, address)
    connection.request(method, path)
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


@case
def states_counters_and_sessions():
    if not shutil.which("promtool"):
        raise Skip("promtool is not installed")
    network = Network(ipv6=False)
    pe = network.pe1
    pe.ip("link add e1 up type pw peer 192.0.2.2 service satop-e1 payload-size 8192")
    pe.run(["ip", "link", "add", ODD, "type", "pw", "peer", "192.0.2.2"])
    absent = declared("pw1", peer="192.0.2.2", dev="core9", pw_id=2)
    Daemon(
        pe, speaker(1, code_block("metrics"), declared("pw0", peer="192.0.2.2", pw_id=1), absent)
    )
    Daemon(network.pe2, speaker(2, declared("pw0", peer="192.0.2.1", pw_id=1)))
    wait_for(lambda: 'pw_up{interface="pw0"} 1' in fetch(pe)[1], "pw0")

    served, printed = fetch(pe)[1], pe.run("pwctl metrics")
    eq(samples(served).keys(), samples(printed).keys())
    HOST.run("promtool check metrics", input=served)
    found, session = samples(served), '{address="192.0.2.2",protocol="ldp"}'
    expected = {
        'pw_up{interface="e1"}': "0",
        'pw_down{interface="e1",reason="no-label"}': "1",
        'pw_down{interface="pw1",reason="absent"}': "1",
        r'pw_up{interface="a\"b\\c}é"}': "0",
        'pw_rx_buffer_seconds{interface="e1"}': "0",
        f"pw_session_up{session}": "1",
        f"pw_session_established_total{session}": "1",
        "pw_daemon_up": "1",
    }
    eq({name: found.get(name) for name in expected}, expected)
    counters = [name for name in pe.counters("e1") if not re.search("_(us|ppb)$", name)]
    eq([name for name in counters if f'pw_{name}_total{{interface="e1"}}' not in found], [])


@case
def pwctl_needs_no_daemon():
    edge = Edge("ac ac0", ipv6=False)
    edge.inject(b"\xf0\0\0\0" + ethernet(), control_word() + ethernet())
    edge.customer.receive()
    found = samples(edge.pe.run("pwctl metrics"))
    names = "up", "rx_packets_total", "rx_malformed_total", "rx_errors_total", "tx_packets_total"
    eq([found[f'pw_{name}{{interface="pw0"}}'] for name in names], ["1", "1", "1", "1", "0"])
    eq(found["pw_daemon_up"], "0")


@case
def the_listener_only_reads_and_has_limits():
    pe = Edge().pe
    Daemon(pe, code_block("metrics"))
    eq([fetch(pe, "POST")[0], fetch(pe, path="/")[0], fetch(pe, "HEAD")], [405, 404, (200, "")])
    for request in b"\0\1\2\r\n\r\n", b"GET /" + b"a" * 8187:
        client = connect(pe)
        client.sendall(request)
        contains(client.recv(100).decode(), "400 Bad Request")

    start = time.monotonic()
    idlers = [connect(pe) for _ in range(16)]
    contains(fetch(pe)[1], "pw_up")
    check(time.monotonic() - start > 4, "a seventeenth client was served at once")
    eq({idler.recv(1) for idler in idlers}, {b""})


@case
def a_port_that_is_taken():
    pe = Edge().pe
    squatters = [pe.socket(socket.AF_INET, socket.SOCK_STREAM) for _ in range(2)]
    for port, squatter in enumerate(squatters, 9646):
        squatter.bind(("127.0.0.1", port))
        squatter.listen()
    daemon = Daemon(pe, code_block("metrics"))
    squatters[0].close()
    daemon.process.expect("serving metrics")
    daemon.reload('metrics = "127.0.0.1:9647"', "cannot serve metrics.*stays in force")
    eq(fetch(pe)[0], 200)
    daemon.reload('metrics = "0.0.0.0:9646"')
    eq(fetch(pe, address=("203.0.113.1", 9646))[0], 200)
    daemon.reload("# nothing")
    wait_for(lambda: ":9646" not in pe.run("ss -Hltn"), "the port to close")


main()
