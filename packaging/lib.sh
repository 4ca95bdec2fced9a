# Shared by the scripts beside it, which run from the repository's root.

fail() {
    echo "error: $*" >&2
    exit 1
}

# need COMMAND:PACKAGE...: installs the Debian packages whose commands are missing, or names them.
need() {
    local pair missing=()
    for pair; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        fail "install these first (by their Debian names): ${missing[*]}"
    fi
    # One unreachable source doesn't matter if the others have the packages.
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}
