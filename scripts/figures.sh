#!/bin/bash
# Rewrites the generated parts of the docs from the results of `make bench`.
source "$(dirname "$0")/lib/all.sh"

need_rust
cargo run --profile demo -p bsi-bench -- render "$target/bench"
