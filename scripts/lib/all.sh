# shellcheck shell=bash
# What every script sources.

source "$(dirname "${BASH_SOURCE[0]}")/places.sh"
source scripts/lib/tools.sh
source scripts/lib/postgres.sh
