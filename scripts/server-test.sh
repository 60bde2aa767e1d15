#!/bin/bash
# Runs the tests that start their own servers, or those whose names contain a word of ONLY.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
need_build_tools
if [[ $pg == 18 ]]; then
    BSI_OLD_PG_CONFIG=$(scripts/stage.sh "$debian_pg" dev)
    export BSI_OLD_PG_CONFIG
fi
BSI_RELEASED_PG_CONFIG=$(stage_releases "${pg/#asserting/$debian_pg}")
BSI_PG_CONFIG=$(scripts/stage.sh "$pg" dev)
export BSI_PG_CONFIG BSI_RELEASED_PG_CONFIG
if [[ ${MINUTES:-} ]]; then export BSI_SOAK_MINUTES=$MINUTES; fi
if [[ ${SEED:-} ]]; then export BSI_SEED=$SEED; fi
IFS=, read -ra only <<<"${ONLY:-}"

say "testing against servers of $("$BSI_PG_CONFIG" --version), in ${BSI_PG_CONFIG%/bin/*}" \
    "(about 4 minutes for all)"
cargo test -p bsi-tests -p bsi-cluster -- "${only[@]}"
