//! Two people chat through a running server, with real MLS.

use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::{SystemTime, UNIX_EPOCH};

use clap::Parser;
use conclave_proto::v1::server_event::Event;
use conclave_tests::mls::MlsUser;
use conclave_tests::{Endpoint, Frame};

const LINES: [&str; 4] = [
    "Hello, Bob.",
    "Hello! Can the server read this?",
    "No: it only ever sees ciphertext.",
    "Good.",
];

/// Registers two users on a server with plain HTTP and open registration, and has them chat
#[derive(Parser)]
struct Args {
    #[arg(default_value = "127.0.0.1:8080")]
    server: SocketAddr,
}

#[tokio::main]
async fn main() -> ExitCode {
    let address = Args::parse().server;
    let server = Endpoint::new(address);
    if let Err(error) = server.try_call(server.request("GET", "/healthz", "")).await {
        eprintln!(
            "error: no plain-HTTP server answers at {address} ({error}); start one as the README says"
        );
        return ExitCode::FAILURE;
    }
    // Names are unique, and the demo may run again.
    let run =
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() % 1_000_000;
    let mut alice = MlsUser::register(&server, &format!("alice_{run}")).await;
    let mut bob = MlsUser::register(&server, &format!("bob_{run}")).await;
    println!("{} and {} have registered.", alice.name, bob.name);

    let room = alice.create_room(&format!("demo_{run}")).await;
    alice.invite(room, &bob).await;
    bob.accept().await;
    println!("{} has invited {}, who has joined.", alice.name, bob.name);

    let (mut speaker, mut listener) = (alice, bob);
    for line in LINES {
        let mut events = listener.events().await;
        speaker.say(room, line).await;
        while !matches!(
            events.next().await.expect("the server has stopped"),
            Frame::Event(Event::NewMessage(_))
        ) {}
        for text in listener.read(room).await {
            println!("{} decrypts, from {}: {text}", listener.name, speaker.name);
        }
        (speaker, listener) = (listener, speaker);
    }
    ExitCode::SUCCESS
}
