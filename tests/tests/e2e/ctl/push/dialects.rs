//! Stores that we can't run here, as their documentation and their users' reports describe them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::thread;

use conclave_tests::{Output, TestServer};

use super::s3::{URL, ctl_at};
use super::{run, server_of};
use crate::ctl::stub::{Answer, Stub};

const EMPTY: &str = "<ListBucketResult/>";
const BEGUN: &str = "<InitiateMultipartUpload><UploadId>7</UploadId></InitiateMultipartUpload>";

fn object(day: u32) -> String {
    format!(
        "<Contents><Key>chat/conclave-202001{day:02}T000000Z-5f0c9a1e.db</Key><Size> 9 </Size></Contents>"
    )
}

fn list(store: &Stub) -> Output {
    run(ctl_at(&store.url(), &TestServer::new(""), &format!("backup list {URL}"))
        .env("AWS_SESSION_TOKEN", "telltale"))
}

fn push(endpoint: &str, server: &TestServer) -> Output {
    run(ctl_at(endpoint, server, &format!("backup push {URL} --unencrypted"))
        .env("AWS_MAX_ATTEMPTS", "2"))
}

#[test]
fn a_listing_is_read_whatever_its_namespace_and_its_way_of_paging() {
    let (store, one) = (Stub::start(), object(1));
    for page in [
        format!(
            "<?xml version='1.0'?><ListBucketResult xmlns='http://doc.s3.amazonaws.com/2006-03-01'>{one}</ListBucketResult>"
        ),
        format!(
            "\u{feff}\n <?xml version='1.0'?><ListObjectsV2Output>{one}<NextContinuationToken/></ListObjectsV2Output>"
        ),
        format!(
            "<ListBucketResult>{}</ListBucketResult>",
            one.replace("chat/", "chat%2F") + "<EncodingType>url</EncodingType>"
        ),
    ] {
        store.answer(move |_| Answer::new(200, &page));
        list(&store).says("conclave-20200101");
    }
    store.answer(|request| {
        let (day, more) = if request.is("GET", "marker=chat%2Fconclave-20200101") {
            (2, false)
        } else {
            (1, true)
        };
        Answer::new(200, &format!("<R><IsTruncated>{more}</IsTruncated>{}</R>", object(day)))
    });
    assert_eq!(list(&store).ok().matches("conclave-2020").count(), 2);

    store.answer(|_| Answer::new(200, "<html><title>Sign in</title></html>"));
    list(&store).exits(1, r#"does not answer in S3: "Sign in""#);
}

#[test]
fn a_refusal_has_the_stores_words_and_a_cause_only_if_that_is_sure() {
    let store = Stub::start();
    for (status, fields, ending) in [
        (
            403,
            "<Code>AccessDenied</Code><Message>Storage cap exceeded. See Caps &amp; Alerts.</Message>",
            r#"403 AccessDenied: "Storage cap exceeded. See Caps & Alerts.""#,
        ),
        (
            400,
            "<Code>AuthorizationQueryParametersError</Code><Region>eu-west-1</Region>",
            "; set AWS_REGION=eu-west-1",
        ),
        (
            403,
            "<Code>AccessDenied</Code><Message>Request has expired</Message>",
            "set this machine's clock right",
        ),
        (400, "<Code>Odd</Code><Message>a\n\u{202e}b</Message>", r#"400 Odd: "a \u{202e}b""#),
    ] {
        store.answer(move |_| Answer::new(status, &format!("<Error xmlns='x'>{fields}</Error>")));
        list(&store).exits(1, &format!("{ending}\n"));
    }
    store.answer(|request| {
        Answer::new(403, &format!("Blocked: {}", request.head.lines().next().unwrap()))
    });
    list(&store).exits(1, "\"Blocked: GET [redacted] HTTP/1.1\"\n");
}

#[test]
fn an_upload_is_spelled_as_in_the_reference_and_an_etag_need_not_be_a_digest() {
    let (server, store) = (TestServer::spawn(""), Stub::start());
    for checks_digests in [true, false] {
        store.answer(move |request| match &request.head[..4] {
            "GET " => Answer::new(200, EMPTY),
            "POST" => Answer::new(200, BEGUN),
            "PUT " if checks_digests && !request.body.starts_with(b"SQLite") => {
                Answer::new(400, "<Error><Code>BadDigest</Code></Error>")
            }
            "PUT " => Answer::new(200, "").with_header(&format!("etag: \"{}\"", "0".repeat(32))),
            _ => Answer::new(404, ""),
        });
        // This store keeps nothing, which shows only once it has taken the whole upload.
        let words = if checks_digests { "does not hold it" } else { "the data was changed" };
        push(&store.url(), &server).exits(1, words);
        assert!(store.take()[1].is("POST", "&uploads&"));
    }
}

#[tokio::test]
async fn a_store_that_hangs_up_in_the_middle_of_a_part_is_still_heard() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<_> = BufReader::new(&stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let Answer::Raw(reply) = (match &head[0][..4] {
                "PUT " => {
                    stream.write_all(b"HTTP/1.1 100 Continue\r\n\r\n").unwrap();
                    stream.read_exact(&mut [0; 999]).unwrap();
                    Answer::new(
                        400,
                        "<Error><Code>Full</Code><Message>Over quota</Message></Error>",
                    )
                }
                "POST" => Answer::new(200, BEGUN),
                _ => Answer::new(200, EMPTY),
            }) else {
                unreachable!()
            };
            // Or the reset would overtake it.
            stream.set_nodelay(true).unwrap();
            stream.write_all(&reply).unwrap();
        }
    });
    push(&endpoint, &server_of(9).await).exits(1, r#"400 Full: "Over quota""#);
}
