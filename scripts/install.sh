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

# put MODE DIR FILE... uses sudo only where it has to. It renames each file into place, so that a running
# server keeps the library that it has mapped, and never loads one that is half written.
put() {
    local mode=$1 dir=${DESTDIR:-}$2 run=as_root file name
    if mkdir -p "$dir" 2>/dev/null && [[ -w $dir ]]; then run="command"; fi
    for file in "${@:3}"; do
        name=${file##*/}
        "$run" install -D -m "$mode" "$file" "$dir/.$name.new"
        "$run" mv -fT "$dir/.$name.new" "$dir/$name"
        echo "installed $dir/$name"
    done
}
# The control file comes last, since it offers the new version.
put 755 "$("$pg_config" --pkglibdir)" "$build/bsi.so"
put 644 "$("$pg_config" --sharedir)/extension" "$build"/bsi--*.sql "$build"/bsi.control
