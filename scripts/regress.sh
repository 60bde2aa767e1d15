#!/bin/bash
# Runs PostgreSQL's own regression suites, with a bsi index on every table, on a server built with
# assertions. SUITES names them: core, or modules of contrib.
source "$(dirname "$0")/lib/all.sh"

need_build_tools
BSI_PG_SOURCE=$(need_postgres_source)
BSI_PG_CONFIG=$(scripts/stage.sh asserting dev)
export BSI_PG_SOURCE BSI_PG_CONFIG BSI_SUITES=${SUITES:-core,intarray}
cargo test -p bsi-tests -- --ignored regress::
