#!/bin/bash
# Runs each fuzz target, or those in ONLY, for MINUTES.
source "$(dirname "$0")/lib/all.sh"

minutes=${MINUTES:-1}
[[ $minutes =~ ^[1-9][0-9]*$ ]] || die "MINUTES must be a whole number above 0, not '$minutes'"
need_packages build-essential
need_rust
PATH=$PATH:$cache/cargo-fuzz/bin
if ! cargo fuzz --version &>/dev/null; then
    say "installing cargo-fuzz in $cache"
    cargo install --locked --debug cargo-fuzz --root "$cache/cargo-fuzz"
fi

names=${ONLY:-$(cargo fuzz list)}
for name in ${names//,/ }; do
    # Sanitizers need a nightly compiler.
    cargo fuzz run --sanitizer none "$name" -- -max_total_time=$((minutes * 60))
done
