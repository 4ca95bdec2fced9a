//! Drawing the live view.

use std::collections::VecDeque;

use anyhow::Result;
use conclave_proto::admin::{Activity, Busy, Health};
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph, RenderDirection, Row, Sparkline, Table};

use super::sample::{BUSY, Sample, each_second};
use crate::client::Unreachable;
use crate::output::{human, printable, styled};

/// How many points a chart keeps: one for each column of a wide terminal.
const POINTS: usize = 400;
const LABEL_WIDTH: usize = 9;
const FIGURE_WIDTH: u16 = 20;
const CHARTS: [(&str, Color); 4] = [
    ("Sends", Color::Green),
    ("Fetches", Color::Cyan),
    ("Errors", Color::Red),
    ("Latency", Color::Yellow),
];

pub(super) struct Screen {
    last_activity: Activity,
    sample: Sample,
    /// Each chart's value at each poll, the newest first.
    points: VecDeque<[f64; CHARTS.len()]>,
    /// Why the last poll failed.
    error: Option<String>,
}

impl Screen {
    pub(super) fn new(first: Activity) -> Self {
        let sample = Sample::between(&first, first.clone());
        Self { last_activity: first, sample, points: VecDeque::new(), error: None }
    }

    pub(super) fn update(&mut self, answer: Result<Activity>) {
        self.points.truncate(POINTS);
        match answer {
            Ok(activity) => {
                self.sample = Sample::between(&self.last_activity, activity.clone());
                (self.last_activity, self.error) = (activity, None);
            }
            Err(error) => {
                self.sample = Sample::between(&self.last_activity, self.last_activity.clone());
                self.error = Some(match error.downcast_ref() {
                    Some(Unreachable::Hung(_)) => "the server does not answer".to_owned(),
                    Some(gone) if gone.is_stopped() => "the server is not running".to_owned(),
                    _ => printable(&format!("{error:#}")),
                });
            }
        }
        let sample = &self.sample;
        self.points.push_front([
            sample.sends_per_second,
            sample.fetches_per_second,
            sample.errors_per_second,
            sample.latency_mean_millis.unwrap_or(0.0),
        ]);
    }

    pub(super) fn draw(&self, frame: &mut Frame<'_>) {
        let [title, charts, facts, tables] =
            Layout::vertical([Length(1), Length(8), Length(3), Fill(1)])
                .spacing(1)
                .areas(frame.area());
        frame.render_widget(Line::from("q to leave").right_aligned(), title);
        frame.render_widget(self.title(), title);
        self.draw_charts(frame, charts);
        // The other figures are from the last answer, and would be mistaken for current ones.
        if self.error.is_some() {
            return;
        }
        let sample = &self.sample;
        let lines =
            [("Online", sample.online()), ("Writer", sample.writer()), ("Disk", sample.disk())];
        let lines = lines.map(|(label, text)| labelled(label, text));
        frame.render_widget(Paragraph::new(Vec::from(lines)), facts);
        let [groups, users] = Layout::horizontal([Fill(1); 2]).spacing(2).areas(tables);
        frame.render_widget(table("Busiest groups ", &sample.groups), groups);
        frame.render_widget(table("Busiest users ", &sample.users), users);
    }

    fn title(&self) -> Line<'_> {
        let Sample { health, uptime_seconds, .. } = &self.sample;
        let (state, colour) = match &self.error {
            Some(error) => (format!("waiting: {error}"), Color::Red),
            None => (
                format!("{}, up {}", printable(health), human::roughly(*uptime_seconds)),
                if health == Health::Ok.as_str() { Color::Green } else { Color::Red },
            ),
        };
        labelled("Conclave", Span::styled(state, coloured(colour)))
    }

    fn draw_charts(&self, frame: &mut Frame<'_>, area: Rect) {
        let [figures, plots] = Layout::horizontal([Length(FIGURE_WIDTH + 2), Fill(1)]).areas(area);
        let [figures, plots] =
            [figures, plots].map(|area| Layout::vertical([Length(2); CHARTS.len()]).split(area));
        let sample = &self.sample;
        let series = |chart: usize| {
            self.points.iter().take(plots[0].width.into()).map(move |point| point[chart])
        };
        let peak = |chart| format!("peak {}", each_second(series(chart).fold(0.0, f64::max)));
        let texts = [
            [each_second(sample.sends_per_second), peak(0)],
            [each_second(sample.fetches_per_second), peak(1)],
            [
                each_second(sample.errors_per_second),
                format!("and {} refused", each_second(sample.refusals_per_second)),
            ],
            sample.latency().unwrap_or_default(),
        ];
        for (chart, ((label, colour), [now, more])) in CHARTS.into_iter().zip(texts).enumerate() {
            let lines = vec![labelled(label, now), Line::from(format!("  {more}"))];
            frame.render_widget(Paragraph::new(lines), figures[chart]);
            let plot = Sparkline::default()
                .data(series(chart).map(|value| (value * 1000.0) as u64))
                .direction(RenderDirection::RightToLeft)
                .style(coloured(colour));
            frame.render_widget(plot, plots[chart]);
        }
    }
}

fn table<'a>(title: &'a str, busiest: &[Busy]) -> Table<'a> {
    let row = |[name, sends, fetches]: [String; 3]| {
        Row::new([
            Line::from(name),
            Line::from(sends).right_aligned(),
            Line::from(fetches).right_aligned(),
        ])
    };
    let rows = busiest.iter().map(|busy| row(BUSY.map(|(_, cell)| printable(&cell(busy)))));
    Table::new(rows, [Fill(1), Length(7), Length(9)])
        .header(row(BUSY.map(|(heading, _)| heading.to_owned())))
        .block(Block::new().borders(Borders::TOP).title(Span::styled(title, bold())))
}

fn labelled<'a>(label: &str, text: impl Into<Span<'a>>) -> Line<'a> {
    Line::from(vec![Span::styled(format!("{label:LABEL_WIDTH$}"), bold()), text.into()])
}

fn bold() -> Style {
    if styled() { Style::new().bold() } else { Style::new() }
}

fn coloured(colour: Color) -> Style {
    if styled() { Style::new().fg(colour) } else { Style::new() }
}
