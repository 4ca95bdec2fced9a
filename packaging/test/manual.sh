# Checks the links of the installed manual, for ../test.sh.
. packaging/links.sh

check_manuals() {
    mkdir -p "$work"/manual/{deb,rpm,tarball}
    dpkg-deb --extract "$deb" "$work/manual/deb"
    rpm2archive --nocompression - <"$rpm" | tar --extract --directory "$work/manual/rpm"
    tar --extract --file "$tarball" --strip-components 1 --directory "$work/manual/tarball"
    check_links "$work/manual/deb/usr/share/doc/conclave-server"
    check_links "$work/manual/rpm/usr/share/doc/conclave-server"
    check_links "$work/manual/tarball"
}
