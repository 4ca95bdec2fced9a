//! Uploading in parts, with one part in memory at a time.

use std::time::Duration;

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use md5::{Digest, Md5};
use rusty_s3::S3Action;
use rusty_s3::actions::CreateMultipartUpload;

use super::S3;
use super::request::{RequestError, header};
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
    abort: CleanupGuard,
}

impl Multipart {
    pub(super) fn begin(s3: S3, path: &str, bytes: u64) -> Result<Self> {
        let action = s3.bucket.create_multipart_upload(s3.signer(), path);
        let id = s3.retry(|| {
            let text = s3.text(s3.send(&action, &[], &[])?)?;
            let created =
                CreateMultipartUpload::parse_response(&text).map_err(|_| RequestError::NotS3)?;
            Ok(created.upload_id().to_owned())
        })?;
        let part_bytes = SMALLEST_PART.max(bytes / PLANNED_PARTS) as usize;
        let abort = {
            // Someone may be waiting to stop the program, so this doesn't try for long.
            let s3 = S3 { attempts: s3.attempts.min(2), ..s3.clone() };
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
            abort,
        })
    }

    fn send_part(&mut self) -> Result<()> {
        let Self { s3, path, id, part, etags, .. } = self;
        let digest = Md5::digest(&part);
        let content_md5 = BASE64_STANDARD.encode(digest);
        let mut action = s3.bucket.upload_part(s3.signer(), path, etags.len() as u16 + 1, id);
        action.headers_mut().insert("content-md5", &content_md5);
        etags.push(s3.retry(|| {
            let reply = s3.send(&action, &[("content-md5", &content_md5)], part)?;
            let etag = header(&reply, "etag").ok_or(RequestError::NotS3)?;
            // Some stores ignore Content-MD5, but name what they got by its MD5, unless they
            // encrypt it.
            let is_other = hex::decode(etag.trim_matches('"'))
                .is_ok_and(|named| named.len() == digest.len() && named != digest[..]);
            if is_other && header(&reply, "x-amz-server-side-encryption").is_none() {
                return Err(RequestError::ChecksumMismatch);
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
        let (parts, etags) = (etags.len() as u32, etags.iter().map(String::as_str));
        let action = s3.bucket.complete_multipart_upload(s3.signer(), &path, &id, etags);
        let body = action.clone().body();
        // Some stores say nothing while they join the parts, so each part earns a little more time.
        let slow = S3 { timeout: s3.timeout + COMPLETION_TIME_PER_PART * parts, ..s3.clone() };
        let completed = slow.retry(|| slow.text(slow.send(&action, &[], body.as_bytes())?));
        // If the reply to an attempt that worked was lost, the later ones find no upload.
        if completed.is_err() && s3.size(&path).ok().flatten() != Some(sent_bytes) {
            return completed.map(drop);
        }
        abort.cancel();
        Ok(())
    }
}

/// The parts of an unfinished upload appear in no listing, but are charged for.
fn abort(s3: &S3, path: &str, id: &str) {
    let action = s3.bucket.abort_multipart_upload(s3.signer(), path, id);
    if s3.retry(|| s3.send(&action, &[], &[])).is_err() {
        output::warn([&format!(
            "the parts of {path} could not be removed; give the bucket a lifecycle rule that aborts incomplete uploads"
        )]);
    }
}
