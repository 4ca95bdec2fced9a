# The licences that a crate in our programs may have: those that ask for a notice and no more, and
# the MPL, which also asks that we say where the crate's own source is.
accepted_licences=(0BSD Apache-2.0 BSD-1-Clause BSD-2-Clause BSD-3-Clause BSL-1.0 CC0-1.0
    CDLA-Permissive-2.0 ISC MIT MIT-0 MPL-2.0 Unicode-3.0 Unlicense Zlib)

# accepted EXPRESSION: whether those are enough to satisfy an SPDX expression.
accepted() {
    local word words formula=
    # An exception only adds permissions, and a slash is the old way to write OR.
    read -ra words < <(sed -E 's/ WITH [^ )]+//g; s|/| OR |g; s/[()]/ & /g' <<<"$1")
    for word in "${words[@]}"; do
        case $word in
        OR) formula+=' ||' ;;
        AND) formula+=' &&' ;;
        '(' | ')') formula+=$word ;;
        *) if [[ " ${accepted_licences[*]} " == *" $word "* ]]; then formula+=' 1'; else formula+=' 0'; fi ;;
        esac
    done
    ((${formula:-0}))
}

# standard_text EXPRESSION: a file to stand in for the text that a crate's author left out.
standard_text() {
    case $1 in
    *AND*) ;;
    *Apache-2.0*) echo /usr/share/common-licenses/Apache-2.0 ;;
    *MIT*) echo packaging/MIT.txt ;;
    esac
}
