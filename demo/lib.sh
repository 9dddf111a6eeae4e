# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the demos share. Each router is a network namespace that goes away with the demo.

set -euo pipefail

PREFIX=pw-demo-$$
ROUTERS=()
HOST_DEVICES=()

clean_up() {
	local name
	for name in "${HOST_DEVICES[@]}"; do ip link del "$name" || true; done
	disown -a
	for name in "${ROUTERS[@]}"; do
		ip netns pids "$PREFIX-$name" | xargs -r kill -KILL 2>/dev/null || true
		ip netns del "$PREFIX-$name"
	done
}
trap clean_up EXIT

bold() { if [[ -t 1 ]]; then printf '\033[1m%s\033[0m\n' "$*"; else printf '%s\n' "$*"; fi; }
title() { bold $'\n'"==== $* ===="; }
say() { bold $'\n'"-- $*"; }

# Runs a command on a router. The router called "host" is the initial namespace.
on() { # ROUTER COMMAND...
	if [[ $1 == host ]]; then "${@:2}"; else nsenter --net="/run/netns/$PREFIX-$1" "${@:2}"; fi
}

# The same, but shows it as typed.
type_on() { # ROUTER COMMAND...
	local typed="${*:2}"
	echo "$1# ${typed//$PREFIX-/}"
	on "$@"
}

wait_for() { # WHAT COMMAND...
	local deadline=$((SECONDS + 60))
	until "${@:2}"; do
		((SECONDS < deadline)) || { echo "demo: gave up waiting for $1" >&2 && exit 1; }
		sleep 0.1
	done
}

has_carrier() { [[ $(on "$1" ip link show "$2") == *LOWER_UP* ]]; } # ROUTER DEVICE
lacks_carrier() { ! has_carrier "$@"; }

add_routers() { # NAME...
	local name
	for name; do
		ip netns add "$PREFIX-$name"
		ROUTERS+=("$name")
	done
}

# pe1 (192.0.2.1) and pe2 (192.0.2.2) with a P router between, which swaps each tunnel label for
# explicit null. The PEs' own part is shown with `type_on`, or hidden with `on`.
add_core() { # type_on|on
	local run=$1 n
	modprobe -a mpls_router mpls_iptunnel
	add_routers pe1 p pe2
	on p ip -batch - <<-END
		link add to1 up mtu 1700 type veth peer name core0 mtu 1700 netns $PREFIX-pe1
		link add to2 up mtu 1700 type veth peer name core0 mtu 1700 netns $PREFIX-pe2
		address add 203.0.113.10/30 dev to1
		address add 203.0.113.18/30 dev to2
	END
	on p sysctl -q net.mpls.platform_labels=1000 net.mpls.conf.to{1,2}.input=1
	for n in 1 2; do
		on p ip -M route add "20$n" as 0 via inet "203.0.113.$((8 * n + 1))"
		on "pe$n" ip -batch - <<-END
			link set core0 up
			address add 192.0.2.$n/32 dev lo
			address add 203.0.113.$((8 * n + 1))/30 dev core0
		END
		$run "pe$n" sysctl -q net.mpls.conf.core0.input=1
		$run "pe$n" ip route add "192.0.2.$((3 - n))/32" encap mpls "20$((3 - n))" \
			via "203.0.113.$((8 * n + 2))"
	done
}
