//! Lines, markers and intervals between two axes.

use std::fmt::Write;

use super::axis::{Axis, Scale, Span};
use super::svg::{self, FONT_SIZE, GREY, INK, Marker};
use crate::report::load::series::Curve;

const WIDTH: f64 = 560.0;
const PLOT_HEIGHT: f64 = 240.0;
const MARGIN: f64 = 12.0;
const LINE_HEIGHT: f64 = 19.0;
/// As a share of the distance between two ticks.
const BAR_WIDTH: f64 = 0.55;
const GRID: &str = r##"stroke="#e3e6ea""##;

#[derive(Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// Heights to draw a dashed line at, with what they mean.
    pub guides: Vec<(f64, String)>,
    /// What markers mean, where that is not just their series.
    pub markers: Vec<(Marker, &'static str)>,
}

#[derive(Debug, Default)]
pub struct Series {
    pub name: String,
    pub style: usize,
    pub line: Curve,
    pub marks: Vec<(f64, f64, Marker)>,
    /// The middles of their tops. Bars are for an axis with a tick at each whole number.
    pub bars: Vec<(f64, f64)>,
    /// Vertical, as x and the two ends.
    pub intervals: Vec<(f64, f64, f64)>,
}

/// Where the data goes, in the figure's pixels.
struct Area {
    left: f64,
    top: f64,
    width: f64,
    x: Scale,
    y: Scale,
}

impl Area {
    /// From the area's own top left corner.
    fn place(&self, x: f64, y: f64) -> (f64, f64) {
        (self.x.share(x) * self.width, (1.0 - self.y.share(y)) * PLOT_HEIGHT)
    }

    fn polyline(&self, points: &[(f64, f64)], attributes: &str) -> String {
        let mut text = String::new();
        for (x, y) in points.iter().map(|&(x, y)| self.place(x, y)) {
            let _ = write!(text, "{x:.2},{y:.2} ");
        }
        format!("<polyline points=\"{}\" {attributes}/>\n", text.trim_end())
    }
}

impl Chart {
    pub fn new(title: String, x: Axis, y: Axis, mut series: Vec<Series>) -> Self {
        series.retain(|series| !series.line.is_empty() || !series.marks.is_empty());
        Self { title, x, y, series, guides: Vec::new(), markers: Vec::new() }
    }

