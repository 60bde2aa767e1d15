#!/bin/bash
# Loads generated products into a private server, and shows three queries.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
use_postgres "$pg" release
need_build_tools

# The client is built beside the extension, whose build leaves a core idle at times.
cargo build --locked --quiet --profile demo -p bsi-bench &
client=$!
trap 'kill "$client" 2>/dev/null' EXIT
BSI_PG_CONFIG=$(scripts/stage.sh "$pg" release)
wait "$client"
BSI_PG_CONFIG=$BSI_PG_CONFIG exec "$target/demo/bsi-bench" demo "$copy/demo"
