# The container image, for ../build.sh. With no base image and nothing to run, it is one tar and
# three JSON documents, so building it takes no container engine, no root and no emulation.

image_user=65532

# blob MEDIA_TYPE: stores stdin in the image, and prints its descriptor.
blob() {
    local blobs=$stage/oci/blobs/sha256 digest
    mkdir -p "$blobs"
    digest=$(tee "$blobs/new" | sha256sum | cut -d' ' -f1)
    mv "$blobs/new" "$blobs/$digest"
    jq -n --arg type "$1" --arg digest "sha256:$digest" --argjson size "$(stat -c %s "$blobs/$digest")" \
        '{mediaType: $type, digest: $digest, size: $size}'
}

write_layer() {
    local root=$stage/image
    mkdir -p "$root"/{etc/{conclave,ssl/certs},tmp,usr/{bin,share/doc/conclave-server},var/lib}
    cp "${programs[@]/#/$stage/static/}" "$root/usr/bin/"
    install --mode 644 packaging/image/config.toml "$root/etc/conclave/"
    install --mode 644 LICENSE "$root/usr/share/doc/conclave-server/"
    packaging/notices.sh "$target" roots | cat "$stage/static/THIRD-PARTY" - \
        >"$root/usr/share/doc/conclave-server/THIRD-PARTY"
    # Not this machine's bundle, which also has whatever authorities its owner has added.
    cat /usr/share/ca-certificates/mozilla/*.crt >"$root/etc/ssl/certs/ca-certificates.crt"
    printf '%s\n' root:x:0:0::/:/sbin/nologin \
        "conclave:x:$image_user:$image_user::/var/lib/conclave:/sbin/nologin" >"$root/etc/passwd"
    printf '%s\n' root:x:0: "conclave:x:$image_user:" >"$root/etc/group"
    chmod 1777 "$root/tmp"
    archive "$root" --file "$1" etc tmp usr var
    # A new volume takes the owner and mode of this folder.
    mkdir --mode 700 "$root/var/lib/conclave"
    tar --append --file "$1" --directory "$root" --mtime="@$SOURCE_DATE_EPOCH" \
        --owner=$image_user --group=$image_user --numeric-owner var/lib/conclave
}

build_image() {
    local oci=$stage/oci name=localhost/conclave-server tags layer config manifest
    need /usr/share/ca-certificates/mozilla:ca-certificates
    write_layer "$stage/layer.tar"
    layer=$(gzip -n"$gzip_level" <"$stage/layer.tar" | blob application/vnd.docker.image.rootfs.diff.tar.gzip)
    config=$(jq --arg arch "$debian_arch" --arg version "$version" --arg user "$image_user:$image_user" \
        --arg layer "sha256:$(sha256sum <"$stage/layer.tar" | cut -d' ' -f1)" '
        (env.SOURCE_DATE_EPOCH | tonumber | todate) as $created
        | {$created, architecture: $arch, os: "linux", history: [{$created}],
           config: (.User = $user | .Labels["org.opencontainers.image.version"] = $version),
           rootfs: {type: "layers", diff_ids: [$layer]}}' packaging/image/runtime.json |
        blob application/vnd.docker.container.image.v1+json)
    # Under OCI's own media types, podman ignores the health check.
    local type=application/vnd.docker.distribution.manifest.v2+json
    manifest=$(jq -n --arg type $type --argjson config "$config" --argjson layer "$layer" \
        '{schemaVersion: 2, mediaType: $type, $config, layers: [$layer]}' | blob $type)

    echo '{"imageLayoutVersion": "1.0.0"}' >"$oci/oci-layout"
    # The compose file names the last tag. The first stays on this image when a newer one is loaded.
    tags="[\"$name:$version\", \"$name:latest\"]"
    jq --argjson tags "$tags" '{schemaVersion: 2, manifests: [$tags[] as $tag | .annotations =
        {"org.opencontainers.image.ref.name": $tag, "io.containerd.image.name": $tag}]}' \
        <<<"$manifest" >"$oci/index.json"
    # This is the index that `docker load` reads.
    jq -n --argjson tags "$tags" --argjson config "$config" --argjson layer "$layer" '
        def path: "blobs/" + (.digest | sub(":"; "/"));
        [{Config: ($config | path), RepoTags: $tags, Layers: [$layer | path]}]' >"$oci/manifest.json"
    archive "$oci" blobs index.json manifest.json oci-layout >"$dist/conclave-server-$version-$arch.oci.tar"
}
