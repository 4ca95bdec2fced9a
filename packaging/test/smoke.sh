# Unpacks each artifact of one architecture and has two people chat through its programs, under
# qemu if they aren't this machine's. ../test.sh runs this in a network namespace.
#
#   smoke.sh ARCH DEMO WORK DEB RPM TARBALL IMAGE
. packaging/lib.sh
. packaging/test/checks.sh
arch=$1 demo=$2 work=$3 deb=$4 rpm=$5 tarball=$6 image=$7
trap 'jobs -p | xargs -r kill' EXIT
ip link set lo up
emulator=()
[ "$arch" = "$(uname -m)" ] || emulator=("qemu-$arch" -L "/usr/$arch-linux-gnu")

# try FORMAT FOLDER_OF_THE_PROGRAMS
try() {
    local server ctl=("${emulator[@]}" "$work/$1/$2/conclavectl")
    grep -q SQLite "$(find "$work/$1" -name THIRD-PARTY)"
    cd "$work/$1"
    echo 'listen_address = "127.0.0.1"' >conclave.toml
    "${emulator[@]}" "$2/conclave-server" &
    server=$!
    await "${ctl[@]}" health
    says decrypts "$demo" 127.0.0.1:8080
    says '2 users, 1 group' "${ctl[@]}" status
    "${ctl[@]}" backup create copy.db
    kill $server
    wait $server
    says '2 users, 1 group' "${ctl[@]}" backup verify copy.db
    ok "the $1 for $arch"
}

mkdir "$work"/{deb,rpm,tarball,image}
[ "$(dpkg-deb --field "$deb" Architecture)" = "$(debian_arch "$arch")" ]
grep -E 'libc6 \(>= [0-9.]+\), libgcc-s1 \(' <<<"$(dpkg-deb --field "$deb" Depends)"
dpkg-deb --extract "$deb" "$work/deb"
try deb usr/bin

[ "$(rpm --query --queryformat '%{ARCH}' --package "$rpm")" = "$arch" ]
rpm2archive - <"$rpm" | tar --extract --gzip --directory "$work/rpm"
try rpm usr/bin

tar --extract --file "$tarball" --strip-components 1 --directory "$work/tarball"
try tarball .

from_image() { tar --extract --to-stdout --file "$image" "$1"; }
manifest=$(from_image manifest.json)
[ "$(from_image "$(jq -r '.[0].Config' <<<"$manifest")" | jq -r .architecture)" = "$(debian_arch "$arch")" ]
from_image "$(jq -r '.[0].Layers[0]' <<<"$manifest")" | tar --extract --gzip --directory "$work/image"
try image usr/bin
