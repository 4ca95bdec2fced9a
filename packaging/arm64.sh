# Sets cargo up to build for arm64 on x86-64. build.sh reads it.

need aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu qemu-aarch64:qemu-user \
    /usr/aarch64-linux-gnu/lib/libc.a:libc6-dev-arm64-cross
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export LIBC_PACKAGE=libc6-arm64-cross
export CARGO_BUILD_TARGET=$target EMULATOR='qemu-aarch64 -L /usr/aarch64-linux-gnu'
tool_prefix=aarch64-linux-gnu-
DEB_BUILD_OPTIONS+=' nocheck'

# Without `rustup target add aarch64-unknown-linux-gnu`, Debian's compiler does the work. Its arm64
# library is only unpacked: installing it would add an architecture to the whole machine.
if [ ! -d "$(rustc --print target-libdir --target "$target")" ]; then
    need /usr/share/doc/rustc-web:rustc-web
    export RUSTC=/usr/bin/rustc
    rust_version=$(dpkg-query --show --showformat '${Version}' rustc-web)
    sysroot=$cache/rust-arm64-$rust_version
    if [ ! -d "$sysroot" ]; then
        rm -rf "$sysroot.new"
        mkdir -p "$sysroot.new/lists/partial"
        (
            cd "$sysroot.new" || exit
            apt=(apt-get -qq -o APT::Architectures::=arm64 -o "Dir::State::Lists=$PWD/lists"
                -o "Dir::Cache=$PWD" -o APT::Sandbox::User="$(id -un)")
            "${apt[@]}" update || true
            "${apt[@]}" download "libstd-rust-web-dev:arm64=$rust_version"
            dpkg-deb --extract ./*.deb .
            rm -rf lists ./*.deb ./*.bin
        )
        mv "$sysroot.new" "$sysroot"
    fi
    export RUSTFLAGS="${RUSTFLAGS:-} --sysroot $sysroot/usr"
fi
