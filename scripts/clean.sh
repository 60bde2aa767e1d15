#!/bin/bash
# Removes this checkout's builds and private servers. Downloads stay in the cache.
source "$(dirname "$0")/lib/all.sh"

servers=$(private_dir)
for pid_file in "$servers"/*/*/data/postmaster.pid; do
    if [[ -f $pid_file && -d /proc/$(head -n 1 "$pid_file") ]]; then
        die "a server is running in ${pid_file%/*}; end its make psql or make bench first"
    fi
done
say "removing target, fuzz/target and $servers"
rm -rf target fuzz/target "$servers"
