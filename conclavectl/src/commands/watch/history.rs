use std::time::Duration;

use anyhow::Result;
use conclave_proto::admin::{DiskForecast, History, HistoryRequest, Period};
use conclave_server::config::parse_duration;

use crate::context::Context;
use crate::output::{Text, human};

/// With these, the five plots fit 80 by 24.
const WIDTH: usize = 72;
const HEIGHT: u64 = 3;
const BLOCKS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A title, its figure in a period, and how to show that.
type Series = (&'static str, fn(&Period) -> u64, fn(u64) -> String);

const SERIES: [Series; 5] = [
    ("Messages", |period| period.messages, |count| count.to_string()),
    ("Active users", |period| period.active_users, |count| count.to_string()),
    ("Registrations", |period| period.registrations, |count| count.to_string()),
    ("Database", |period| period.database_bytes, human::bytes),
    ("Free space", |period| period.free_bytes, human::bytes),
];

/// Plot messages, active users, registrations and disk space over time
///
/// The server keeps these totals by hour for two weeks, and by day for two years.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conclavectl history --hourly\n  conclavectl history --last 1y"
)]
pub(crate) struct Command {
    /// By hour instead of by day
    #[arg(long)]
    hourly: bool,
    /// How far back to go [default: 60d, or 2d by hour]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    last: Option<Duration>,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Self { hourly, last } = self;
        let seconds = last.map_or(if hourly { 2 } else { 60 } * 86_400, |last| last.as_secs());
        context.show(&context.call(HistoryRequest { hourly, seconds })?, describe)
    }
}

/// When the disk will be full, to follow a label.
pub(crate) fn describe_forecast(forecast: Option<&DiskForecast>) -> String {
    match forecast {
        None => "it takes three days of history to tell".to_owned(),
        Some(DiskForecast { full_at: None, .. }) => "the disk is not filling up".to_owned(),
        Some(DiskForecast { full_at: Some(time), bytes_per_day }) => {
            let rate = human::bytes(bytes_per_day.unsigned_abs());
            format!("at {rate} a day, the disk will be full {}", human::relative(*time))
        }
    }
}

fn describe(history: &History) -> Text {
    let History { period_seconds, periods, forecast } = history;
    let (Some(first), Some(last)) = (periods.first(), periods.last()) else {
        return "No history yet.".into();
    };
    let position =
        |period: &Period| (period.start.abs_diff(first.start) / (*period_seconds).max(1)) as usize;
    let slots = position(last) + 1;
    let merged = slots.div_ceil(WIDTH);
    let stretch = (WIDTH / slots).clamp(1, 4);

    let (unit, digits) = if *period_seconds < 86_400 { ("hour", 16) } else { ("day", 10) };
    let [from, to] = [first, last].map(|period| human::date(period.start)[..digits].to_owned());
    let heading = Text::from(match merged {
        1 => format!("By {unit}, from {from} to {to} UTC"),
        _ => format!("From {from} to {to} UTC; a bar is the highest of {merged} {unit}s"),
    });
    let plots = SERIES.into_iter().fold(heading, |text, (title, figure, show)| {
        let mut bars = vec![0; slots.div_ceil(merged)];
        for period in periods {
            let bar = &mut bars[position(period) / merged];
            *bar = figure(period).max(*bar);
        }
        let highest = bars.iter().copied().max().unwrap_or(0);
        text.line(format!("{title}: latest {}, highest {}", show(figure(last)), show(highest)))
            .lines(plot(&bars, highest, stretch))
    });
    plots.line(format!("Forecast: {}.", describe_forecast(forecast.as_ref())))
}

/// Rows from the top. Only zero is blank, so that a quiet day differs from a dead one.
fn plot(bars: &[u64], highest: u64, stretch: usize) -> impl Iterator<Item = String> {
    (0..HEIGHT).rev().map(move |row| {
        let cell = |bar: &u64| {
            let eighths = bar.saturating_mul(8 * HEIGHT).div_ceil(highest.max(1));
            BLOCKS[eighths.saturating_sub(8 * row).min(8) as usize].to_string().repeat(stretch)
        };
        format!("  │{}", bars.iter().map(cell).collect::<String>()).trim_end().to_owned()
    })
}
