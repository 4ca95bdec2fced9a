//! Requests by route. Every request is counted here, so counting takes no lock, and allocates only
//! the first time that a route is used.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{array, fmt, iter};

use axum::http::{Method, StatusCode};
use conclave_proto::admin::LatencyBucket;
use prometheus_client::encoding::{EncodeMetric, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;

/// The upper bounds of the latency buckets. One more bucket takes the rest.
const BOUNDS_MICROS: [u64; 10] =
    [1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000];
/// Room for every route with every method.
const SERIES: usize = 512;
/// More statuses than the server has.
const STATUSES: usize = 32;

#[derive(Default)]
pub(super) struct Requests(Table<Box<Series>, SERIES>);

/// The requests of one method to one route.
struct Series {
    method: &'static str,
    route: Box<str>,
    statuses: Table<(StatusCode, AtomicU64), STATUSES>,
    buckets: [AtomicU64; BOUNDS_MICROS.len() + 1],
    nanos: AtomicU64,
}

impl Requests {
    pub(super) fn count(&self, method: &Method, route: &str, status: StatusCode, took: Duration) {
        let method =
            ["GET", "POST", "PATCH"].into_iter().find(|known| method == known).unwrap_or("other");
        // No client chooses a route's pattern, so a weak hash will do.
        let hash = route
            .bytes()
            .fold(method.len(), |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        let series = self.0.entry(
            hash,
            |series| series.method == method && *series.route == *route,
            || Series::new(method, route).into(),
        );
        if let Some(series) = series {
            series.count(status, took);
        }
    }

    /// How many had a route and status that are `wanted`.
    pub(super) fn sum(&self, wanted: impl Fn(&str, StatusCode) -> bool) -> u64 {
        let of = |series: &Series| -> u64 {
            let matching = series.by_status().filter(|(status, _)| wanted(&series.route, *status));
            matching.map(|(_, count)| count).sum()
        };
        self.0.iter().map(|series| of(series)).sum()
    }

    pub(super) fn latency_micros(&self) -> u64 {
        self.0.iter().map(|series| series.nanos.load(Relaxed) / 1000).sum()
    }

    pub(super) fn latency_buckets(&self) -> Vec<LatencyBucket> {
        let bucket = |index: usize| LatencyBucket {
            up_to_micros: BOUNDS_MICROS.get(index).copied(),
            requests: self.0.iter().map(|series| series.buckets[index].load(Relaxed)).sum(),
        };
        (0..=BOUNDS_MICROS.len()).map(bucket).collect()
    }
}

impl Series {
    fn new(method: &'static str, route: &str) -> Self {
        Self {
            method,
            route: route.into(),
            statuses: Table::default(),
            buckets: Default::default(),
            nanos: 0.into(),
        }
    }

    fn count(&self, status: StatusCode, took: Duration) {
        let entry = self.statuses.entry(0, |(known, _)| *known == status, || (status, 0.into()));
        if let Some((_, count)) = entry {
            count.fetch_add(1, Relaxed);
        }
        let nanos = took.as_nanos() as u64;
        let bucket = BOUNDS_MICROS.iter().take_while(|bound| **bound * 1000 < nanos).count();
        self.buckets[bucket].fetch_add(1, Relaxed);
        self.nanos.fetch_add(nanos, Relaxed);
    }

    fn by_status(&self) -> impl Iterator<Item = (StatusCode, u64)> {
        self.statuses.iter().map(|(status, count)| (*status, count.load(Relaxed)))
    }

    fn encode_counts(&self, encoder: &mut MetricEncoder<'_>) -> fmt::Result {
        self.by_status().try_for_each(|(status, count)| {
            let labels =
                [("status", status.as_str()), ("method", self.method), ("route", &self.route)];
            encoder.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(&count, None)
        })
    }

    fn encode_latency(&self, encoder: &mut MetricEncoder<'_>) -> fmt::Result {
        let bounds = BOUNDS_MICROS.iter().map(|micros| *micros as f64 / 1e6);
        let counts = self.buckets.iter().map(|count| count.load(Relaxed));
        let buckets: Vec<_> = bounds.chain(iter::once(f64::MAX)).zip(counts).collect();
        let labels = [("method", self.method), ("route", &self.route)];
        encoder.encode_family(&labels)?.encode_histogram::<NoLabelSet>(
            self.nanos.load(Relaxed) as f64 / 1e9,
            buckets.iter().map(|(_, count)| count).sum(),
            &buckets,
            None,
        )
    }
}

/// The two metrics that the requests appear as.
pub(super) enum Exported {
    Counts(Arc<Requests>),
    Latency(Arc<Requests>),
}

impl EncodeMetric for Exported {
    fn encode(&self, mut encoder: MetricEncoder<'_>) -> fmt::Result {
        match self {
            Self::Counts(all) => all.0.iter().try_for_each(|one| one.encode_counts(&mut encoder)),
            Self::Latency(all) => all.0.iter().try_for_each(|one| one.encode_latency(&mut encoder)),
        }
    }

    fn metric_type(&self) -> MetricType {
        match self {
            Self::Counts(_) => MetricType::Counter,
            Self::Latency(_) => MetricType::Histogram,
        }
    }
}

impl fmt::Debug for Exported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.metric_type().fmt(f)
    }
}

/// A hash table that is only ever added to, and so can be read without a lock.
struct Table<T, const SLOTS: usize>([OnceLock<T>; SLOTS]);

impl<T, const SLOTS: usize> Table<T, SLOTS> {
    /// The entry that `matches`, made if need be. `None` if the table is full.
    fn entry(&self, hash: usize, matches: impl Fn(&T) -> bool, new: impl Fn() -> T) -> Option<&T> {
        let (before, after) = self.0.split_at(hash % SLOTS);
        after.iter().chain(before).map(|slot| slot.get_or_init(&new)).find(|entry| matches(entry))
    }

    fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(OnceLock::get)
    }
}

impl<T, const SLOTS: usize> Default for Table<T, SLOTS> {
    fn default() -> Self {
        Self(array::from_fn(|_| OnceLock::new()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::Metrics;

    #[test]
    fn each_route_method_and_status_has_its_own_series() {
        let metrics = Metrics::default();
        let routes: Vec<_> = (0..120).map(|number| format!("/{number}")).collect();
        for route in &routes {
            for method in [Method::GET, Method::POST, Method::PATCH, Method::PUT] {
                metrics.count_request(&method, route, StatusCode::OK, Duration::from_millis(1));
            }
            metrics.count_request(&Method::GET, route, StatusCode::GONE, Duration::from_secs(9));
        }
        let page = metrics.render(0, &[]);
        for route in &routes {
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
