//! Real proxies on port 443 of loopback, with the certificate in a server's folder. Their configs
//! are those that we ship, or variations.

use std::fs;
use std::process::Command;

use conclave_tests::TestServer;

use super::daemon::Daemon;

pub(super) const NGINX: &str = include_str!("../../../../packaging/nginx.conf");
pub(super) const CADDY: &str = include_str!("../../../../packaging/Caddyfile");
pub(super) const HAPROXY: &str = include_str!("../../../../packaging/haproxy.cfg");

pub(super) type Start = fn(&TestServer, &str) -> Daemon;

pub(super) fn nginx(server: &TestServer, config: &str) -> Daemon {
    let config = config
        .replace("listen 443", "listen 127.0.0.1:443")
        .replace("/etc/letsencrypt/live/chat.example.org/", "")
        .replace("fullchain.pem", "cert.pem")
        .replace("privkey.pem", "key.pem");
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path {name};"))
        .concat();
    let whole = format!(
        "daemon off; master_process off; user root root; pid nginx.pid; events {{}}
         http {{ access_log off; {folders}\n{config} }}"
    );
    fs::write(server.path("nginx.conf"), whole).unwrap();
    let mut command = Command::new("/usr/sbin/nginx");
    start(server, command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(server.path("")))
}

pub(super) fn caddy(server: &TestServer, config: &str) -> Daemon {
    let own_certificate = "localhost:443 {\nbind 127.0.0.1\ntls cert.pem key.pem";
    let config = config.replace("chat.example.org {", own_certificate);
    let whole = format!("{{\nadmin off\nauto_https off\n}}\n{config}");
    fs::write(server.path("Caddyfile"), whole).unwrap();
    let folders = ["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, server.path("")));
    start(server, Command::new("caddy").arg("run").envs(folders))
}

pub(super) fn haproxy(server: &TestServer, config: &str) -> Daemon {
    let parts = ["cert.pem", "key.pem"].map(|name| fs::read(server.path(name)).unwrap());
    fs::write(server.path("both.pem"), parts.concat()).unwrap();
    let config = config
        .replace("bind :443", "bind 127.0.0.1:443")
        .replace("/etc/haproxy/chat.example.org.pem", "both.pem");
    fs::write(server.path("haproxy.cfg"), format!("global\nmaxconn 100\n{config}")).unwrap();
    start(server, Command::new("/usr/sbin/haproxy").args(["-db", "-f", "haproxy.cfg"]))
}

fn start(server: &TestServer, command: &mut Command) -> Daemon {
    Daemon::start(command.current_dir(server.path("")), &[443])
}
