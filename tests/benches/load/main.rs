//! The benchmark: the release server on loopback, under bounded loads. `docs/performance.md`
//! explains the figures. Name sections to run only those.

mod baseline;
mod community;
mod deletion;
mod drive;
mod rivals;
mod room;
mod scale;
mod streams;
mod throughput;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let chosen: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let sections = ["throughput", "baseline", "streams", "room", "deletion", "scale"];
    assert!(
        chosen.iter().all(|name| sections.contains(&name.as_str())),
        "the sections are {sections:?}"
    );
    for section in sections
        .into_iter()
        .filter(|name| chosen.is_empty() || chosen.iter().any(|word| word == name))
    {
        println!("\n== {section} ==");
        match section {
            "throughput" => throughput::run().await,
            "baseline" => baseline::run().await,
            "streams" => streams::run().await,
            "room" => room::run().await,
            "deletion" => deletion::run().await,
            _ => scale::run().await,
        }
    }
}

fn report(what: &str, figure: impl std::fmt::Display) {
    println!("{what:<46}{figure}");
}
