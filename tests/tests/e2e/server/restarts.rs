//! Restarts with the listening socket held by a service manager, which these tests play.
//! `packaging/test` has systemd do it.

use std::collections::BTreeSet;
use std::io::{IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use conclave_tests::{Endpoint, Protocol, TIMEOUT, TestServer, binary, wait_for};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use rustix::process::Signal;

use super::daemon::free_port;

/// As much of systemd as concerns sockets.
struct Manager {
    notifications: UnixDatagram,
    /// At most two, with their names.
    sockets: Vec<(String, OwnedFd)>,
}

impl Manager {
    fn new(server: &TestServer) -> Self {
        let notifications = UnixDatagram::bind(server.path("notify")).unwrap();
        Self { notifications, sockets: Vec::new() }
    }

    /// A shell moves the sockets from standard input and output to where they are expected.
    fn command(&mut self, server: &TestServer) -> Command {
        self.read_notifications();
        let script = "LISTEN_PID=$$ exec \"$0\" 3<&0 4>&1 </dev/null >/dev/null";
        let mut sockets = self.sockets.iter().map(|(_, it)| Stdio::from(it.try_clone().unwrap()));
        let names: Vec<_> = self.sockets.iter().map(|(name, _)| name.as_str()).collect();
        let mut command = Command::new("/bin/sh");
        command.args(["-c", script]).arg(binary("conclave-server"));
        command.current_dir(server.path("")).env_clear();
        command.env("NOTIFY_SOCKET", server.path("notify"));
        command.env("LISTEN_FDS", names.len().to_string()).env("LISTEN_FDNAMES", names.join(":"));
        command.stdin(sockets.next().unwrap_or_else(Stdio::null));
        command.stdout(sockets.next().unwrap_or_else(Stdio::null));
        command
    }

    fn start(&mut self, server: &mut TestServer) {
        server.start_with(self.command(server));
    }

    fn restart(&mut self, server: &mut TestServer) {
        server.stop();
        self.start(server);
    }

    fn read_notifications(&mut self) {
        loop {
            let (mut text, mut space) = ([0; 256], [MaybeUninit::uninit(); 64]);
            let mut control = RecvAncillaryBuffer::new(&mut space);
            let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
            let buffers = &mut [IoSliceMut::new(&mut text)];
            let Ok(got) = recvmsg(&self.notifications, buffers, &mut control, flags) else { break };
            let text = str::from_utf8(&text[..got.bytes]).unwrap();
            let name = text.lines().find_map(|line| line.strip_prefix("FDNAME=")).unwrap_or("");
            if text.contains("FDSTOREREMOVE=1") {
                self.sockets.retain(|(other, _)| other != name);
            }
            if let Some(RecvAncillaryMessage::ScmRights(sockets)) = control.drain().next() {
                assert!(text.contains("FDSTORE=1"));
                self.sockets.extend(sockets.map(|socket| (name.to_owned(), socket)));
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_restarts_fail_no_send_and_store_each_once() {
    for mut server in [TestServer::spawn(""), TestServer::spawn_tls("", 90)] {
        let mut manager = Manager::new(&server);
        manager.restart(&mut server);
        let ann = server.user("ann").await;
        let group = ann.create_group("g").await;
        let (done, count) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        let senders = [Protocol::Http1, Protocol::Http2].repeat(2).into_iter().map(|protocol| {
            let (ann, done, count) = (ann.over(protocol), done.clone(), count.clone());
            // Each send has a connection of its own, and panics unless it succeeds.
            tokio::spawn(async move {
                while !done.load(SeqCst) {
                    ann.send(group, count.fetch_add(1, SeqCst).to_string()).await;
                }
            })
        });
        let senders: Vec<_> = senders.collect();
        for _ in 0..10 {
            let before = count.load(SeqCst);
            wait_for("some sends", || (count.load(SeqCst) > before + 8).then_some(()));
            manager.restart(&mut server);
        }
        done.store(true, SeqCst);
        for sender in senders {
            sender.await.unwrap();
        }

        let sql = server.sql();
        let mut bodies =
            sql.prepare("SELECT CAST(CAST(body AS TEXT) AS INT) FROM messages").unwrap();
        let mut stored: Vec<usize> =
            bodies.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
        stored.sort();
        assert_eq!(stored, Vec::from_iter(0..count.load(SeqCst)));
        assert_eq!(manager.sockets.len(), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_from_before_the_stop_gets_its_first_request_answered() {
    let mut server = TestServer::spawn("");
    let mut early = TcpStream::connect(server.address()).unwrap();
    early.set_read_timeout(Some(TIMEOUT)).unwrap();
    // Connections are accepted in order, so the early one has been.
    server.get("/healthz").await.is(200);
    server.signal(Signal::TERM);
    wait_for("the port to close", || TcpStream::connect(server.address()).err());

    early.write_all(b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    let mut reply = String::new();
    early.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 200") && reply.contains("connection: close"), "{reply}");
    assert!(server.wait().success());
}

#[test]
fn the_stored_socket_is_let_go_when_the_address_changes_or_the_start_fails() {
    let (first, second) = (free_port(), free_port());
    let at = |host: &str, port| format!("listen_address = '{host}'\nlisten_port = {port}");
    let mut server = TestServer::new(&at("127.0.0.1", first));
    let mut manager = Manager::new(&server);
    manager.start(&mut server);
    let places = [("127.0.0.1", first), ("127.0.0.2", first), ("127.0.0.2", second)];
    let open =
        || BTreeSet::from_iter(places.into_iter().filter(|it| TcpStream::connect(it).is_ok()));
    for (host, port) in places {
        server.configure(&at(host, port));
        manager.restart(&mut server);
        assert_eq!(open(), [(host, port)].into());
    }

    server.stop();
    assert_eq!(open().len(), 1);
    server.configure("listen_port = 'none'");
    server.launch(manager.command(&server));
    assert_eq!(server.wait().code(), Some(1));
    assert_eq!(open(), [].into());
    manager.read_notifications();
    assert!(manager.sockets.is_empty());
}

#[tokio::test]
async fn it_serves_every_socket_of_a_socket_unit_and_stores_none() {
    let mut server = TestServer::new("");
    let mut manager = Manager::new(&server);
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
    manager.sockets.extend(listeners.map(|it| ("conclave-server.socket".into(), it.into())));
    manager.start(&mut server);
    manager.restart(&mut server);
    assert_eq!(manager.sockets.len(), 2);
    for address in addresses {
        Endpoint::new(address).get("/healthz").await.is(200);
    }

    server.stop();
    manager.sockets[1].1 = UnixListener::bind(server.path("other.sock")).unwrap().into();
    server.launch(manager.command(&server));
    assert_eq!(server.wait().code(), Some(1));
    assert!(server.stderr().contains("ListenStream="), "{}", server.stderr());
}
