//! Listing a folder's objects, or their versions, page by page.

use anyhow::{Result, ensure};
use percent_encoding::percent_decode_str;
use rusty_s3::Method;

use super::S3;
use super::request::Request;
use super::xml::Element;
use crate::commands::storage::backup::remote::Version;

/// The query parameters that ask for the next page.
type Cursor = Vec<(&'static str, String)>;

pub(super) fn objects(s3: &S3, folder: &str) -> Result<Vec<(String, u64)>> {
    // Escaped, because XML can't hold every character that someone else's key may have.
    let request = in_folder(folder).query("list-type", "2").query("encoding-type", "url");
    let mut files = Vec::new();
    each_page(s3, request, |page| {
        let unescape = |key: &str| match page.get("EncodingType") {
            Some("url") => percent_decode_str(key).decode_utf8_lossy().into_owned(),
            _ => key.to_owned(),
        };
        files.extend(page.all("Contents").filter_map(|object| {
            let name = file_name(&unescape(object.get("Key")?), folder)?;
            Some((name, object.get("Size")?.parse().ok()?))
        }));
        if let Some(token) = page.get("NextContinuationToken") {
            return vec![("continuation-token", token.to_owned())];
        }
        // A store that knows only the first version of this call goes on after a key instead.
        let last = page.get("NextMarker").or_else(|| page.all("Contents").last()?.get("Key"));
        last.map(|key| ("marker", unescape(key))).into_iter().collect()
    })?;
    Ok(files)
}

pub(super) fn versions(s3: &S3, folder: &str) -> Result<Vec<Version>> {
    let mut versions = Vec::new();
    each_page(s3, in_folder(folder).query("versions", ""), |page| {
        for (element, is_marker) in [("Version", false), ("DeleteMarker", true)] {
            versions.extend(page.all(element).filter_map(|version| {
                let name = file_name(version.get("Key")?, folder)?;
                Some(Version { name, id: version.get("VersionId").map(str::to_owned), is_marker })
            }));
        }
        let markers = [
            ("key-marker", "NextKeyMarker"),
            ("version-id-marker", "NextVersionIdMarker"),
            // Google's names for the two.
            ("marker", "NextMarker"),
            ("generation-marker", "NextGenerationMarker"),
        ];
        let given = |(parameter, element)| Some((parameter, page.get(element)?.to_owned()));
        markers.into_iter().filter_map(given).collect()
    })?;
    Ok(versions)
}

fn in_folder(folder: &str) -> Request<'_> {
    let request = Request::new(Method::Get, "").query("delimiter", "/");
    if folder.is_empty() { request } else { request.query("prefix", folder) }
}

/// Counts slashes instead of comparing with `folder`, which stores escape in different ways.
fn file_name(key: &str, folder: &str) -> Option<String> {
    let depth = folder.matches('/').count();
    key.splitn(depth + 1, '/').nth(depth).map(str::to_owned)
}

fn each_page(
    s3: &S3,
    request: Request<'_>,
    mut read: impl FnMut(&Element) -> Cursor,
) -> Result<()> {
    let mut cursor = Cursor::new();
    loop {
        let request = cursor
            .iter()
            .fold(request.clone(), |request, (name, value)| request.query(name, value));
        let page =
            s3.retry(|| s3.send_for_xml(&request, |root| is_listing(&root).then_some(root)))?;
        let next = read(&page);
        let is_last = match page.get("IsTruncated") {
            Some(truncated) => !truncated.eq_ignore_ascii_case("true"),
            None => page.get("NextContinuationToken").is_none(),
        };
        if is_last {
            return Ok(());
        }
        ensure!(
            !next.is_empty() && next != cursor,
            "the store cuts its listing short, and offers no next page; tell its provider"
        );
        cursor = next;
    }
}

/// A web page or a list of buckets must not pass for an empty folder.
fn is_listing(root: &Element) -> bool {
    let has = |child: &str| root.all(child).next().is_some();
    let has_listing_name =
        ["ListBucket", "ListObject", "ListVersions"].iter().any(|name| root.name.starts_with(name));
    let has_listing_child = ["Contents", "IsTruncated", "KeyCount"].into_iter().any(has);
    has_listing_name && !has("Buckets") || has_listing_child
}
