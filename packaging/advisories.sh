#!/usr/bin/env bash
# Checks the crates in our programs against the published security advisories. It exits with 1 if one
# applies, and with 3 if the advisories can't be had.
#
#   ADVISORY_DB   the URL or path of a git repository that holds them [RustSec's]
set -euo pipefail
cd "$(dirname "$0")/.."
. packaging/lib.sh
need git:git
need_cargo_deny
database=${ADVISORY_DB:-https://github.com/RustSec/advisory-db}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

did_not_run() {
    echo "The advisory check did not run: $1. Set ADVISORY_DB to a copy that this machine can reach." >&2
    exit 3
}

# When cargo-deny can't fetch them, it neither says why nor exits otherwise than for a finding.
GIT_TERMINAL_PROMPT=0 timeout 120 git clone --quiet --no-local --depth 1 -- "$database" "$work/db" ||
    did_not_run "$database can't be fetched"
compgen -G "$work/db/crates/*/*.md" >/dev/null || did_not_run "$database holds no advisories"

# It wants a domain in the URL, which git ignores for a file.
cat deny.toml - >"$work/deny.toml" <<END
db-path = "$work/cache"
db-urls = ["file://local.invalid$work/db"]
git-fetch-with-cli = true
END
cargo deny --locked check --config "$work/deny.toml" advisories || exit 1
