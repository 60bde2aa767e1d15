#!/bin/bash
# Runs the lint and every test on one version of PostgreSQL.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
scripts/lint.sh
need_build_tools

say "testing the crates that need no server (about 2 minutes the first time)"
cargo test --workspace --exclude bsi --exclude bsi-tests --exclude bsi-cluster

say "testing inside a backend of PostgreSQL $pg (about 2 minutes the first time)"
scripts/backend-test.sh "$pg"

ONLY="" scripts/server-test.sh
