# shellcheck shell=bash
# What every script sources. It leaves the shell in the checkout's root.

set -euo pipefail
shopt -s inherit_errexit
umask 022
cd -P "$(dirname "${BASH_SOURCE[0]}")/../.."

source scripts/lib/places.sh
source scripts/lib/tools.sh
source scripts/lib/postgres.sh
source scripts/lib/source.sh
source scripts/lib/released.sh
