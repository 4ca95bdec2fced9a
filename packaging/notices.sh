#!/usr/bin/env bash
# Prints the THIRD-PARTY file: whose code is in our programs, and on what terms.
#
#   notices.sh TARGET PART...
#
# The parts are rust for any build, glibc for a static one, and roots for the image's certificates.
set -euo pipefail
cd "$(dirname "$0")/.."
. packaging/lib.sh
export LC_ALL=C
command -v jq >/dev/null || fail "install jq first"
[ $# -ge 2 ] || fail "usage: $0 x86_64-unknown-linux-gnu rust [glibc] [roots]"
target=$1

heading() { printf '\n\n%s\n%s\n%s\n\n' "$rule" "$*" "$rule"; }
rule=$(printf '=%.0s' {1..80})

# Prints "NAME VERSION|LICENCE|FOLDER|AUTHORS" for each crate that is linked into a program.
# Macros, build scripts and the tests' crates are not.
linked_crates() {
    local linked
    linked=$(cargo tree --locked --target "$target" --edges normal,no-proc-macro --prefix none --format '{p}')
    cargo metadata --locked --format-version 1 --filter-platform "$target" | jq -r --arg linked "$linked" '
        ($linked | split("\n") | map(rtrimstr(" (*)"))) as $linked
        | .packages[] | select(.source and ("\(.name) v\(.version)" | IN($linked[])))
        | ["\(.name) \(.version)", .license, (.manifest_path | rtrimstr("/Cargo.toml")), (.authors | join(", "))]
        | join("|")' | sort
}

# standard_text EXPRESSION FOLDER: a file to stand in for the text that a crate's author left out.
standard_text() {
    case $1 in
    *AND*) ;;
    *MIT*) echo packaging/MIT.txt ;;
    *Apache-2.0*) compgen -G "${2%/*}/anyhow*/LICENSE-APACHE" | sed -n 1p ;;
    esac
}

# Each text is printed once, under the names of all the crates that have it.
print_crates() {
    local crates crate licence folder authors file files sum order=()
    local -A users texts
    crates=$(linked_crates)
    heading "Rust crates"
    echo "Each is unchanged, and its source is in Rust's public registry under this name and version."
    echo
    while IFS='|' read -r crate licence folder authors; do
        [[ $crate != "libsqlite3-sys "* || ${SQLITE:-} == system ]] || licence+=", with SQLite, which is in the public domain"
        readarray -t files < <(find "$folder" -type f -iregex '.*/\(\(un\)?licen[cs]e\|copying\|copyright\|notice\)[^/]*' \
            -not -name '*.rs' -not -path '*/sqlcipher/*' -not -path "$folder/tests/*" | sort)
        if [ ${#files[@]} = 0 ]; then
            files=("$(standard_text "$licence" "$folder")")
            [ -f "${files[0]}" ] || fail "$crate comes with no text of its licence, '$licence'"
            licence+=", copyright ${authors:-its authors}"
        fi
        echo "$crate: $licence"
        for file in "${files[@]}"; do
            sum=$(tr -d '[:space:]' <"$file" | sha256sum)
            [ -n "${texts[$sum]:-}" ] || { texts[$sum]=$file && order+=("$sum"); }
            users[$sum]+="${users[$sum]:+, }$crate"
        done
    done <<<"$crates"
    for sum in "${order[@]}"; do
        heading "$(fmt -w 80 <<<"For ${users[$sum]}")"
        tr -d '\r' <"${texts[$sum]}"
    done
}

# The toolchain's own account covers what the library takes from other projects.
print_standard_library() {
    local rustc=${RUSTC:-rustc} account package
    heading "The standard library of $("$rustc" --version)"
    account=$("$rustc" --print sysroot)/share/doc/rust/COPYRIGHT-library.html
    if [ -f "$account" ]; then
        sed -e 's/<[^>]*>//g; s/^ *//; s/&#34;/"/g; s/&#39;/'\''/g; s/&#60;/</g; s/&#62;/>/g; s/&#38;/\&/g' \
            "$account" | tr -d '\r' | cat --squeeze-blank
    elif package=$(dpkg-query --search "$(command -v "$rustc")" 2>/dev/null); then
        cat "/usr/share/doc/${package%%:*}/copyright"
    else
        printf 'Copyright The Rust Project Contributors. It is MIT OR Apache-2.0, and its tables are Unicode-3.0.\n\n'
        cat packaging/MIT.txt
    fi
}

# print_debian_package TITLE PACKAGE LICENCE...
print_debian_package() {
    local licence source
    # A cross-compiler's library names its real source in Built-Using.
    source=$(dpkg-query --show --showformat '${source:Package} ${source:Version}; ${Built-Using}\n' "$2" |
        sed 's/; $//; s/;/, built from/' | sort -u)
    heading "$1"
    echo "This is unchanged from Debian, whose source package is $source."
    echo
    cat "/usr/share/doc/$2/copyright"
    for licence in "${@:3}"; do cat "/usr/share/common-licenses/$licence"; done
}

for part in "${@:2}"; do
    case $part in
    rust)
        echo "conclave-server and conclavectl contain the following work of others."
        print_crates
        print_standard_library
        ;;
    glibc)
        print_debian_package "The GNU C Library" "${LIBC_PACKAGE:-libc6}" LGPL-2.1
        echo
        echo "To link the programs with another version of this library, build them from their"
        echo "source code, as the manual's page on packaging describes."
        ;;
    roots) print_debian_package "Mozilla's root certificates" ca-certificates MPL-2.0 ;;
    *) fail "there are no notices for '$part'" ;;
    esac
done
