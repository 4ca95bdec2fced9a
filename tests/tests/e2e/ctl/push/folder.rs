//! Pushing to a folder, and all that doesn't depend on the kind of store.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use conclave_tests::Site;

use super::{ctl, new_key, run, site_of};
use crate::ctl::conventions::on_terminal;
use crate::ctl::diagnosis;

const DAY: u64 = 86_400;

/// Makes the site's folder `off`, and returns its URL.
fn folder(site: &Site) -> String {
    fs::create_dir_all(site.path("off")).unwrap();
    format!("file://{}", site.path("off").display())
}

fn shell(site: &Site, script: &str) -> String {
    run(Command::new("sh").args(["-ec", script]).current_dir(site.path(""))).ok()
}

#[tokio::test]
async fn a_push_is_one_encrypted_file_that_each_of_its_keys_opens() {
    let site = Site::spawn("");
    site.user("telltale").await;
    let (url, [one, two]) = (folder(&site), ["one", "two"].map(|name| new_key(&site, name)));
    fs::write(site.path("keys.txt"), format!("# Bob's\n\n{two}\n")).unwrap();
    let pushed = site.json(&format!("backup push {url} --encrypt-to {one} --encrypt-to keys.txt"));

    let [name] = &site.list("off")[..] else { panic!("{:?}", site.list("off")) };
    assert!(name.ends_with(".db.age") && pushed["url"] == format!("{url}/{name}"));
    let stored = fs::read(site.path("off").join(name)).unwrap();
    assert!(!stored.windows(8).any(|bytes| bytes == b"telltale"));
    assert_eq!(site.column("audit", "action")[0], "backup push");

    let bare = Site::new("");
    assert_eq!(bare.column(&format!("backup list {url}"), "bytes"), [stored.len()]);
    let file = site.path("off").join(name).display().to_string();
    for (source, key) in [(&url, "one"), (&format!("{url}/{name}"), "two"), (&file, "one")] {
        let key = site.path(&format!("{key}.key"));
        assert_eq!(key.metadata().unwrap().permissions().mode() & 0o077, 0);
        let verified = bare.json(&format!("backup verify {source} --identity {}", key.display()));
        assert_eq!((&verified["sha256"], &verified["users"]), (&pushed["sha256"], &1.into()));
    }
    site.ctl("backup keygen one.key").exits(1, "name a new file");
}

#[test]
fn a_push_needs_a_public_key_or_the_word_and_never_shows_a_secret() {
    let site = Site::spawn("");
    let (url, key) = (folder(&site), new_key(&site, "my"));
    let secret =
        fs::read_to_string(site.path("my.key")).unwrap().lines().last().unwrap().to_owned();
    for (line, code, words) in [
        (format!("push {url}"), 2, "--unencrypted"),
        (format!("push {url} --unencrypted --encrypt-to {key}"), 2, "cannot be used with"),
        (format!("push {url} --unencrypted --keep 0"), 2, "--keep"),
        (format!("push {url} --encrypt-to {}", &key[..30]), 1, "no usable key"),
        (format!("push {url} --encrypt-to my.key"), 1, "was given a secret key"),
        (format!("push {url} --encrypt-to {secret}"), 1, "was given a secret key"),
        (format!("push {url}/usb --encrypt-to {key}"), 1, "create it, or mount its disk"),
        (format!("push s3://me:{secret}@127.0.0.1/b --unencrypted"), 2, "AWS_ACCESS_KEY_ID"),
        (format!("verify {url} --identity {secret}"), 1, "takes a key's file"),
        (format!("verify {url} --identity conclave.toml"), 1, "holds no secret key"),
        (format!("verify {url}"), 1, "there is no backup in"),
    ] {
        let ran = site.ctl(&format!("backup {line}"));
        ran.exits(code, words);
        assert!(!ran.stderr.contains(&secret) && !site.ctl("doctor").stdout.contains(&secret));
    }
    assert_eq!(site.list("off"), [""; 0]);
    site.ctl(&format!("backup push {url} --unencrypted")).says("not encrypted");
    site.ctl(&format!("backup verify {url}")).says(".db is a sound backup");
    assert_eq!(diagnosis(&site, "pushes"), "ok", "the mistyped folder is forgotten");
}

#[test]
fn keep_deletes_only_this_databases_older_pushes_and_only_after_a_good_one() {
    let (site, other) = (Site::spawn(""), Site::spawn(""));
    let (url, key) = (folder(&site), new_key(&site, "my"));
    let push = |site: &Site, keep| {
        let pushed = site.json(&format!("backup push {url} --encrypt-to {key} --keep {keep}"));
        pushed["url"].as_str().unwrap().rsplit('/').next().unwrap().to_owned()
    };
    let (theirs, first, second) = (push(&other, 1), push(&site, 2), push(&site, 2));
    let mut expected = vec![theirs, second, format!("{first}.keep"), "notes.txt".into()];
    for name in &expected[2..] {
        fs::write(site.path("off").join(name), "mine").unwrap();
    }
    site.ctl(&format!("backup push {url} --encrypt-to age1 --keep 1")).exits(1, "no usable key");
    assert_eq!(site.list("off").len(), 5);
    expected.push(push(&site, 2));
    expected.sort();
    assert_eq!(site.list("off"), expected);
    site.ctl(&format!("backup verify {url} -i my.key")).exits(0, "another database has pushed");

    // One that a wrong clock dated takes no place among those kept, and isn't the newest.
    let future = format!("conclave-2999{}", &first[13..]);
    fs::write(site.path("off").join(&future), "").unwrap();
    let kept = [push(&site, 2), push(&site, 2), future];
    assert!(kept.iter().all(|name| site.list("off").contains(name)));
    let verified = site.ctl(&format!("backup verify {url} -i my.key"));
    verified.says(&kept[1]);
    verified.exits(0, "is dated in the future");
}

