#!/bin/bash
# Runs `cargo pgrx test` on a private copy of PostgreSQL, as root too.
source "$(dirname "$0")/lib/all.sh"

(($# >= 1)) || die "usage: scripts/backend-test.sh <15|16|17|18> [test name]"
use_postgres "$1" dev
need_cargo_pgrx

data=$(mktemp -d)
trap 'rm -rf "$data"' EXIT
options=(--pgdata "$data")
if ((EUID == 0)); then
    need_packages sudo
    if id postgres &>/dev/null; then account=postgres; else account=nobody; fi
    chown "$account" "$data"
    options+=(--runas "$account")
fi
cargo pgrx test "pg$1" "${options[@]}" "${pg_features[@]}" "${@:2}"
