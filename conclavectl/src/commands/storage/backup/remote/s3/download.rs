//! Reading an object, and going on from the same byte when the connection breaks.

use std::io::{self, Read};

use rusty_s3::Method;
use ureq::BodyReader;
use ureq::http::StatusCode;

use super::S3;
use super::error::RequestError;
use super::request::Request;

pub(super) struct Download {
    s3: S3,
    path: String,
    bytes: u64,
    received: u64,
    body: Option<BodyReader<'static>>,
}

impl Download {
    pub(super) fn new(s3: S3, path: &str, bytes: u64) -> Self {
        Self { s3, path: path.to_owned(), bytes, received: 0, body: None }
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { s3, path, bytes, received, body } = self;
        if buffer.is_empty() || received >= bytes {
            return Ok(0);
        }
        let attempt = || {
            let mut open = body.take().map_or_else(|| request(s3, path, *received), Ok)?;
            match open.read(buffer).map_err(|error| s3.transport_error(error.into()))? {
                0 => Err(s3.transport_error(ureq::Error::Io(io::ErrorKind::UnexpectedEof.into()))),
                read => {
                    *body = Some(open);
                    Ok(read)
                }
            }
        };
        let read = s3.retry(attempt).map_err(io::Error::other)?;
        *received += read as u64;
        Ok(read)
    }
}

fn request(s3: &S3, path: &str, from: u64) -> Result<BodyReader<'static>, RequestError> {
    let (request, range) = (Request::new(Method::Get, path), format!("bytes={from}-"));
    let reply = s3.send(&if from > 0 { request.header("range", &range) } else { request })?;
    if from > 0 && reply.status() != StatusCode::PARTIAL_CONTENT {
        return Err(RequestError::NotS3(String::new()));
    }
    Ok(reply.into_body().into_reader())
}
