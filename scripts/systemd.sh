# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Runs systemd inside a guest, as if the guest had booted with it.

eventually() {
	local deadline=$((SECONDS + 180))
	until "$@" >/dev/null 2>&1; do
		((SECONDS < deadline)) || return
		sleep 1
	done
}

booted() { nsenter --target "$(pgrep -P "$launcher")" --pid --mount --cgroup "$@"; }

main_pid() { booted systemctl show -P MainPID pseudowired; }

start_systemd() {
	unshare --pid --fork --mount-proc --cgroup sh -ec '
		mount -t tmpfs run /run
		umount /sys/fs/cgroup
		exec /usr/lib/systemd/systemd --unit=multi-user.target' &
	launcher=$!
	trap '(($? == 0)) || { echo "failed: $BASH_COMMAND"; booted journalctl --no-pager -n 60; }' EXIT
	eventually booted systemctl is-active multi-user.target
}
