# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034 # the scripts that source this use the variables
#
# Where the harness keeps things. Nothing is written into the checkout.

CHECKOUT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
CACHE=${PW_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pw}
ARCH=${PW_ARCH:-amd64}
# The network cards that a guest can have
CARD_MODELS=(virtio-net e1000 e1000e igb vmxnet3)

# The Debian 13 root, as the host sees it.
ROOT=$CACHE/root

# Inside that root: what all checkouts share, and what this one has built.
STATE=/var/cache/pw
OUTPUT=$STATE/build/$(printf %s "$CHECKOUT" | cksum | cut -d' ' -f1)
KERNELS=$STATE/kernel

say() { printf '\033[1m==> %s\033[0m\n' "$*" >&2; }

die() {
	echo "${0##*/}: $*" >&2
	exit 2
}

# SUFFIX ends the name of a kernel's directory. The tools are built for TARGET, if that is not the host.
case $ARCH in
amd64) SUFFIX='' TARGET='' ;;
arm64) SUFFIX=-arm64 TARGET=aarch64-unknown-linux-gnu ;;
*) die "the architecture must be amd64 or arm64, not $ARCH" ;;
esac
[[ ${PW_KERNEL:-} =~ ^([0-9]+\.[0-9]+)?$ ]] || die "PW_KERNEL must be a series, such as 6.18, not $PW_KERNEL"

packages_of() { sed -nE "s/^($1): //p" "$CHECKOUT/qemu/packages" | xargs; } # GROUP|...

# Adds trixie-backports to a new root, from the mirror that it has.
enable_backports() { # ROOT
	sed -n 's/ trixie main$/ trixie-backports main/p' "$1/etc/apt/sources.list" \
		>"$1/etc/apt/sources.list.d/backports.list"
}

# Runs a slow command with one line of progress, and shows its log only if it fails.
step() { # TITLE COMMAND...
	local title=$1 log job start=$SECONDS shown=0
	shift
	log=$(mktemp)
	say "$title"
	"$@" >"$log" 2>&1 </dev/null &
	job=$!
	# A background job ignores Ctrl-C, so pass it on.
	trap 'pkill -P $job; kill $job; exit 130' INT TERM
	while kill -0 $job 2>/dev/null; do
		sleep 0.2
		if ((SECONDS - start >= shown + 15)); then
			shown=$((SECONDS - start))
			printf '    %4d s  %.70s\n' "$shown" "$(tail -n1 "$log")" >&2
		fi
	done
	trap - INT TERM
	wait $job || {
		tail -n 40 "$log" >&2
		die "failed: $title"
	}
	rm "$log"
}
