#!/usr/bin/env bash
# The licence check must be able to say no.
set -euo pipefail
cd "$(dirname "$0")/../.."
. packaging/lib.sh
. packaging/licences.sh

for licence in MIT MIT/Apache-2.0 'GPL-2.0-only OR MIT' 'Apache-2.0 WITH LLVM-exception' \
    '(MIT OR GPL-3.0-only) AND ISC' 'MIT OR ISC AND GPL-3.0-only'; do
    accepted "$licence" || fail "'$licence' is refused"
done
for licence in '' AGPL-3.0-only MIT-Festival 'MIT AND GPL-2.0-only' '(MIT OR ISC) AND GPL-3.0-only' \
    'GPL-2.0-only WITH Classpath-exception-2.0'; do
    ! accepted "$licence" || fail "'$licence' is accepted"
done
