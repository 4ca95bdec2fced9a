//! Requests by route.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::http::{Method, StatusCode};
use conclave_proto::admin::LatencyBucket;
use parking_lot::Mutex;
use prometheus_client::encoding::{EncodeMetric, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;

/// The upper bounds of the latency buckets. One more bucket takes the rest.
const BOUNDS_MICROS: [u64; 10] =
    [1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000];

/// By route and method. The library's own families can't be read back, which `top` needs.
#[derive(Debug, Default)]
pub(crate) struct Requests(Mutex<BTreeMap<(&'static str, &'static str), Series>>);

#[derive(Debug, Clone, Default)]
struct Series {
    by_status: BTreeMap<StatusCode, u64>,
    buckets: [u64; BOUNDS_MICROS.len() + 1],
    took: Duration,
}

impl Requests {
    /// `route` is the pattern that matched, not the path.
    pub(crate) fn count(
        &self,
        method: &Method,
        route: &'static str,
        status: StatusCode,
        took: Duration,
    ) {
        let method =
            ["GET", "POST", "PATCH"].into_iter().find(|known| method == known).unwrap_or("other");
        let bucket = BOUNDS_MICROS.partition_point(|bound| Duration::from_micros(*bound) < took);
        let mut all = self.0.lock();
        let series = all.entry((route, method)).or_default();
        *series.by_status.entry(status).or_default() += 1;
        series.buckets[bucket] += 1;
        series.took += took;
    }

    /// How many had a route and status that are `wanted`.
    pub(super) fn sum(&self, wanted: impl Fn(&str, StatusCode) -> bool) -> u64 {
        let mut sum = 0;
        for ((route, _), series) in &*self.0.lock() {
            let matching = series.by_status.iter().filter(|(status, _)| wanted(route, **status));
            sum += matching.map(|(_, count)| count).sum::<u64>();
        }
        sum
    }

    pub(super) fn latency_micros(&self) -> u64 {
        self.0.lock().values().map(|series| series.took.as_micros() as u64).sum()
    }

    pub(super) fn latency_buckets(&self) -> Vec<LatencyBucket> {
        let all = self.0.lock();
        let bucket = |index: usize| LatencyBucket {
            up_to_micros: BOUNDS_MICROS.get(index).copied(),
            requests: all.values().map(|series| series.buckets[index]).sum(),
        };
        (0..=BOUNDS_MICROS.len()).map(bucket).collect()
    }
}

/// The requests as a counter for each status, or as a histogram of their latency.
#[derive(Debug)]
pub(super) struct Exported(pub(super) MetricType, pub(super) Arc<Requests>);

impl EncodeMetric for Exported {
    fn encode(&self, mut encoder: MetricEncoder<'_>) -> fmt::Result {
        // Copied, so that no request waits for the encoding.
        let all = self.1.0.lock().clone();
        for ((route, method), Series { by_status, buckets, took }) in all {
            if let MetricType::Histogram = self.0 {
                let bounds = BOUNDS_MICROS.iter().map(|micros| *micros as f64 / 1e6);
                let counts: Vec<_> = bounds.chain([f64::MAX]).zip(buckets).collect();
                let (seconds, count) = (took.as_nanos() as f64 / 1e9, buckets.iter().sum());
                encoder
                    .encode_family(&[("method", method), ("route", route)])?
                    .encode_histogram::<NoLabelSet>(seconds, count, &counts, None)?;
                continue;
            }
            for (status, count) in by_status {
                encoder
                    .encode_family(&[
                        ("status", status.as_str()),
                        ("method", method),
                        ("route", route),
                    ])?
                    .encode_counter::<NoLabelSet, _, u64>(&count, None)?;
            }
        }
        Ok(())
    }

    fn metric_type(&self) -> MetricType {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::Metrics;

    #[test]
    fn each_route_method_and_status_has_its_own_series() {
        let metrics = Metrics::default();
        let routes = ["/first", "/second"];
        for route in routes {
            for method in [Method::GET, Method::POST, Method::PATCH, Method::PUT] {
                metrics.requests.count(&method, route, StatusCode::OK, Duration::from_millis(1));
            }
            metrics.requests.count(&Method::GET, route, StatusCode::GONE, Duration::from_secs(9));
        }
        let page = metrics.render(0, &[]);
        for route in routes {
            let labels = format!(r#"method="GET",route="{route}""#);
            for line in [
                format!(r#"requests_total{{status="200",method="other",route="{route}"}} 1"#),
                format!(r#"requests_total{{status="410",{labels}}} 1"#),
                format!(r#"request_duration_seconds_sum{{{labels}}} 9.001"#),
                format!(r#"request_duration_seconds_bucket{{le="0.001",{labels}}} 1"#),
                format!(r#"request_duration_seconds_bucket{{le="5.0",{labels}}} 1"#),
                format!(r#"request_duration_seconds_bucket{{le="+Inf",{labels}}} 2"#),
            ] {
                assert!(page.contains(&format!("\nconclave_http_{line}\n")), "{line}");
            }
        }
    }
}
