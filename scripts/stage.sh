#!/bin/bash
# Builds the extension, installs it in a private copy of PostgreSQL, and prints the path of that
# copy's pg_config.
source "$(dirname "$0")/lib/all.sh"

(($# == 2)) || die "usage: scripts/stage.sh <15|16|17|18|asserting> <dev|release>"
use_postgres "${1/#asserting/$debian_pg}" "$2"
files=$(mktemp -d)
trap 'rm -rf "$files"' EXIT
build_extension "$2" "$files"
put_extension "$pg_config" "$files/bsi.so" "$files"
if [[ $1 == asserting ]]; then stage_asserting "$pg_config"; else echo "$pg_config"; fi
