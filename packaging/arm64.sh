# Sets cargo up to build for arm64 on x86-64. build.sh reads it.

need aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu qemu-aarch64:qemu-user \
    /usr/aarch64-linux-gnu/lib/libc.a:libc6-dev-arm64-cross
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export LIBC_PACKAGE=libc6-arm64-cross
export CARGO_BUILD_TARGET=$target EMULATOR='qemu-aarch64 -L /usr/aarch64-linux-gnu'
tool_prefix=aarch64-linux-gnu-
add_build_options nocheck

# unpack_arm64 PACKAGE[=VERSION]: prints a folder that holds Debian's arm64 build of it. Installing it
# would add an architecture to the whole machine.
unpack_arm64() (
    local folder=$cache/arm64/${1//[^[:alnum:].]/-} apt
    if [ ! -d "$folder" ]; then
        rm -rf "$folder.new"
        mkdir -p "$folder.new/lists/partial"
        cd "$folder.new" || exit
        apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o "Dir::State::Lists=$PWD/lists"
            -o Dir::State::status=/dev/null -o "Dir::Cache=$PWD" -o APT::Sandbox::User="$(id -un)")
        "${apt[@]}" update >&2 || true
        "${apt[@]}" download "$1" >&2 || fail "apt has no $1 for arm64"
        dpkg-deb --raw-extract ./*.deb root || exit
        mv root "$folder"
        rm -rf "$folder.new"
    fi
    echo "$folder"
)

# The cross compiler's copies of these would give the .deb dependencies that no arm64 machine has.
libc=$(unpack_arm64 libc6)
libgcc=$(unpack_arm64 libgcc-s1)
export SHLIBDEPS_OPTIONS="-S$libc -S$libgcc"

# Without `rustup target add aarch64-unknown-linux-gnu`, Debian's compiler does the work.
if [ ! -d "$(rustc --print target-libdir --target "$target")" ]; then
    need /usr/share/doc/rustc-web:rustc-web
    export RUSTC=/usr/bin/rustc
    sysroot=$(unpack_arm64 "libstd-rust-web-dev=$(dpkg-query --show --showformat '${Version}' rustc-web)")
    export RUSTFLAGS="${RUSTFLAGS:-} --sysroot $sysroot/usr"
fi
