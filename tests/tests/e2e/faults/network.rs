//! Limits that spare loopback or live in the kernel, so that testing them takes a network.

use std::env;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Duration;

use conclave_tests::{PATIENCE, Ran, Site, User, wait_for};
use rustix::net::{self, AddressFamily, SocketType};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Proof that this process is in a network namespace of its own, where it may make up addresses.
struct Network;

impl Network {
    /// Runs the calling test again in a new namespace. It is only there that this returns `Some`.
    fn isolated() -> Option<Self> {
        const INSIDE: &str = "CONCLAVE_TEST_IS_ISOLATED";
        if env::var_os(INSIDE).is_some() {
            ip("link set lo up");
            return Some(Self);
        }
        let mut again = Command::new("unshare");
        again.args(["--map-root-user", "--net"]).env(INSIDE, "1");
        again.arg(env::current_exe().unwrap()).args(["--include-ignored", "--exact"]);
        Ran::from(again.arg(thread::current().name().unwrap()).output().unwrap()).says("1 passed");
        None
    }

    fn add_host(&self, number: u8) -> Host {
        let address = Ipv4Addr::new(192, 0, 2, number);
        ip(&format!("address add {address}/32 dev lo"));
        Host(address)
    }
}

struct Host(Ipv4Addr);

impl Host {
    fn connect(&self, server: SocketAddr) -> TcpStream {
        let socket = net::socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
        net::bind(&socket, &SocketAddr::from((self.0, 0))).unwrap();
        net::connect(&socket, &server).unwrap();
        let stream = TcpStream::from(socket);
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// Returns the reply's status, and the connection with the rest of the reply unread.
    fn get(&self, user: &User, path: &str) -> (u16, TcpStream) {
        let (mut stream, mut line) = (self.connect(user.address()), *b"HTTP/1.1 200");
        let head = format!(
            "GET /api/v1/{path} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {}\r\n\r\n",
            user.token
        );
        stream.write_all(head.as_bytes()).unwrap();
        stream.read_exact(&mut line).unwrap();
        (str::from_utf8(&line[9..]).unwrap().parse().unwrap(), stream)
    }

    /// As a laptop that is closed: its connections stay open, and nothing reaches them.
    fn vanish(self) {
        ip(&format!("address delete {}/32 dev lo", self.0));
    }
}

fn ip(line: &str) {
    Ran::from(Command::new("ip").args(line.split(' ')).output().unwrap()).ok();
}

#[tokio::test]
#[ignore = "needs a network namespace, and iproute2"]
async fn one_address_cannot_take_every_connection_unless_it_is_a_proxy() {
    let Some(network) = Network::isolated() else { return };
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let [greedy, neighbour, proxy] = [1, 2, 3].map(|number| network.add_host(number));
    let site = Site::spawn(&format!("trusted_proxies = ['{}']", proxy.0));
    let ann = site.user("ann").await;
    let hold = |host: &Host, count| -> Vec<_> {
        let (statuses, streams): (Vec<_>, _) = (0..count).map(|_| host.get(&ann, "me")).unzip();
        assert_eq!(statuses, vec![200; count]);
        streams
    };

    let mut held = hold(&greedy, 1024);
    assert_eq!(greedy.get(&ann, "me").0, 503);
    assert_eq!(neighbour.get(&ann, "me").0, 200);
    hold(&proxy, 1025);
    held.pop();
    wait_for("a place to come free", || (greedy.get(&ann, "me").0 == 200).then_some(()));
}

#[tokio::test]
#[ignore = "needs a network namespace, and two minutes of the kernel's clock"]
async fn drill_the_stream_of_a_peer_that_vanished_is_closed() {
    let Some(network) = Network::isolated() else { return };
    let [leaving, staying] = [1, 2].map(|number| network.add_host(number));
    let site = Site::spawn("");
    let [ann, bob] = site.users(["ann", "bob"]).await;
    let _streams = [leaving.get(&ann, "events"), staying.get(&bob, "events")];
    let open = || {
        ["ann", "bob"].map(|name| site.json(&format!("user show {name}"))["open_streams"].clone())
    };

    leaving.vanish();
    thread::sleep(Duration::from_secs(80));
    assert_eq!(open(), [1, 1], "a short outage ends no stream");
    // Left to itself, the kernel would keep trying for a quarter of an hour.
    wait_for("the stream to close", || {
        thread::sleep(Duration::from_secs(1));
        (open() == [0, 1]).then_some(())
    });
}
