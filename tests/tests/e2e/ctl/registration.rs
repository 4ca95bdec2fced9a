use conclave_tests::Site;
use futures_util::future::join_all;

fn token(site: &Site, line: &str) -> String {
    site.json(line)["token"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn an_override_acts_at_once_outlasts_a_restart_and_can_be_reset() {
    let mut site = Site::spawn("");
    site.ctl("token create").exits(0, "tokens are not checked");
    let token = token(&site, "token create");
    site.json("registration closed");
    site.restart();
    site.try_register("ann", &token).await.is(403);
    site.ctl("registration").says("closed, by an override (the config says open)");

    site.json("registration token-only");
    site.try_register("ann", "").await.is(403);
    site.try_register("ann", &token).await.is(201);
    assert_eq!(site.ctl("token list").stderr, "");
    assert_eq!(site.json("registration open")["source"], "override");
    assert_eq!(site.json("registration reset")["source"], "config");
    site.try_register("bob", "").await.is(201);
}

#[tokio::test]
async fn a_use_counts_only_for_a_registration_that_succeeds() {
    let site = Site::spawn("registration_enabled = false");
    assert_eq!(site.json("registration show")["mode"], "closed");
    let token = token(&site, "token create --uses 2 --label friends");
    assert_eq!(site.json("registration show")["mode"], "token-only");
    site.try_register("ann", &token).await.is(201);
    site.try_register("ann", &token).await.is(409);
    site.try_register("no good", &token).await.is(400);

    let rush = join_all(["bob", "cy", "dee"].map(|name| site.try_register(name, &token))).await;
    assert_eq!(rush.iter().filter(|reply| reply.status == 201).count(), 1);
    assert_eq!(site.column("token list", "state"), ["used-up"]);
    assert_eq!(site.column("token list --active", "id"), [0; 0]);

    let everything =
        [site.ctl("token list --json").ok(), site.ctl("audit").ok(), site.stderr()].concat();
    let files = ["data/conclave.db", "data/conclave.db-wal"]
        .map(|name| std::fs::read(site.path(name)).unwrap());
    assert!(
        !everything.contains(&token) && !String::from_utf8_lossy(&files.concat()).contains(&token)
    );
}

#[tokio::test]
async fn a_token_expires_and_a_bare_m_is_refused() {
    let site = Site::embed("registration_enabled = false");
    site.ctl("token create --expires 5m").exits(2, "minutes or months");
    site.ctl("token create --uses 0").exits(2, "--uses");
    let token = token(&site, "token create --expires 30min");
    site.try_register("ann", &token).await.is(201);
    site.advance(1800);
    site.try_register("bob", &token).await.is(403);
    assert_eq!(site.column("token list", "state"), ["expired"]);
}

#[tokio::test]
async fn the_config_files_token_stays_revoked_until_it_changes() {
    let mut site = Site::spawn("registration_enabled = false\nregistration_token = 'first'");
    site.try_register("ann", "first").await.is(201);
    assert_eq!(site.column("token list", "uses"), [1]);
    site.ctl("token revoke 7 --yes").exits(1, "there is no token 7");
    assert_eq!(site.json("token revoke 0")["state"], "revoked");
    site.restart();
    site.try_register("bob", "first").await.is(403);

    site.configure("registration_enabled = false\nregistration_token = 'second'");
    site.json("reload");
    site.try_register("bob", "second").await.is(201);

    let (old, new) = (token(&site, "token create"), token(&site, "token rotate"));
    assert_eq!(site.column("token list", "state"), ["revoked", "revoked", "active"]);
    site.try_register("cy", "second").await.is(403);
    site.try_register("cy", &old).await.is(403);
    site.try_register("cy", &new).await.is(201);
}
