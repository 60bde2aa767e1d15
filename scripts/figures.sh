#!/bin/bash
# Rewrites the generated parts of the docs from the results of `make bench`: those of the workloads
# in ONLY, or of all that it has run.
source "$(dirname "$0")/lib/all.sh"

need_rust
cargo run --release -p bsi-bench -- render "$target/bench"
