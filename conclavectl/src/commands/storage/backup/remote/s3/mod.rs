//! An S3 bucket as a store. It is set up by the `AWS_*` variables, and by nothing else.

mod download;
mod request;
mod upload;

use std::env;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use rusty_s3::actions::ListObjectsV2;
use rusty_s3::{Bucket, Credentials, UrlStyle};
use ureq::Agent;
use ureq::http::StatusCode;

use super::{Store, Upload};
use crate::web;
use request::RequestError;

const DEFAULT_ATTEMPTS: u32 = 5;

#[derive(Clone)]
pub(super) struct S3 {
    bucket: Bucket,
    credentials: Arc<Credentials>,
    agent: Agent,
    attempts: u32,
    timeout: Duration,
}

impl S3 {
    pub(super) fn from_env(bucket: &str, timeout: Duration) -> Result<Self> {
        let variable = |names: &[&str]| {
            names.iter().filter_map(|name| env::var(name).ok()).find(|value| !value.is_empty())
        };
        let credentials = Credentials::from_env().context(
            "there are no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
        )?;
        let region = variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]);
        let endpoint = variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]);
        let attempts = variable(&["AWS_MAX_ATTEMPTS"])
            .map_or(Some(DEFAULT_ATTEMPTS), |text| text.parse().ok().filter(|count| *count > 0))
            .context("AWS_MAX_ATTEMPTS must be a whole number from 1")?;
        let ca_bundle = variable(&["AWS_CA_BUNDLE"]);
        let client = web::client(ca_bundle.as_deref().map(Path::new));
        Ok(Self {
            bucket: address(bucket, region.as_deref().unwrap_or("us-east-1"), endpoint)?,
            credentials: credentials.into(),
            agent: client.build().into(),
            attempts,
            timeout,
        })
    }

    fn signer(&self) -> Option<&Credentials> {
        Some(&self.credentials)
    }
}

fn address(bucket: &str, region: &str, endpoint: Option<String>) -> Result<Bucket> {
    ensure!(
        region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)),
        "AWS_REGION must be a region's name, such as eu-west-1"
    );
    // Other stores seldom have a host name for each bucket, and Amazon's certificate covers only
    // those that are a single label.
    let is_label = bucket.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
    let style = if endpoint.is_none() && is_label { UrlStyle::VirtualHost } else { UrlStyle::Path };
    let endpoint = endpoint.unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com"));
    let bucket = |url| Bucket::new(url, style, bucket.to_owned(), region.to_owned()).ok();
    endpoint
        .parse()
        .ok()
        .and_then(bucket)
        .context("AWS_ENDPOINT_URL must be a URL such as https://s3.example.org")
}

impl Store for S3 {
    fn list(&self, folder: &str) -> Result<Vec<(String, u64)>> {
        let (mut files, mut token) = (Vec::new(), None::<String>);
        loop {
            let mut action = self.bucket.list_objects_v2(self.signer());
            action.with_prefix(folder);
            action.with_delimiter("/");
            if let Some(token) = &token {
                action.with_continuation_token(token);
            }
            let page = self.retry(|| {
                let text = self.text(self.send(&action, &[], &[])?)?;
                ListObjectsV2::parse_response(&text).map_err(|_| RequestError::NotS3)
            })?;
            // Not by comparing with `folder`: some stores say that they escape keys, and don't.
            let depth = folder.matches('/').count();
            files.extend(page.contents.into_iter().filter_map(|object| {
                Some((object.key.splitn(depth + 1, '/').nth(depth)?.to_owned(), object.size?))
            }));
            match page.next_continuation_token {
                None => return Ok(files),
                next if next == token => {
                    return Err(anyhow!("the store repeats a page for ever; tell its provider"));
                }
                next => token = next,
            }
        }
    }

    fn size(&self, path: &str) -> Result<Option<u64>> {
        let action = self.bucket.head_object(self.signer(), path);
        self.retry(|| match self.send(&action, &[], &[]) {
            Ok(reply) => {
                let length = request::header(&reply, "content-length");
                length.and_then(|text| text.parse().ok()).map(Some).ok_or(RequestError::NotS3)
            }
            Err(RequestError::Refused { status: StatusCode::NOT_FOUND, .. }) => Ok(None),
            Err(error) => Err(error),
        })
    }

    fn open(&self, path: &str, bytes: u64) -> Result<Box<dyn Read>> {
        Ok(Box::new(download::Download::new(self.clone(), path, bytes)))
    }

    fn create(&self, path: &str, bytes: u64) -> Result<Box<dyn Upload>> {
        Ok(Box::new(upload::Multipart::begin(self.clone(), path, bytes)?))
    }

    fn delete(&self, path: &str) -> Result<()> {
        let action = self.bucket.delete_object(self.signer(), path);
        self.retry(|| self.send(&action, &[], &[])).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_in_the_host_name_only_where_a_certificate_covers_it() {
        let url = |bucket, endpoint: Option<&str>| {
            address(bucket, "eu-west-1", endpoint.map(Into::into)).map(|b| b.base_url().to_string())
        };
        assert_eq!(url("chat", None).unwrap(), "https://chat.s3.eu-west-1.amazonaws.com/");
        assert_eq!(url("a.b", None).unwrap(), "https://s3.eu-west-1.amazonaws.com/a.b/");
        assert_eq!(url("chat", Some("http://[::1]:9000")).unwrap(), "http://[::1]:9000/chat/");
        assert!(url("chat", Some("localhost:9000")).is_err());
    }
}
