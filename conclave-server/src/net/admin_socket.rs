//! The Unix socket for `conclavectl`. Its file mode is its only access control.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::pin::pin;

use anyhow::{Context, Result, bail};
use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use rustix::fs::{Mode, fchmod};
use socket2::{Domain, Socket, Type};
use tokio_util::sync::CancellationToken;
use tower_service::Service;

use super::{Tasks, accept};
use crate::config::Config;
use crate::system::{accounts, files};

const MODE: u32 = 0o660;
const ELSEWHERE: &str = "set admin_socket_path to another path";

/// Removes its file when dropped.
pub(crate) struct AdminSocket {
    listener: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl AdminSocket {
    pub(crate) fn bind(config: &Config) -> Result<Self> {
        let (path, address) = (&config.admin_socket(), config.admin_socket_address()?);
        let shown = path.display();
        files::create_directory(files::parent(path), 0o750)?;
        remove_if_stale(path)?;
        let listen = || -> io::Result<Self> {
            let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
            // The file is born with this mode, less the umask, which the second call makes up for.
            fchmod(&socket, Mode::from_raw_mode(MODE))?;
            socket.bind(&address)?;
            fs::set_permissions(path, Permissions::from_mode(MODE))?;
            socket.listen(128)?;
            Ok(Self {
                listener: socket.into(),
                path: path.to_owned(),
                inode: path.metadata()?.ino(),
            })
        };
        listen().with_context(|| {
            format!(
                "cannot create the admin socket {shown}; check its folder's owner, or {ELSEWHERE}"
            )
        })
    }

    pub(crate) fn serve(&self, tasks: &Tasks, router: Router) -> Result<()> {
        let listener = tokio::net::UnixListener::from_std(self.listener.try_clone()?)?;
        let connections = tasks.clone();
        tasks.spawn_until_stopping(async move {
            loop {
                let (stream, _) = accept(|| listener.accept()).await;
                connections.spawn(serve_operator(
                    stream,
                    router.clone(),
                    connections.stopping.clone(),
                ));
            }
        });
        Ok(())
    }
}

impl Drop for AdminSocket {
    fn drop(&mut self) {
        if self.path.symlink_metadata().is_ok_and(|now| now.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn remove_if_stale(path: &Path) -> Result<()> {
    let shown = path.display();
    let Ok(metadata) = path.symlink_metadata() else { return Ok(()) };
    if !metadata.file_type().is_socket() {
        bail!(
            "{shown} is in the admin socket's place and is not a socket; move it, or {ELSEWHERE}"
        );
    }
    match UnixStream::connect(path) {
        Ok(_) => {
            bail!("another server is running on the admin socket {shown}; stop it, or {ELSEWHERE}")
        }
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) => Err(error),
    }
    .with_context(|| {
        format!(
            "cannot take over the admin socket {shown}; remove it if it is unused, or {ELSEWHERE}"
        )
    })
}

async fn serve_operator(
    stream: tokio::net::UnixStream,
    router: Router,
    stopping: CancellationToken,
) {
    // A change that can't be put to anyone's name is not made.
    let Ok(credentials) = stream.peer_cred() else { return };
    let actor = accounts::actor(credentials.uid());
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(actor.clone());
        router.clone().call(request)
    });
    let mut connection =
        pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    if stopping.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
