# shellcheck shell=bash
# Where things live. Sourced by every script; leaves the shell in the checkout's root.

set -euo pipefail
shopt -s inherit_errexit
umask 022
cd -P "$(dirname "${BASH_SOURCE[0]}")/../.."

# Downloads and tools, shared by all of a user's checkouts.
# shellcheck disable=SC2034
cache=${XDG_CACHE_HOME:-$HOME/.cache}/bsi

say() { echo "bsi: $*" >&2; }

die() {
    say "$@"
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# The PostgreSQL version to use when none is named: the one that this Debian release ships.
default_pg() {
    if grep -qs '^13\.' /etc/debian_version; then echo 17; else echo 15; fi
}

# Prints this checkout's directory for private servers. It is outside the checkout because a server
# cannot run as root, and may not be able to enter a home directory.
private_dir() {
    local base=/var/tmp/bsi-$EUID checkout
    [[ -e $base ]] || mkdir "$base"
    if [[ $(stat -c '%u %A' "$base") != "$EUID d"????-??-? ]]; then
        die "$base must be a directory that you own and that nobody else can write to"
    fi
    checkout=$base/$(pwd -P | sha256sum | cut -c 1-12)
    mkdir -p "$checkout"
    echo "$checkout"
}
