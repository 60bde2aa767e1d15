#!/bin/bash
# Builds the extension, installs it in a private copy of PostgreSQL, and prints the path of that
# copy's pg_config.
source "$(dirname "$0")/lib/all.sh"

(($# == 2)) || die "usage: scripts/stage.sh <15|16|17|18|asserting> <dev|release>"
use_postgres "${1/#asserting/$debian_pg}" "$2"
need_build_tools
cargo pgrx install --pg-config "$pg_config" --profile "$2" "${pg_features[@]}" >&2
if [[ $1 == asserting ]]; then stage_asserting "$pg_config"; else echo "$pg_config"; fi
