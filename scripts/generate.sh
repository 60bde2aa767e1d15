#!/bin/bash
# Compares QUERIES generated queries with and without bsi indexes.
source "$(dirname "$0")/lib/all.sh"

need_build_tools
BSI_PG_CONFIG=$(scripts/stage.sh "${PG:-$debian_pg}" dev)
export BSI_PG_CONFIG BSI_QUERIES=${QUERIES:-100000} BSI_SEED=${SEED:-$RANDOM}
cargo test -p bsi-tests -- surroundings::