#[tokio::test]
async fn a_wrong_key_or_a_damaged_file_changes_nothing_and_leaves_nothing() {
    let mut site = site_of(1).await;
    let (url, key, _) = (folder(&site), new_key(&site, "my"), new_key(&site, "other"));
    site.json(&format!("backup push {url} --encrypt-to {key}"));
    site.stop();
    let path = site.path("off").join(&site.list("off")[0]);
    let (whole, before) =
        (fs::read(&path).unwrap(), (site.list("data"), fs::read(site.database()).unwrap()));
    let refused = |contents: &[u8], flags: &str, code, words: &str| {
        fs::write(&path, contents).unwrap();
        run(&mut ctl(&site, &format!("backup restore {url} {flags}"))).exits(code, words);
        assert_eq!(site.list("tmp"), [""; 0]);
        assert!((site.list("data"), fs::read(site.database()).unwrap()) == before);
    };
    refused(&whole, "--yes", 1, "name the file of its secret key with --identity");
    refused(&whole, "--yes -i other.key", 1, "not encrypted to this key");
    refused(&whole, "-i my.key", 2, "--yes");
    // The end of the header is followed by a nonce, and then by chunks of 64 KiB and a tag.
    let first_chunk = whole.windows(4).position(|bytes| bytes == b"\n---").unwrap() + 49 + 16;
    for length in [40, first_chunk, first_chunk + 65_552, whole.len() - 1] {
        refused(&whole[..length], "--yes -i my.key", 1, "cut short or altered");
    }
    for position in [first_chunk - 30, whole.len() / 2, whole.len() - 1] {
        let mut altered = whole.clone();
        altered[position] ^= 1;
        refused(&altered, "--yes -i my.key", 1, "cut short or altered");
    }
    refused(b"", "--yes -i my.key", 1, ".db.age is not a usable backup");
}

#[test]
fn pushes_that_fail_or_stop_are_noticed_until_they_are_given_up() {
    let site = Site::embed("");
    let url = folder(&site);
    let push = || site.ctl(&format!("backup push {url}/ --unencrypted"));
    let state =
        || (diagnosis(&site, "pushes"), site.metric("push_overdue"), site.metric("push_failing"));
    assert_eq!(site.metric("last_push_timestamp_seconds"), 0);
    push().ok();
    site.ctl("status").says(&format!(" to {url}\n"));
    assert_eq!(
        site.json("status")["pushes"][0]["pushed_at"],
        site.metric("last_push_timestamp_seconds")
    );
    site.advance(DAY + DAY / 2);
    assert_eq!(state(), ("ok".into(), 0, 0));
    site.advance(DAY);
    assert_eq!(state(), ("warning".into(), 1, 0));

    fs::rename(site.path("off"), site.path("gone")).unwrap();
    push().exits(1, "no such folder");
    // A place that works must not hide one that doesn't.
    site.json(&format!("backup push file://{} --unencrypted", site.path("gone").display()));
    assert_eq!(state(), ("failure".into(), 1, 1));
    site.ctl("status").says("mount its disk");

    site.ctl(&format!("backup forget {url}")).says("No more pushes");
    assert_eq!(state(), ("ok".into(), 0, 0));
    site.ctl(&format!("backup forget {url}")).exits(1, "`conclavectl status` lists them");
}

#[tokio::test]
#[ignore = "needs age, gzip and ssh-keygen"]
async fn the_standard_tools_open_ours_and_we_open_theirs() {
    let site = site_of(1).await;
    let (url, ours) = (folder(&site), new_key(&site, "our"));
    shell(
        &site,
        "age-keygen -o age; age-keygen -y age >age.pub
         ssh-keygen -q -t ed25519 -N '' -f ed25519; ssh-keygen -q -t rsa -b 2048 -N '' -f rsa
         cp ed25519 locked; ssh-keygen -q -p -a 1 -N 'open sesame' -f locked",
    );
    let keys = ["age.pub", "ed25519.pub", "rsa.pub", &ours].join(" --encrypt-to ");
    let sha256 = site.json(&format!("backup push {url} --encrypt-to {keys}"))["sha256"].clone();
    for key in ["age", "ed25519", "rsa", "our.key"] {
        shell(&site, &format!("age -d -i {key} off/*.age >plain.db"));
        assert_eq!(site.json("backup verify plain.db")["sha256"], sha256);
        assert_eq!(site.json(&format!("backup verify {url} -i {key}"))["sha256"], sha256);
    }
    let locked = |typed| on_terminal(ctl(&site, &format!("backup verify {url} -i locked")), typed);
    assert!(locked("open barley\n").contains("the passphrase is wrong"));
    assert!(locked("open sesame\n").contains("sound"));

    shell(
        &site,
        "gzip -k plain.db; age -R age.pub -a -o armored plain.db.gz; head -c 9999 plain.db.gz >cut.gz",
    );
    for file in ["plain.db.gz", "armored"] {
        assert_eq!(site.json(&format!("backup verify {file} -i age"))["sha256"], sha256);
        assert_eq!(
            site.json(&format!("backup restore {file} -i age --database {file}.d/x.db"))["users"],
            1
        );
    }
    site.ctl("backup verify cut.gz").exits(1, "cut short or altered");
}
