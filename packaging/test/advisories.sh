#!/usr/bin/env bash
# The advisory check tells a clean result from a finding, and both from not having run.
cd "$(dirname "$0")/../.." || exit
. packaging/test/checks.sh
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# database CRATE: makes one in which every version of that crate is vulnerable.
database() {
    mkdir -p "$work/$1/crates/$1"
    printf '%s\n' '```toml' '[advisory]' 'id = "RUSTSEC-2000-0001"' "package = \"$1\"" 'date = "2000-01-01"' \
        '[versions]' 'patched = []' '```' '# Made up for a test' >"$work/$1/crates/$1/RUSTSEC-2000-0001.md"
    git -C "$work/$1" init --quiet
    git -C "$work/$1" add .
    git -C "$work/$1" -c user.name=Test -c user.email=test@example.org commit --quiet --message Test
    echo "$work/$1"
}

# ends DATABASE STATUS TEXT
ends() {
    local status=0
    ADVISORY_DB=$1 no_proxy='*' packaging/advisories.sh >"$work/said" 2>&1 || status=$?
    says "$3" cat "$work/said"
    [ $status = "$2" ]
}

ends "$(database not-one-of-ours)" 0 'advisories ok'
ends "$(database rustls)" 1 RUSTSEC-2000-0001
ends http://127.0.0.1:1/advisories 3 'did not run'
ok the advisory check passes, fails, and says when it did not run
