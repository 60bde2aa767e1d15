#!/bin/bash
# Checks the formatting and lints of all Rust and shell code.
source "$(dirname "$0")/lib/all.sh"

use_postgres "${PG:-$debian_pg}" dev
need_build_tools
need_packages shellcheck
if ! cargo clippy --version &>/dev/null; then
    say "installing clippy"
    rustup component add clippy
fi

say "linting (about 3 minutes the first time)"
shellcheck .ci/run scripts/*.sh scripts/lib/*.sh
cargo fmt --all --check
cargo fmt --manifest-path fuzz/Cargo.toml --check
cargo clippy --locked --workspace --exclude bsi --all-targets -- -D warnings
# The same features as in `cargo pgrx test`, so that the two share pgrx's bindings.
cargo clippy --locked --all-targets "${pg_features[@]}" --features pg_test -- -D warnings
cargo clippy --manifest-path fuzz/Cargo.toml --target-dir "$target" --all-targets -- -D warnings
