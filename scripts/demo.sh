#!/bin/bash
# Loads generated products into a private server, and shows three queries.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
need_build_tools
BSI_PG_CONFIG=$(scripts/stage.sh "$pg" release)
export BSI_PG_CONFIG
cargo run --release -p bsi-bench -- demo "$(private_dir)/$pg-release/demo"
