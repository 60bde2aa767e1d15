#!/bin/bash
# Opens the demo's database. The server runs until psql ends.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
use_postgres "$pg" release
[[ -d $copy/demo && -x $target/demo/bsi-bench ]] || scripts/demo.sh

# Ctrl-C is for psql, which sets its own handler, and must not end the server's owner.
trap '' INT
BSI_PG_CONFIG=$pg_config exec "$target/demo/bsi-bench" psql "$copy/demo"
