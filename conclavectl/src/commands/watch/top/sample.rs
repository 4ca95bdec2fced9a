//! The rates between two readings of the server's counters.

use conclave_proto::admin::{Activity, Busy, Traffic};

use crate::output::{Column, Text, human};

#[derive(serde::Serialize)]
pub(super) struct Sample {
    pub(super) health: String,
    pub(super) uptime_seconds: u64,
    pub(super) sends_per_second: f64,
    pub(super) fetches_per_second: f64,
    /// Replies with a 4xx status.
    pub(super) refusals_per_second: f64,
    /// Replies with a 5xx status.
    pub(super) errors_per_second: f64,
    /// `None` if there was no request.
    pub(super) latency_mean_millis: Option<f64>,
    /// 99% of the requests took no longer. `None` also if that is beyond the server's last bucket.
    pub(super) latency_p99_millis: Option<f64>,
    pub(super) online_users: u64,
    pub(super) connections: u64,
    pub(super) writer_queue: u64,
    pub(super) database_bytes: u64,
    pub(super) wal_bytes: u64,
    pub(super) disk_free_bytes: u64,
    pub(super) disk_total_bytes: u64,
    pub(super) groups: Vec<Busy>,
    pub(super) users: Vec<Busy>,
}

pub(super) const BUSY: [Column<Busy>; 3] = [
    ("NAME", |busy| match &*busy.name {
        "" => format!("id:{}", busy.id),
        name => name.to_owned(),
    }),
    ("SENDS/S", |busy| rate(busy.sends_per_second)),
    ("FETCHES/S", |busy| rate(busy.fetches_per_second)),
];

impl Sample {
    pub(super) fn between(before: &Activity, after: Activity) -> Self {
        // A restarted server counts from nothing.
        let nothing = Activity::default();
        let before = if after.uptime_millis < before.uptime_millis { &nothing } else { before };
        let seconds = (after.uptime_millis - before.uptime_millis).max(1) as f64 / 1000.0;
        let (old, new) =
            (before.traffic.clone().unwrap_or_default(), after.traffic.unwrap_or_default());
        let gain = |count: fn(&Traffic) -> u64| count(&new).saturating_sub(count(&old)) as f64;
        let requests =
            gain(|traffic| traffic.latency_buckets.iter().map(|bucket| bucket.requests).sum());
        let had_requests = requests > 0.0;
        Self {
            health: after.health,
            uptime_seconds: after.uptime_millis / 1000,
            sends_per_second: gain(|traffic| traffic.sends) / seconds,
            fetches_per_second: gain(|traffic| traffic.fetches) / seconds,
            refusals_per_second: gain(|traffic| traffic.refusals) / seconds,
            errors_per_second: gain(|traffic| traffic.errors) / seconds,
            latency_mean_millis: had_requests
                .then(|| gain(|traffic| traffic.latency_micros) / requests / 1000.0),
            latency_p99_millis: latency_percentile(0.99 * requests, &old, &new)
                .filter(|_| had_requests),
            online_users: after.online_users,
            connections: after.connections,
            writer_queue: after.writer_queue,
            database_bytes: after.database_bytes,
            wal_bytes: after.wal_bytes,
            disk_free_bytes: after.disk_free_bytes,
            disk_total_bytes: after.disk_total_bytes,
            groups: after.groups,
            users: after.users,
        }
    }

    pub(super) fn describe(&self) -> Text {
        Text::default()
            .facts([
                ("Health", self.health.clone()),
                ("Sends", each_second(self.sends_per_second)),
                ("Fetches", each_second(self.fetches_per_second)),
                ("Errors", each_second(self.errors_per_second)),
                ("Refusals", each_second(self.refusals_per_second)),
                ("Latency", self.latency().map_or("no requests".into(), |both| both.join(", "))),
                ("Online", self.online()),
                ("Writer", self.writer()),
                ("Disk", self.disk()),
            ])
            .section("Busiest groups:", &self.groups, &BUSY)
            .section("Busiest users:", &self.users, &BUSY)
    }

    /// The mean, and the 99th percentile.
    pub(super) fn latency(&self) -> Option<[String; 2]> {
        let slow = self
            .latency_p99_millis
            .map_or("some take seconds".to_owned(), |bound| format!("99% within {bound} ms"));
        self.latency_mean_millis.map(|mean| [format!("{} ms", rate(mean)), slow])
    }

    pub(super) fn online(&self) -> String {
        let users = human::count(self.online_users, "user");
        format!("{users}, {}", human::count(self.connections, "connection"))
    }

    pub(super) fn writer(&self) -> String {
        format!("{} waiting", human::count(self.writer_queue, "write"))
    }

    pub(super) fn disk(&self) -> String {
        let [free, total, database, wal] =
            [self.disk_free_bytes, self.disk_total_bytes, self.database_bytes, self.wal_bytes]
                .map(human::bytes);
        format!("{free} free of {total}; database {database}, WAL {wal}")
    }
}

/// In milliseconds, the upper bound of the bucket by which the requests made between `old` and
/// `new` add up to `requests`.
fn latency_percentile(requests: f64, old: &Traffic, new: &Traffic) -> Option<f64> {
    let mut so_far = 0;
    let (_, bucket) = new.latency_buckets.iter().enumerate().find(|(index, bucket)| {
        let before = old.latency_buckets.get(*index).map_or(0, |bucket| bucket.requests);
        so_far += bucket.requests.saturating_sub(before);
        so_far as f64 >= requests
    })?;
    Some(bucket.up_to_micros? as f64 / 1000.0)
}

pub(super) fn each_second(count: f64) -> String {
    format!("{}/s", rate(count))
}

/// With a decimal only where it matters.
fn rate(rate: f64) -> String {
    if rate == 0.0 || rate >= 9.95 { format!("{rate:.0}") } else { format!("{:.1}", rate.max(0.1)) }
}

#[cfg(test)]
mod tests {
    use conclave_proto::admin::LatencyBucket;

    use super::*;

    fn activity(
        uptime_millis: u64,
        sends: u64,
        latency_micros: u64,
        requests: [u64; 3],
    ) -> Activity {
        let buckets = [Some(1000), Some(5000), None].into_iter().zip(requests);
        let latency_buckets = buckets
            .map(|(up_to_micros, requests)| LatencyBucket { up_to_micros, requests })
            .collect();
        let traffic = Traffic { sends, latency_micros, latency_buckets, ..Traffic::default() };
        Activity { uptime_millis, traffic: Some(traffic), ..Activity::default() }
    }

    #[test]
    fn rates_cover_only_the_time_between_two_looks_even_across_a_restart() {
        let before = activity(9000, 50, 7000, [0, 0, 50]);
        let figures = |after| {
            let sample = Sample::between(&before, after);
            (sample.sends_per_second, sample.latency_mean_millis, sample.latency_p99_millis)
        };
        assert_eq!(
            figures(activity(11_000, 150, 207_000, [90, 9, 51])),
            (50.0, Some(2.0), Some(5.0))
        );
        assert_eq!(figures(activity(11_000, 150, 207_000, [90, 8, 52])), (50.0, Some(2.0), None));
        assert_eq!(figures(activity(10_000, 50, 7000, [0, 0, 50])), (0.0, None, None));
        assert_eq!(figures(activity(500, 4, 2000, [4, 0, 0])), (8.0, Some(0.5), Some(1.0)));
    }
}
