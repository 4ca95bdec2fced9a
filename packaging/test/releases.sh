# The packages of earlier releases, for ../test.sh to upgrade from.

earlier_releases=(37c4171 19f5895)

# build_release COMMIT: leaves that release's packages in $cache/releases/COMMIT. Its own script
# makes them, but from programs that are built once and unoptimised, which takes a fifth of the time.
build_release() (
    local packages=$cache/releases/$1 tree=$cache/releases/tree built=$cache/target folder
    [ ! -d "$packages" ] || return 0
    git cat-file -e "$1" || fail "this needs a clone with the whole history, back to $1"
    rm -rf "$tree" "$packages.new"
    mkdir -p "$tree"
    # Without --touch, cargo would take what it built for the other release as up to date.
    git archive "$1" | tar --extract --touch --directory "$tree"
    SOURCE_DATE_EPOCH=$(git log -1 --format=%ct "$1")
    cd "$tree" || exit
    export CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0
    env -u SOURCE_DATE_EPOCH cargo build --locked --target-dir "$built"
    # These are all the places where either script looks for what it has just built.
    for folder in debug package-{bin,static}/"$(rustc --print host-tuple)"/release; do
        mkdir -p "target/$folder"
        for program in conclave-server conclavectl; do
            strip -o "target/$folder/$program" "$built/debug/$program"
        done
    done
    sed -i -E 's/\bcargo build /true /' packaging/build.sh
    export SOURCE_DATE_EPOCH
    DEBFULLNAME=Test DEBEMAIL=test@example.org PROFILE=dev DIST=$packages.new packaging/build.sh
    mv "$packages.new" "$packages"
    rm -rf "$tree"
)
