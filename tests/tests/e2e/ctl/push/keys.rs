//! Keys as they come back from an editor, a mail or a password manager.

use std::fs;
use std::process::Command;

use conclave_tests::TestServer;
use openssl::base64::encode_block;
use openssl::pkey::PKey;

use super::folder::{folder, shell};
use super::{new_key, run};

fn ways_to_save(text: &str) -> [Vec<u8>; 6] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
        format!("\n \n  {}\u{200b}\n\n", text.replace('\n', " \u{a0}\n\n\t")).into(),
        format!("> {}", text.replace('\n', "\n> ")).into(),
        text.replace('\n', " ").into(),
    ]
}

fn opens_however_it_is_saved(server: &TestServer, url: &str, key: &str) {
    for saved in ways_to_save(&fs::read_to_string(server.path(key)).unwrap()) {
        fs::write(server.path("saved"), saved).unwrap();
        server.ctl(&format!("backup verify {url} -i saved")).says("sound");
    }
}

#[test]
fn an_age_key_works_however_it_was_saved_and_a_damaged_one_is_called_that() {
    let server = TestServer::spawn("");
    let (url, public) = (folder(&server), new_key(&server, "my"));
    for saved in ways_to_save(&format!("Public key: {public}\n")) {
        fs::write(server.path("public"), saved).unwrap();
        server.ctl(&format!("backup push {url} --encrypt-to public")).ok();
    }
    opens_however_it_is_saved(&server, &url, "my.key");

    let key = fs::read_to_string(server.path("my.key")).unwrap();
    let (start, end) = key.split_at(key.len() - 9);
    fs::write(server.path("wrapped"), format!("{start}\n{end}")).unwrap();
    server.ctl(&format!("backup verify {url} -i wrapped")).says("sound");
    fs::write(server.path("cut"), start).unwrap();
    server.ctl(&format!("backup verify {url} -i cut")).exits(1, "cut short or mistyped");
}

#[test]
fn an_ed25519_key_in_pkcs8_opens_a_backup() {
    let (server, key) = (TestServer::spawn(""), PKey::generate_ed25519().unwrap());
    let blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], &key.raw_public_key().unwrap()].concat();
    fs::write(server.path("key.pub"), format!("ssh-ed25519 {}", encode_block(&blob))).unwrap();
    fs::write(server.path("key"), key.private_key_to_pem_pkcs8().unwrap()).unwrap();
    let url = folder(&server);
    server.ctl(&format!("backup push {url} --encrypt-to key.pub")).ok();
    opens_however_it_is_saved(&server, &url, "key");
}

#[test]
#[ignore = "needs ssh-keygen"]
fn an_rsa_key_opens_a_backup_in_every_format_or_after_the_command_that_we_give() {
    let server = TestServer::spawn("");
    let url = folder(&server);
    shell(
        &server,
        "ssh-keygen -q -t rsa -b 2048 -N '' -f OPENSSH
         for format in PEM PKCS8; do
             cp OPENSSH $format; ssh-keygen -q -p -m $format -N '' -f $format
             cp OPENSSH locked$format; ssh-keygen -q -p -m $format -N sesame -f locked$format
         done",
    );
    server.ctl(&format!("backup push {url} --encrypt-to OPENSSH.pub")).ok();
    for format in ["OPENSSH", "PEM", "PKCS8"] {
        opens_however_it_is_saved(&server, &url, format);
    }
    for locked in ["lockedPEM", "lockedPKCS8"] {
        let verify = || server.ctl(&format!("backup verify {url} -i {locked}"));
        let advice = verify().stderr.split('`').nth(1).unwrap().replace("COPY", locked);
        let mut convert = Command::new("sh");
        run(convert
            .args(["-c", &format!("{advice} -P sesame -N ''")])
            .current_dir(server.path("")))
        .ok();
        verify().says("sound");
    }
}
