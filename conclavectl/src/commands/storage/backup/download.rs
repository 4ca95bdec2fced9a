//! Receiving a backup over the socket, since a sandboxed server can't write where the operator can.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use conclave_proto::admin::{
    Backup, ConfirmDownloadRequest, DOWNLOAD_BACKUP_PATH, SHA256_HEADER, StatusRequest,
};
use http_body_util::BodyExt;
use hyper::body::Body;
use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use sha2::{Digest, Sha256};
use tempfile::{Builder, NamedTempFile};
use tokio::signal::unix::{SignalKind, signal};

use crate::client::Client;
use crate::failure::Usage;
use crate::output;

pub(super) fn to_stdout(server: &Client) -> Result<Backup> {
    if io::stdout().is_terminal() {
        return Err(Usage("a backup is not for a terminal; redirect stdout, or give a path").into());
    }
    let backup = server.block_on(transfer(server, &mut io::stdout().lock()))?;
    Ok(confirm(server, backup))
}

pub(super) fn to_file(server: &Client, path: &Path, force: bool) -> Result<Backup> {
    let (path, shown) = (std::path::absolute(path)?, path.display());
    let name = path.to_string_lossy();
    ensure!(!name.ends_with('/'), "{shown} names a folder; name a file in it");
    if let Ok(existing) = path.symlink_metadata() {
        ensure!(existing.is_file(), "{shown} exists and is not a plain file; name a new file");
        ensure!(force, "{shown} exists; choose another name, or add --force");
        let database = server.call(StatusRequest {})?.database_path;
        let mut live = ["", "-wal", "-shm", ".lock"]
            .into_iter()
            .flat_map(|suffix| std::fs::metadata(format!("{database}{suffix}")));
        let is_live = live.any(|file| (file.dev(), file.ino()) == (existing.dev(), existing.ino()));
        ensure!(!is_live, "{shown} is part of the running server's database; choose another name");
    }
    ensure!(
        !Path::new(&format!("{name}-wal")).exists(),
        "{shown}-wal exists, and SQLite would apply it to the backup; choose another name"
    );
    let directory = path.parent().unwrap_or(&path);
    let partial = Partial::create(directory)
        .map_err(|error| io::Error::from(error.kind()))
        .with_context(|| {
            format!(
                "cannot create a file in {}; choose a folder that you may write to",
                directory.display()
            )
        })?;
    let backup = receive(server, &mut partial.file())?;
    let publish = || {
        partial.file().sync_all()?;
        let named = partial.name(directory)?;
        if force { named.persist(&path) } else { named.persist_noclobber(&path) }?;
        File::open(directory)?.sync_all()
    };
    publish().with_context(|| format!("cannot write {shown}"))?;
    Ok(confirm(server, Backup { path: path.display().to_string(), ..backup }))
}

fn confirm(server: &Client, backup: Backup) -> Backup {
    // The backup is good even if the server has stopped since.
    let _ = server.call(ConfirmDownloadRequest {});
    backup
}

/// A file of mode 0600 that vanishes unless it is completed.
enum Partial {
    /// With no name, it is gone even after a SIGKILL.
    Nameless(File),
    /// For file systems that can't do that, such as NFS.
    Named(NamedTempFile),
}

impl Partial {
    fn create(directory: &Path) -> io::Result<Self> {
        match rustix::fs::open(directory, OFlags::TMPFILE | OFlags::WRONLY, Mode::RUSR | Mode::WUSR)
        {
            Ok(file) if Path::new("/proc/self/fd").exists() => Ok(Self::Nameless(file.into())),
            _ => NamedTempFile::new_in(directory).map(Self::Named),
        }
    }

    fn file(&self) -> &File {
        match self {
            Self::Nameless(file) => file,
            Self::Named(named) => named.as_file(),
        }
    }

    fn name(self, directory: &Path) -> io::Result<tempfile::TempPath> {
        match self {
            Self::Named(named) => Ok(named.into_temp_path()),
            Self::Nameless(file) => {
                let source = format!("/proc/self/fd/{}", file.as_raw_fd());
                let link = |path: &Path| {
                    Ok(rustix::fs::linkat(CWD, &source, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
                };
                Ok(Builder::new().make_in(directory, link)?.into_temp_path())
            }
        }
    }
}

/// A signal becomes an error, so that the caller's partial file is cleaned up.
fn receive(server: &Client, sink: &mut impl Write) -> Result<Backup> {
    server.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        tokio::select! {
            backup = transfer(server, sink) => return backup,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        bail!("interrupted; there is no backup")
    })
}

async fn transfer(server: &Client, sink: &mut impl Write) -> Result<Backup> {
    const UNWRITABLE: &str = "cannot write the backup; check the free space";
    let waiting = output::progress("{spinner} Taking a snapshot ({elapsed})");
    let (head, mut body) = server.post(DOWNLOAD_BACKUP_PATH, Vec::new()).await?.into_parts();
    drop(waiting);
    let bytes = body.size_hint().lower();
    let bar = output::progress("{wide_bar} {bytes} of {total_bytes}");
    bar.set_length(bytes);
    let mut digest = Sha256::new();
    while let Some(frame) = body.frame().await {
        if let Some(data) =
            frame.context("the server hung up before the end of the backup; try again")?.data_ref()
        {
            sink.write_all(data).context(UNWRITABLE)?;
            digest.update(data);
            bar.inc(data.len() as u64);
        }
    }
    sink.flush().context(UNWRITABLE)?;
    let sha256 = hex::encode(digest.finalize());
    let intact = head.headers.get(SHA256_HEADER).is_some_and(|sent| *sent == sha256);
    ensure!(intact, "the backup changed on its way from the server; try again");
    Ok(Backup { path: "-".to_owned(), bytes, sha256 })
}
