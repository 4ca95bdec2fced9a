use bytes::Bytes;
use conclave_proto::v1::*;
use conclave_tests::{TestServer, User, key_package};

async fn claimed(user: &User, owner: &User) -> Bytes {
    user.claim(owner).await.ok::<GetKeyPackageResponse>().key_package_data
}

#[tokio::test]
async fn regular_packages_go_once_in_order_and_the_last_resort_stays() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    bob.claim(&ann).await.is(404);
    ann.upload(&["last 1", "a", "b"]).await;
    ann.post(
        "key-packages",
        UploadKeyPackageRequest { key_package_data: key_package("c"), ..Default::default() },
    )
    .await
    .is(200);
    ann.upload(&["last 2"]).await;
    for tag in ["a", "b", "c", "last 2", "last 2"] {
        assert_eq!(claimed(&bob, &ann).await, key_package(tag));
    }
    ann.post("reset-account", ()).await.is(200);
    bob.claim(&ann).await.is(404);
}

#[tokio::test]
async fn only_the_newest_ten_are_kept() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    ann.upload(&["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10"]).await;
    ann.upload(&["11"]).await;
    assert_eq!(server.column("key-packages", "regular"), [10]);
    assert_eq!(claimed(&ann, &ann).await, key_package("2"));
}

#[tokio::test]
async fn one_bad_entry_spoils_the_upload() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let upload = async |second: Bytes, fingerprint: &str| {
        let entries = [key_package(""), second]
            .map(|data| KeyPackageEntry { data, is_last_resort: false })
            .into();
        ann.post(
            "key-packages",
            UploadKeyPackageRequest {
                entries,
                signing_key_fingerprint: fingerprint.into(),
                ..Default::default()
            },
        )
        .await
    };
    ann.post("key-packages", ()).await.is(400);
    for bad in [&[][..], &[0, 1, 0], &[0, 2, 0, 5], &[0, 1, 0, 4]] {
        upload(bad.into(), "").await.refused(400, "invalid key package wire format");
    }
    upload(key_package(&"x".repeat(16_381)), "")
        .await
        .refused(400, "key package exceeds maximum size");
    upload(key_package(""), &"f".repeat(257)).await.is(400);
    ann.claim(&ann).await.is(404);

    let fingerprint = "Not Hex!".repeat(32);
    upload(key_package(&"x".repeat(16_380)), &fingerprint).await.is(200);
    upload(key_package(""), "").await.is(200);
    assert_eq!(ann.get("me").await.ok::<UserInfoResponse>().signing_key_fingerprint, fingerprint);
}

#[tokio::test]
async fn the_rate_limit_slides_and_covers_every_caller_and_route() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    ann.upload(&["last"]).await;
    bob.upload(&["last"]).await;
    let group = cy.create_group("g").await;
    let invite =
        async || cy.act(group, "invite", InviteToGroupRequest { user_ids: vec![ann.id] }).await;
    for _ in 0..4 {
        bob.claim(&ann).await.is(200);
    }
    server.advance(40);
    for _ in 0..6 {
        invite().await.is(200);
    }
    bob.claim(&ann).await.is(429);
    invite().await.is(429);
    ann.claim(&bob).await.is(200);

    server.advance(20);
    for _ in 0..4 {
        cy.claim(&ann).await.is(200);
    }
    cy.claim(&ann).await.is(429);
}

#[tokio::test]
async fn a_new_fingerprint_takes_the_older_packages_with_it() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let upload = async |tag, fingerprint: &str| {
        let request = UploadKeyPackageRequest {
            key_package_data: key_package(tag),
            signing_key_fingerprint: fingerprint.into(),
            ..Default::default()
        };
        ann.post("key-packages", request).await.is(200);
    };
    ann.upload(&["last"]).await;
    for (tag, fingerprint) in [("a", "old"), ("b", "new"), ("c", "new"), ("d", "")] {
        upload(tag, fingerprint).await;
    }
    for tag in ["b", "c", "d"] {
        let claimed = bob.claim(&ann).await.ok::<GetKeyPackageResponse>();
        assert_eq!(claimed.key_package_data, key_package(tag));
    }
    bob.claim(&ann).await.is(404);
}
