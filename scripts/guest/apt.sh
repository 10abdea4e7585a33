# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Debian's packages, unpacked and never installed, so that they may be of any
# architecture. Needs lib.sh, and the guest's root for its mirror and keys.

# use_archive ARCHITECTURE [SUITE]: point this shell's apt at the root's suites,
# or at that one. The machine's own lists and packages are left alone.
use_archive() {
	local state=$CACHE/apt/$1${2:+-$2}

	mkdir -p "$state"/{etc/apt/{apt.conf,preferences}.d,var/lib/apt/lists}
	export APT_CONFIG=$state/apt.conf
	cat >"$APT_CONFIG" <<-END
		Dir "$state";
		Dir::State::status "/dev/null";
		Dir::Etc::trustedparts "$ROOT/etc/apt/trusted.gpg.d";
		APT::Architecture "$1";
		APT::Architectures "$1";
		APT::Install-Recommends "false";
		APT::Sandbox::User "root";
		Acquire::Languages "none";
	END
	if [ -z "${2:-}" ]; then
		cat "$ROOT/etc/apt/sources.list"
	else
		awk -v suite="$2" 'NR == 1 { $3 = suite; print }' "$ROOT/etc/apt/sources.list"
	fi >"$state/etc/apt/sources.list"
	[ -z "$(find "$state" -maxdepth 1 -name updated -mmin -600)" ] || return 0
	apt-get update -qq --error-on=any || die "cannot read Debian's lists of packages"
	touch "$state/updated"
}

# kernel_releases FLAVOUR: the newest release of each series, as "SERIES RELEASE".
# An image alone does not count: the archive keeps those longer than their headers.
kernel_releases() {
	apt-cache pkgnames linux- |
		sed -nE "s/^linux-(image|headers)-([0-9]+\.[0-9]+\.[0-9]+(\+[a-z0-9+]+|-[0-9]+)-$1)$/\2/p" |
		sort -V | uniq -d |
		awk -F. '{ newest[$1 "." $2] = $0 } END { for (s in newest) print s, newest[s] }' |
		sort -V
}

# with_dependencies STATUS PACKAGE...: what a system with that dpkg status lacks
with_dependencies() {
	apt-get install --simulate -o Dir::State::status="$1" "${@:2}" |
		awk '$1 == "Inst" { print $2 }'
}

# unpack_packages FOLDER PACKAGE...
unpack_packages() {
	local tree=$1 debs=$1.debs deb

	rm -rf "$debs"
	mkdir -p "$debs" "$tree/usr/lib"
	ln -sfn usr/lib "$tree/lib"
	env -C "$debs" apt-get download -qq "${@:2}"
	for deb in "$debs"/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" |
			tar -x -C "$tree" --keep-directory-symlink --no-same-owner \
				--exclude=./usr/share/{doc,locale}
	done
	rm -r "$debs"
}
