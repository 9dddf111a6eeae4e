# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154 # the scripts that source this set kdir, and use the rest
#
# Finds the tools that suit the kernel in $kdir.

stop() {
	printf 'pw: %s\n' "$@" >&2
	exit 1
}

option() { sed -n "s/^CONFIG_$1=//p" "$kdir/.config" | tr -d '"'; }

# Every program that may be the one of this version text, such as "rustc 1.91.1 (...)".
# Where a distribution has several, it puts the version in their names.
candidates() { # PROGRAM TEXT
	local version
	read -r _ version _ <<<"$2"
	type -aP "$1" "$1-${version%.*}" "$1-$version" "/usr/lib/rust-${version%.*}/bin/$1" || true
}

first_of_version() { # TEXT    from the programs on standard input
	local program
	while read -r program; do
		[[ $("$program" --version 2>/dev/null) != "$1" ]] || { echo "$program" && return; }
	done
}

# Rust has no stable ABI: only the compiler that built the kernel gives the same symbols.
find_rustc() {
	local wanted version
	wanted=$(option RUSTC_VERSION_TEXT)
	read -r _ version _ <<<"$wanted"
	rustc=$(first_of_version "$wanted" <<<"${RUSTC:-$(candidates rustc "$wanted")}")
	[[ $rustc ]] ||
		stop "the kernel needs \"$wanted\", but found \"$("${RUSTC:-rustc}" --version 2>/dev/null || echo no rustc)\"." \
			"Install the distribution's own (apt install rustc rust-src bindgen; on Ubuntu, rustc-${version%.*}), or set RUSTC."
}

# The kernel's own is best, but any will do.
find_bindgen() {
	local wanted programs
	wanted=$(option BINDGEN_VERSION_TEXT)
	programs=${BINDGEN:-$(candidates bindgen "$wanted")}
	bindgen=$(first_of_version "$wanted" <<<"$programs")
	bindgen=${bindgen:-${programs%%$'\n'*}}
	bindgen=${bindgen:-bindgen}
}

# Sets rustc, arch, and in toolchain the arguments for the kernel's make.
find_toolchain() {
	local cross=${CROSS_COMPILE:-} machine
	if [[ $(option X86_64) ]]; then
		arch=x86 machine=x86_64
	elif [[ $(option ARM64) ]]; then
		arch=arm64 machine=aarch64
	else
		stop "the kernel is for neither x86-64 nor arm64."
	fi
	[[ $cross || $(uname -m) == "$machine" ]] || cross=$machine-linux-gnu-
	find_rustc
	find_bindgen
	toolchain=("ARCH=$arch" "CROSS_COMPILE=$cross" "RUSTC=$rustc" "BINDGEN=$bindgen")
	if [[ $(option CC_IS_CLANG) == y ]]; then
		toolchain+=(LLVM=1)
		require "$bindgen=bindgen" clang ld.lld=lld llvm-ar=llvm
	else
		require "$bindgen=bindgen" "${cross}gcc=gcc${cross:+-${machine/_/-}-linux-gnu}"
	fi
}

require() { "$(dirname "${BASH_SOURCE[0]}")/require" "$@"; }
