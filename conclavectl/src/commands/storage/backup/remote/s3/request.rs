//! One signed request: sending it, trying it again, and explaining its failure.

use std::hash::{BuildHasher, RandomState};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use rusty_s3::S3Action;
use ureq::http::{Request, Response, StatusCode};
use ureq::{AsSendBody, Body};

use super::S3;
use crate::commands::storage::backup::remote::AccessDenied;
use crate::output::human;
use crate::web::TransportError;

const SIGNATURE_LIFETIME: Duration = Duration::from_secs(3600);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(20);

/// What S3 asks its clients to try again, besides the statuses in [`RequestError::is_transient`].
const TRANSIENT_CODES: [&str; 8] = [
    "BadDigest",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "ServiceUnavailable",
    "SlowDown",
    "Throttling",
];

pub(super) enum RequestError {
    Transport(TransportError),
    Refused {
        status: StatusCode,
        code: String,
        message: String,
    },
    /// What the store says that it received is not what was sent.
    ChecksumMismatch,
    NotS3,
}

impl S3 {
    /// Sends `action` once. `headers` must be those that it signs, or ones that need no signature.
    pub(super) fn send<'a, Action: S3Action<'a>>(
        &self,
        action: &Action,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Response<Body>, RequestError> {
        let method = Action::METHOD.to_str();
        let request =
            Request::builder().method(method).uri(action.sign(SIGNATURE_LIFETIME).as_str());
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let sent = match method {
            "PUT" | "POST" => request.body(body).map(|request| self.run(request)),
            _ => request.body(()).map(|request| self.run(request)),
        };
        let mut reply =
            sent.map_err(|_| RequestError::NotS3)?.map_err(|error| self.transport_error(error))?;
        if reply.status().is_success() {
            return Ok(reply);
        }
        let text = reply.body_mut().read_to_string().unwrap_or_default();
        Err(RequestError::refused(reply.status(), &text))
    }

    /// The time limit is on each read and write, since a whole transfer may rightly take hours.
    fn run(&self, request: Request<impl AsSendBody>) -> Result<Response<Body>, ureq::Error> {
        let limit = Some(self.timeout);
        let limited =
            self.agent.configure_request(request).timeout_resolve(limit).timeout_connect(limit);
        self.agent.run(limited.timeout_per_read(limit).timeout_per_write(limit).build())
    }

    /// A reply's XML. S3 may begin a slow reply with 200, and then put an error in it.
    pub(super) fn text(&self, mut reply: Response<Body>) -> Result<String, RequestError> {
        let text =
            reply.body_mut().read_to_string().map_err(|error| self.transport_error(error))?;
        if text.contains("<Error>") {
            Err(RequestError::refused(reply.status(), &text))
        } else {
            Ok(text)
        }
    }

    pub(super) fn transport_error(&self, error: ureq::Error) -> RequestError {
        RequestError::Transport(TransportError::new(error, self.timeout))
    }

    pub(super) fn retry<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, RequestError>,
    ) -> Result<T> {
        let (mut made, mut pause) = (0, FIRST_PAUSE);
        loop {
            made += 1;
            match attempt() {
                Ok(done) => return Ok(done),
                Err(error) if error.is_transient() && made < self.attempts => {}
                Err(error) => return Err(self.explain(error, made)),
            }
            // Uneven, so that clients that were throttled together don't all come back together.
            let percent = 50 + RandomState::new().hash_one(made) % 51;
            thread::sleep(pause * percent as u32 / 100);
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    fn explain(&self, error: RequestError, attempts: u32) -> anyhow::Error {
        let store = self.bucket.base_url().authority();
        let gave_up = format!(
            "gave up on the store at {store} after {}",
            human::count(attempts.into(), "attempt")
        );
        let transient = error.is_transient();
        let (status, code, message) = match error {
            RequestError::Transport(transport) => {
                let remedy = match transport {
                    TransportError::Stalled(_) => "try again later, or raise --timeout",
                    TransportError::Tls(_) => {
                        "install ca-certificates, or name its authority in AWS_CA_BUNDLE"
                    }
                    _ => "check AWS_ENDPOINT_URL, AWS_REGION and the network",
                };
                return anyhow!("{gave_up}: {transport}; {remedy}");
            }
            RequestError::ChecksumMismatch => {
                return anyhow!("{gave_up}: the data was changed on its way; check the network");
            }
            RequestError::NotS3 => {
                return anyhow!("{store} does not answer in S3; check AWS_ENDPOINT_URL");
            }
            RequestError::Refused { status, code, message } => (status, code, message),
        };
        match (status.as_u16(), code.as_str()) {
            (_, "NoSuchBucket") => anyhow!(
                "there is no bucket \"{}\" at {store}; create it, or check its name and AWS_ENDPOINT_URL",
                self.bucket.name()
            ),
            (_, "RequestTimeTooSkewed") => {
                anyhow!("the store says that this machine's clock is wrong; set it right")
            }
            (301 | 307, _) | (_, "AuthorizationQueryParametersError") => anyhow!(
                "the bucket is not in the region {}; set AWS_REGION to its own",
                self.bucket.region()
            ),
            (403, "AccessDenied")
                if message.contains("expired") || message.contains("not yet valid") =>
            {
                anyhow!(
                    "the store takes the request for out of date; set this machine's clock right"
                )
            }
            (403, "AccessDenied" | "") => AccessDenied.into(),
            (401, _)
            | (
                _,
                "InvalidAccessKeyId"
                | "SignatureDoesNotMatch"
                | "NotSignedUp"
                | "ExpiredToken"
                | "InvalidToken",
            ) => {
                anyhow!(
                    "the store refused the credentials ({code}); check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and any AWS_SESSION_TOKEN"
                )
            }
            _ if transient => anyhow!("{gave_up}: it answered {status} ({code}); try again later"),
            (_, "") => anyhow!("{store} answered {status}, and not in S3; check AWS_ENDPOINT_URL"),
            _ => anyhow!(
                "the store answered {code} ({message}); check the bucket's settings and quota"
            ),
        }
    }
}

impl RequestError {
    fn refused(status: StatusCode, xml: &str) -> Self {
        let element = |name: &str| {
            let rest = xml.split_once(&format!("<{name}>")).map_or("", |(_, rest)| rest);
            rest.chars().take_while(|c| *c != '<').take(200).collect()
        };
        Self::Refused { status, code: element("Code"), message: element("Message") }
    }

    fn is_transient(&self) -> bool {
        match self {
            Self::Transport(TransportError::Tls(_)) | Self::NotS3 => false,
            Self::Transport(_) | Self::ChecksumMismatch => true,
            Self::Refused { status, code, .. } => {
                matches!(status.as_u16(), 408 | 429 | 500 | 502..=504)
                    || TRANSIENT_CODES.contains(&code.as_str())
            }
        }
    }
}

pub(super) fn header<'a>(reply: &'a Response<Body>, name: &str) -> Option<&'a str> {
    reply.headers().get(name)?.to_str().ok()
}
