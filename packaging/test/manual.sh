# Checks the links of the installed manual, for ../test.sh.
. packaging/links.sh

# The names that a page's headings go by in a link.
anchors() { sed -nE '/^#+ / { s/^#+ //; s/[^[:alnum:] _-]//g; s/ /-/g; s/.*/\L&/; p }' "$1"; }

# check_links FOLDER
check_links() {
    local page target anchor count=0 broken=0
    while read -r page target anchor; do
        count=$((count + 1))
        if [ ! -e "$1/$target" ] || { [ -n "$anchor" ] && ! grep -qxF "$anchor" <(anchors "$1/$target"); }; then
            echo "$page links to $target${anchor:+#$anchor}, which isn't there" >&2
            broken=$((broken + 1))
        fi
    done < <(links_under "$1")
    ((count > 0 && broken == 0)) || fail "$broken of $count links are broken in $1"
    echo "passed: $count links work in ${1#"$work"/}"
}

check_manuals() {
    mkdir -p "$work"/manual/{deb,rpm,tarball}
    dpkg-deb --extract "$deb" "$work/manual/deb"
    rpm2archive --nocompression - <"$rpm" | tar --extract --directory "$work/manual/rpm"
    tar --extract --file "$tarball" --strip-components 1 --directory "$work/manual/tarball"
    check_links "$work/manual/deb/usr/share/doc/conclave-server"
    check_links "$work/manual/rpm/usr/share/doc/conclave-server"
    check_links "$work/manual/tarball"
}