    /// `None` if there is nothing to show.
    pub fn draw(&self) -> Option<String> {
        self.series.first()?;
        let (mut xs, mut ys): (Vec<f64>, Vec<f64>) = Default::default();
        for series in &self.series {
            let marks = series.marks.iter().map(|&(x, y, _)| (x, y));
            let ends = series.intervals.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]);
            for (x, y) in series.line.iter().copied().chain(marks).chain(ends) {
                xs.push(x);
                ys.push(y);
            }
        }
        // A guide far above the data would flatten it. The legend still gives its value.
        let highest = ys.iter().copied().fold(0.0, f64::max);
        ys.extend(self.guides.iter().map(|guide| guide.0).filter(|&y| y <= 3.0 * highest));
        let (x, y) = (self.x.scale(&xs), self.y.scale(&ys));
        let widest = y.ticks.iter().map(|(_, label)| svg::text_width(label)).fold(30.0, f64::max);
        let left = (MARGIN + LINE_HEIGHT + widest + 6.0).round();

        let mut out = String::new();
        let mut top = 2.0;
        for line in svg::wrap(&self.title, (WIDTH - left - MARGIN) * 0.92) {
            top += LINE_HEIGHT;
            out += &svg::text(left, top, "start", r#"font-weight="bold""#, &line);
        }
        top = self.legend(left, top, &mut out) + MARGIN;
        let area = Area { left, top, width: WIDTH - left - MARGIN, x, y };
        out += &self.axes(&area);
        out += &self.data(&area);
        let zoom = match self.x.span {
            Span::Labelled(_) => String::new(),
            _ => {
                let Area { x, y, .. } = &area;
                format!(" data-zoom=\"{} {} {} {}\"", x.low, x.high, y.low, y.high)
            }
        };
        Some(svg::frame(WIDTH, top + PLOT_HEIGHT + 2.5 * LINE_HEIGHT, &self.title, &zoom, &out))
    }

    /// Writes the keys in rows below `top`, and returns the baseline of the last row.
    fn legend(&self, left: f64, top: f64, out: &mut String) -> f64 {
        const SAMPLE: f64 = 22.0;
        let line = |attributes: String| format!(r#"<path d="M0 0h18" {attributes}/>"#);
        let mut series_keys = Vec::new();
        for series in &self.series {
            let mut sample = String::new();
            if !series.line.is_empty() {
                sample += &line(svg::stroke(series.style));
            }
            // Markers that stand for the series, and not for something in it.
            if series.line.len() <= series.marks.len() {
                sample += &Marker::Filled(series.style).draw(9.0, 0.0, svg::colour(series.style));
            }
            let class = format!(r#"class="key" data-series="{}" "#, series.style);
            series_keys.push((class, sample, series.name.as_str()));
        }
        let guides = self.guides.iter().map(|(_, name)| (line(guide_stroke()), name.as_str()));
        let markers = self.markers.iter().map(|(mark, name)| (mark.draw(9.0, 0.0, GREY), *name));
        let others = guides.chain(markers).map(|(sample, name)| (String::new(), sample, name));

        let (mut x, mut y) = (WIDTH, top);
        for (class, sample, name) in series_keys.into_iter().chain(others) {
            let width = SAMPLE + svg::text_width(name);
            if x + width > WIDTH - MARGIN {
                (x, y) = (left, y + LINE_HEIGHT);
            }
            let (middle, label) = (y - FONT_SIZE / 3.0, svg::text(SAMPLE, 4.3, "start", "", name));
            let _ = writeln!(
                out,
                r#"<g {class}transform="translate({x:.1} {middle:.1})">{sample}{label}</g>"#
            );
            x += width + MARGIN;
        }
        y
    }

    fn axes(&self, area: &Area) -> String {
        let Area { left, top, width, x, y } = area;
        let mut out = format!("<g transform=\"translate({left} {top})\">\n<g class=\"ticks\">\n");
        let mut free_from = f64::NEG_INFINITY;
        for (value, label) in &x.ticks {
            let (at, half) = (x.share(*value) * width, svg::text_width(label) / 2.0);
            if at - half >= free_from {
                let _ = writeln!(out, r#"<path d="M{at:.1} 0V{PLOT_HEIGHT}" {GRID}/>"#);
                out += &svg::text(at, PLOT_HEIGHT + 17.0, "middle", "", label);
                free_from = at + half + 4.0;
            }
        }
        for (value, label) in &y.ticks {
            let at = (1.0 - y.share(*value)) * PLOT_HEIGHT;
            let _ = writeln!(out, r#"<path d="M0 {at:.1}H{width}" {GRID}/>"#);
            out += &svg::text(-6.0, at + 4.5, "end", "", label);
        }
        let _ = writeln!(
            out,
            r#"</g><path d="M0 0V{PLOT_HEIGHT}H{width}" fill="none" stroke="{INK}"/>"#
        );
        out +=
            &svg::text(width / 2.0, PLOT_HEIGHT + 2.0 * LINE_HEIGHT, "middle", "", &self.x.label);
        let turned = r#"transform="rotate(-90)""#;
        let beside = MARGIN + FONT_SIZE / 2.0 - left;
        out + &svg::text(-PLOT_HEIGHT / 2.0, beside, "middle", turned, &self.y.label) + "</g>\n"
    }

    fn data(&self, area: &Area) -> String {
        let Area { left, top, width, .. } = area;
        // Only zooming puts data outside the area, so only `page.js` makes it clip.
        let mut out = format!(
            "<svg class=\"area\" x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{PLOT_HEIGHT}\" \
             overflow=\"visible\">\n"
        );
        for &(y, _) in self.guides.iter().filter(|guide| guide.0 <= area.y.high) {
            out += &area.polyline(&[(area.x.low, y), (area.x.high, y)], &guide_stroke());
        }
        for Series { style, line, marks, bars, intervals, .. } in &self.series {
            let colour = svg::colour(*style);
            let _ = writeln!(out, r#"<g class="series" data-series="{style}">"#);
            if !line.is_empty() {
                out += &area.polyline(line, &svg::stroke(*style));
            }
            for &(x, y) in bars {
                let (left, top) = area.place(x - BAR_WIDTH / 2.0, y);
                let (right, foot) = area.place(x + BAR_WIDTH / 2.0, 0.0);
                let _ = writeln!(
                    out,
                    r#"<path d="M{left:.1} {foot:.1}V{top:.1}H{right:.1}V{foot:.1}z" fill="{colour}" opacity="0.3"/>"#
                );
            }
            for &(x, low, high) in intervals {
                let ((x, low), (_, high)) = (area.place(x, low), area.place(x, high));
                let _ = writeln!(
                    out,
                    r#"<path d="M{x:.1} {low:.1}m-3 0h6m-3 0V{high:.1}m-3 0h6" fill="none" stroke="{colour}"/>"#
                );
            }
            for &(x, y, marker) in marks {
                let (x, y) = area.place(x, y);
                out += &marker.draw(x, y, colour);
            }
            out += "</g>\n";
        }
        out + "</svg>\n"
    }
}

fn guide_stroke() -> String {
    format!(r#"fill="none" stroke="{GREY}" stroke-dasharray="4 3""#)
}
