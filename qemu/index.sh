# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Which kernels trixie-backports has. For scripts that run inside qemu/enter.

# shellcheck source=qemu/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# An index apart from the root's, which has neither sources nor the other architecture.
INDEX=$STATE/index/$ARCH SUITE=trixie-backports

index() { # apt-get|apt-cache ARGUMENT...
	flock "$INDEX" "$1" -o "Dir::Etc::SourceList=$INDEX/sources.list" -o Dir::Etc::SourceParts=/dev/null \
		-o "Dir::State::Lists=$INDEX/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$INDEX" \
		-o "APT::Architecture=$ARCH" -o "APT::Architectures=$ARCH" -o APT::Sandbox::User=root "${@:2}"
}

update_index() {
	mkdir -p "$INDEX/lists/partial"
	sed "s/ trixie-backports / $SUITE /; p; s/^deb /deb-src /" /etc/apt/sources.list.d/backports.list >"$INDEX/sources.list"
	index apt-get update -qq --error-on=any >&2 || die "cannot fetch the index of $SUITE"
}

# The releases that have this package, such as linux-headers.
releases() { index apt-cache pkgnames "$1-" | sed -n "s/^$1-\([0-9.]*+deb13-$ARCH\)\$/\1/p"; }

# The releases that can be built for and booted, oldest first. Headers come days before a signed kernel does.
stock_releases() { releases linux-headers | { grep -Fxf <(releases linux-binary) || true; } | sort -V; }

stock_series() { stock_releases | cut -d. -f1,2 | uniq; }

# The source outlives the headers: it stays for as long as any signed kernel that was built from it.
source_versions() { index apt-cache showsrc --only-source linux | sed -n 's/^Version: //p' | sort -V; }

in_series() { grep "^${1/./\\.}[.+-]" || true; }

# PW_KERNEL, or else the newest series. That is remembered, so a warm cache needs no network.
chosen_series() {
	local newest memory=$KERNELS/newest$SUFFIX
	if [[ -z ${PW_KERNEL:-} && ! -s $memory ]]; then
		update_index
		newest=$(stock_series | tail -n1)
		[[ $newest ]] || die "trixie-backports has no signed kernel with headers for $ARCH"
		mkdir -p "$KERNELS"
		echo "$newest" >"$memory"
	fi
	echo "${PW_KERNEL:-$(<"$memory")}"
}
