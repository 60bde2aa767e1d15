#!/bin/bash
# Runs the server tests with their random workloads stretched over MINUTES.
source "$(dirname "$0")/lib/all.sh"

need_build_tools
BSI_PG_CONFIG=$(scripts/stage.sh "${PG:-$debian_pg}" dev)
export BSI_PG_CONFIG BSI_SOAK_MINUTES=${MINUTES:-${BSI_SOAK_MINUTES:-20}}
if [[ ${SEED:-} ]]; then export BSI_SEED=$SEED; fi
cargo test -p bsi-tests -- --nocapture
