//! Uploading in parts, with one part in memory at a time.

use std::time::Duration;

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use md5::{Digest, Md5};
use rusty_s3::Method;

use super::error::RequestError;
use super::request::{Request, header};
use super::{S3, xml};
use crate::commands::storage::backup::remote::{Store, Upload};
use crate::interrupt::CleanupGuard;
use crate::output;

const SMALLEST_PART: u64 = 8 << 20;
/// S3 takes 10,000. The rest is room for what encryption adds.
const PLANNED_PARTS: u64 = 9000;
const COMPLETION_TIME_PER_PART: Duration = Duration::from_secs(2);

pub(super) struct Multipart {
    s3: S3,
    path: String,
    id: String,
    part: Vec<u8>,
    part_bytes: usize,
    sent_bytes: u64,
    etags: Vec<String>,
    /// The store has shown that it refuses a part whose `Content-MD5` is wrong.
    checks_digests: bool,
    abort: CleanupGuard,
}

impl Multipart {
    pub(super) fn begin(s3: S3, path: &str, bytes: u64) -> Result<Self> {
        let request = Request::new(Method::Post, path).query("uploads", "");
        let id =
            s3.retry(|| s3.send_for_xml(&request, |root| root.get("UploadId").map(str::to_owned)))?;
        let part_bytes = SMALLEST_PART.max(bytes / PLANNED_PARTS) as usize;
        let abort = {
            // Someone may be waiting to stop the program, so this doesn't try for long.
            let s3 = s3.with_few_attempts();
            let (path, id) = (path.to_owned(), id.clone());
            CleanupGuard::new(move || abort(&s3, &path, &id))
        };
        Ok(Self {
            s3,
            path: path.to_owned(),
            id,
            part: Vec::with_capacity(part_bytes),
            part_bytes,
            sent_bytes: 0,
            etags: Vec::new(),
            checks_digests: false,
            abort,
        })
    }

    fn send_part(&mut self) -> Result<()> {
        let Self { s3, path, id, part, etags, checks_digests, .. } = self;
        let (number, digest) = ((etags.len() + 1).to_string(), Md5::digest(&part));
        let content_md5 = BASE64_STANDARD.encode(digest);
        let request = Request::new(Method::Put, path)
            .query("partNumber", &number)
            .query("uploadId", id)
            .header("content-md5", &content_md5)
            .body(part);
        etags.push(s3.retry(|| {
            // With this header, a store that will refuse the part can say so before it is sent.
            let reply = match s3.send(&request.clone().header("expect", "100-continue")) {
                Err(error) if error.status() == Some(417) => s3.send(&request),
                reply => reply,
            }?;
            let etag = header(&reply, "etag").ok_or(RequestError::NotS3(String::new()))?;
            // Some stores ignore Content-MD5, but their ETag is the MD5 of what they got. Others
            // make an ETag in their own way, and can be trusted if they refuse a wrong body.
            let is_other = hex::decode(etag.trim_matches('"'))
                .is_ok_and(|named| named.len() == digest.len() && named != digest[..]);
            if is_other
                && header(&reply, "x-amz-server-side-encryption").is_none()
                && !*checks_digests
            {
                let refusal = s3.send(&request.clone().body(b"not the part")).err();
                *checks_digests = refusal.is_some_and(|error| error.status() == Some(400));
                if !*checks_digests {
                    return Err(RequestError::ChecksumMismatch);
                }
            }
            Ok(etag.to_owned())
        })?);
        self.sent_bytes += self.part.len() as u64;
        self.part.clear();
        Ok(())
    }
}

impl Upload for Multipart {
    fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if self.part.len() == self.part_bytes {
                self.send_part()?;
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.part_bytes - self.part.len()));
            self.part.extend_from_slice(now);
            bytes = later;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.send_part()?;
        let Self { s3, path, id, etags, sent_bytes, abort, .. } = *self;
        let parts = (1..).zip(&etags).map(|(number, etag)| {
            let etag = xml::escape(etag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>")
        });
        let body = format!(
            r#"<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{}</CompleteMultipartUpload>"#,
            parts.collect::<String>()
        );
        let request = Request::new(Method::Post, &path)
            .query("uploadId", &id)
            .header("content-type", "application/xml")
            .body(body.as_bytes());
        // Some stores say nothing while they join the parts, so each part earns a little more time.
        let slow = S3 {
            timeout: s3.timeout + COMPLETION_TIME_PER_PART * etags.len() as u32,
            ..s3.clone()
        };
        let completed = slow.retry(|| slow.send_for_xml(&request, |_| Some(())));
        // If the reply to an attempt that worked was lost, the later ones find no upload.
        if completed.is_err() && s3.size(&path).ok().flatten() != Some(sent_bytes) {
            return completed;
        }
        abort.cancel();
        Ok(())
    }
}

/// The parts of an unfinished upload appear in no listing, but are charged for.
fn abort(s3: &S3, path: &str, id: &str) {
    if let Err(error) = s3.send_deletion(Request::new(Method::Delete, path).query("uploadId", id)) {
        output::warn([format!(
            "the parts of {path} could not be removed: {error}; give the bucket a lifecycle rule that aborts incomplete uploads"
        )]);
    }
}
