//! The figure of how the TCP flows of one run share their path.

use super::axis::{Axis, Span};
use super::chart::{Chart, Series};
use super::figure::Figure;
use super::traces::Trace;
use crate::report::load::series::thin;

/// `traces` are the run's flows, and `points` the most in a line.
pub fn figure<'a>(
    arm: &str,
    group: &str,
    traces: impl Iterator<Item = &'a Trace<'a>>,
    points: usize,
) -> Option<Figure> {
    let line = |(style, trace): (usize, &Trace)| Series {
        name: trace.flow.flow.clone(),
        style,
        line: thin(&trace.curves.cwnd, points),
        ..Series::default()
    };
    let x = Axis::new("Time (s)", Span::FromZero);
    let y = Axis::new("cwnd (segments)", Span::FromZero);
    let at = if group.is_empty() { "" } else { ", " };
    let title = format!("Congestion windows: {arm}{at}{group}");
    Some(Figure {
        name: ["windows", arm, group].map(str::to_owned).into(),
        caption: "The TCP flows of one run.".to_owned(),
        svg: Chart::new(title, x, y, traces.enumerate().map(line).collect()).draw()?,
    })
}
