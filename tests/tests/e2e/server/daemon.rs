//! Other people's servers, run on loopback for the length of a test.

use std::net::TcpStream;
use std::process::{self, Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use conclave_tests::wait_for;
use tempfile::NamedTempFile;

/// A port for a program that can't be told to pick one. It lies below those that the kernel hands
/// out, so that no other test's socket takes it meanwhile.
pub(crate) fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = process::id() % 200 * 100 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let port = 10_000 + (offset % 20_000) as u16;
        if TcpStream::connect(("127.0.0.1", port)).is_err() {
            return port;
        }
    }
}

/// Stops when dropped.
pub(crate) struct Daemon {
    child: Child,
    output: NamedTempFile,
}

impl Daemon {
    /// Returns once the program listens on all of `ports`.
    pub(crate) fn start(command: &mut Command, ports: &[u16]) -> Self {
        let output = NamedTempFile::new().unwrap();
        let file = || output.as_file().try_clone().unwrap();
        let child = command.stdin(Stdio::null()).stdout(file()).stderr(file()).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let mut daemon = Self { child, output };
        for &port in ports {
            wait_for("a port to open", || {
                assert!(daemon.child.try_wait().unwrap().is_none(), "{}", daemon.output());
                TcpStream::connect(("127.0.0.1", port)).ok()
            });
        }
        daemon
    }

    pub(crate) fn output(&self) -> String {
        std::fs::read_to_string(&self.output).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
