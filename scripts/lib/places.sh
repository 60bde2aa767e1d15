# shellcheck shell=bash disable=SC2034
# Where things live, and how the scripts speak.

# Downloads and tools, shared by all of a user's checkouts.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/bsi

target=${CARGO_TARGET_DIR:-$PWD/target}

say() { echo "bsi: $*" >&2; }

die() {
    say "$@"
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# The PostgreSQL version that this Debian release ships, which is the default.
if grep -qs '^13\.' /etc/debian_version; then debian_pg=17; else debian_pg=15; fi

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
