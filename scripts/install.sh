#!/bin/bash
# Builds the extension and installs it in the PostgreSQL that PG_CONFIG names, under DESTDIR.
source "$(dirname "$0")/lib/all.sh"

wanted=${PG_CONFIG:-${PG:+/usr/lib/postgresql/$PG/bin/}pg_config}
pg_config=$(command -v "$wanted") ||
    die "found no $wanted; install PostgreSQL, or run make install PG_CONFIG=/path/to/pg_config"
use_installed_postgres "$(realpath -s "$pg_config")"

build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
build_extension release "$build"

# put MODE DIR FILE... uses sudo only where it has to.
put() {
    local command=(install -v -D -m "$1" -t "${DESTDIR:-}$2" "${@:3}")
    if mkdir -p "${DESTDIR:-}$2" 2>/dev/null && [[ -w ${DESTDIR:-}$2 ]]; then
        "${command[@]}"
    else
        as_root "${command[@]}"
    fi
}
put 755 "$("$pg_config" --pkglibdir)" "$build/bsi.so"
put 644 "$("$pg_config" --sharedir)/extension" "$build"/bsi.control "$build"/bsi--*.sql
