//! Lines, markers and intervals between two axes.
//!
//! A [`Chart`] holds its data in the axes' units, and draws it as SVG. The classes and `data-`
//! attributes in that SVG are for `render/page.js`, which zooms a chart and reads values off it.

use std::fmt::Write;

use super::axis::{Axis, Extent, Scale};
use super::svg::{self, FONT_SIZE, GREY, INK, LINE_HEIGHT, MARGIN, Marker, WIDTH};
use crate::report::load::series::Curve;
use crate::report::wording::escape_markup;

const PLOT_HEIGHT: f64 = 240.0;
/// The height of each chart, where several share a figure.
const PANEL_HEIGHT: f64 = 120.0;
/// The opacity of a [`Band`].
const BAND_OPACITY: f64 = 0.14;
/// The width of a bar, as a share of the distance between two ticks.
const BAR_WIDTH: f64 = 0.55;
const GRID: &str = r##"stroke="#e3e6ea""##;

#[derive(Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<ChartSeries>,
    /// Heights to draw a dashed line at, with what they mean.
    pub guides: Vec<(f64, String)>,
    /// What markers mean, where that is not just their series.
    pub markers: Vec<(Marker, &'static str)>,
    pub bands: Vec<Band>,
    /// Where to draw an upright line, with the words beside it.
    pub moment: Option<(f64, String)>,
}

/// A shaded stretch of the horizontal axis.
#[derive(Clone, Debug)]
pub struct Band {
    pub from: f64,
    pub to: f64,
    pub style: usize,
    /// The band's name in the legend. An empty name leaves it out.
    pub name: String,
}

#[derive(Debug, Default)]
pub struct ChartSeries {
    pub name: String,
    /// The index that chooses the series' colour, dashes and marker.
    pub style: usize,
    pub line: Curve,
    /// The line has a gap around each of these values of x, which are in rising order.
    pub breaks: Vec<f64>,
    /// A curve with the same times as `line`. Unless it is empty, the space between them is filled.
    pub floor: Curve,
    pub marks: Vec<(f64, f64, Marker)>,
    /// The tooltip of each mark, in the order of `marks`. Any further marks have none.
    pub tips: Vec<String>,
    /// The middle of each bar's top. Bars are for an axis with a tick at each whole number.
    pub bars: Vec<(f64, f64)>,
    /// Vertical lines with caps, each as its x and the heights of its two ends.
    pub intervals: Vec<(f64, f64, f64)>,
    /// Vertical lines like `intervals`, but with no caps.
    pub spans: Vec<(f64, f64, f64)>,
}

/// Where the data goes, in the figure's pixels.
struct Area {
    left: f64,
    top: f64,
    width: f64,
    height: f64,
    x: Scale,
    y: Scale,
}

impl Area {
    /// The position of a point, in pixels from the area's top left corner.
    fn place(&self, x: f64, y: f64) -> (f64, f64) {
        (self.x.share(x) * self.width, (1.0 - self.y.share(y)) * self.height)
    }

    fn polyline(&self, points: &[(f64, f64)], attributes: &str) -> String {
        let mut text = String::new();
        for (x, y) in points.iter().map(|&(x, y)| self.place(x, y)) {
            let _ = write!(text, "{x:.2},{y:.2} ");
        }
        format!("<polyline points=\"{}\" {attributes}/>\n", text.trim_end())
    }

    /// A line with a gap around each of `breaks`. A point that stands alone becomes a dot.
    fn broken_line(&self, points: &[(f64, f64)], breaks: &[f64], style: usize) -> String {
        let piece_of = |x: f64| breaks.partition_point(|&at| at < x);
        let draw = |piece: &[(f64, f64)]| match *piece {
            [point] if !breaks.is_empty() => {
                let attributes = svg::stroke(style) + r#" stroke-linecap="round""#;
                self.polyline(&[point, point], &attributes)
            }
            _ => self.polyline(piece, &svg::stroke(style)),
        };
        points.chunk_by(|a, b| piece_of(a.0) == piece_of(b.0)).map(draw).collect()
    }
}

impl Chart {
    pub fn new(title: String, x: Axis, y: Axis, mut series: Vec<ChartSeries>) -> Self {
        series.retain(|series| {
            !series.line.is_empty() || !series.marks.is_empty() || !series.spans.is_empty()
        });
        Self {
            title,
            x,
            y,
            series,
            guides: Vec::new(),
            markers: Vec::new(),
            bands: Vec::new(),
            moment: None,
        }
    }

    /// The chart as SVG, or `None` if there is nothing to show.
    pub fn draw(&self) -> Option<String> {
        Self::draw_stacked(&self.title, std::slice::from_ref(self))
    }

    /// Charts with one horizontal axis, each below the one before.
    pub fn draw_stacked(title: &str, charts: &[Self]) -> Option<String> {
        let charts = Vec::from_iter(charts.iter().filter(|chart| !chart.series.is_empty()));
        let scales = Vec::from_iter(charts.iter().map(|chart| chart.scales()));
        let labels = scales.iter().flat_map(|(_, y)| &y.ticks);
        let widest = labels.map(|(_, label)| svg::text_width(label)).fold(30.0, f64::max);
        let left = (MARGIN + LINE_HEIGHT + widest + 6.0).round();
        let width = WIDTH - left - MARGIN;
        let last = charts.last()?;
        let height = if charts.len() > 1 { PANEL_HEIGHT } else { PLOT_HEIGHT };
        let zooms = charts.len() == 1 && matches!(last.x.extent, Extent::FromZero | Extent::Around);
        let (x, y) = &scales[0];
        let zoom = if zooms {
            format!(" data-zoom=\"{} {} {} {}\"", x.low, x.high, y.low, y.high)
        } else {
            String::new()
        };

        let mut out = String::new();
        let mut top = svg::title(title, left, &mut out);
        for (chart, (x, y)) in charts.iter().zip(scales) {
            top = chart.legend(left, top, &mut out) + MARGIN;
            let area = Area { left, top, width, height, x, y };
            out += &(chart.axes(&area) + &chart.data(&area));
            top += height + LINE_HEIGHT;
        }
        out += &svg::text(
            left + width / 2.0,
            top + LINE_HEIGHT,
            "middle",
            "",
            &svg::shorten(&last.x.label, width),
        );
        Some(svg::frame(WIDTH, top + 1.5 * LINE_HEIGHT, title, &zoom, &out))
    }

    fn scales(&self) -> (Scale, Scale) {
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
        (self.x.scale(&xs), self.y.scale(&ys))
    }

    /// Writes the keys in rows below `top`, and returns the baseline of the last row.
    fn legend(&self, left: f64, top: f64, out: &mut String) -> f64 {
        /// The width of the sample line or marker before each name.
        const SAMPLE: f64 = 22.0;
        let line = |attributes: String| format!(r#"<path d="M0 0h18" {attributes}/>"#);
        let patch = |style, opacity: f64| {
            format!(
                r#"<path d="M0-6h18v12H0z" fill="{}" opacity="{opacity}"/>"#,
                svg::colour(style)
            )
        };
        let mut series_keys = Vec::new();
        for series in &self.series {
            let mut sample = String::new();
            if !series.floor.is_empty() {
                sample += &patch(series.style, 0.75);
            } else if !series.line.is_empty() {
                sample += &line(svg::stroke(series.style));
            }
            if !series.spans.is_empty() {
                sample += &patch(series.style, 0.5);
            } else if series.line.len() <= series.marks.len() {
                // These markers stand for the series, and not for something in it.
                let is_dotted = series.marks.iter().any(|mark| mark.2 == Marker::Dot);
                let marker = if is_dotted { Marker::Dot } else { Marker::Filled(series.style) };
                sample += &marker.draw(9.0, 0.0, svg::colour(series.style));
            }
            let class = format!(r#"class="key" data-series="{}" "#, series.style);
            series_keys.push((class, sample, series.name.as_str()));
        }
        let guides = self.guides.iter().map(|(_, name)| (line(guide_stroke()), name.as_str()));
        let markers = self.markers.iter().map(|(mark, name)| (mark.draw(9.0, 0.0, GREY), *name));
        let named = self.bands.iter().filter(|band| !band.name.is_empty());
        let bands: indexmap::IndexSet<_> =
            named.map(|it| (patch(it.style, 2.0 * BAND_OPACITY), it.name.as_str())).collect();
        let others =
            guides.chain(markers).chain(bands).map(|(sample, name)| (String::new(), sample, name));

        // Starting at the right edge makes the first key begin a new row.
        let (mut x, mut y) = (WIDTH, top);
        for (class, sample, name) in series_keys.into_iter().chain(others) {
            let name = &svg::shorten(name, WIDTH - MARGIN - left - SAMPLE);
            let width = SAMPLE + svg::text_width(name);
            if x + width > WIDTH - MARGIN {
                (x, y) = (left, y + LINE_HEIGHT);
            }
            let middle = y - FONT_SIZE / 3.0;
            let label = svg::text(SAMPLE, 4.3, "start", "", name);
            let _ = writeln!(
                out,
                r#"<g {class}transform="translate({x:.1} {middle:.1})">{sample}{label}</g>"#
            );
            x += width + MARGIN;
        }
        y
    }

    fn axes(&self, area: &Area) -> String {
        let Area { left, top, width, height, x, y } = area;
        let mut out = format!("<g transform=\"translate({left} {top})\">\n<g class=\"ticks\">\n");
        // A tick is left out if its label would overlap the one before.
        let mut free_from = f64::NEG_INFINITY;
        for (value, label) in &x.ticks {
            let at = x.share(*value) * width;
            let half = svg::text_width(label) / 2.0;
            if at - half >= free_from {
                let _ = writeln!(out, r#"<path d="M{at:.1} 0V{height}" {GRID}/>"#);
                out += &svg::text(at, height + 17.0, "middle", "", label);
                free_from = at + half + 4.0;
            }
        }
        for (value, label) in &y.ticks {
            let at = (1.0 - y.share(*value)) * height;
            let _ = writeln!(out, r#"<path d="M0 {at:.1}H{width}" {GRID}/>"#);
            out += &svg::text(-6.0, at + 4.5, "end", "", label);
        }
        let _ =
            writeln!(out, r#"</g><path d="M0 0V{height}H{width}" fill="none" stroke="{INK}"/>"#);
        let turned = r#"transform="rotate(-90)""#;
        let beside = MARGIN + FONT_SIZE / 2.0 - left;
        out + &svg::text(-height / 2.0, beside, "middle", turned, &self.y.label) + "</g>\n"
    }

    fn data(&self, area: &Area) -> String {
        let Area { left, top, width, height, x, y } = area;
        // What `page.js` needs to read the lines under the pointer.
        let scale = match self.x.extent {
            Extent::Labelled(_) => String::new(),
            _ => {
                let [across, up] = [&self.x.label, &self.y.label].map(|it| escape_markup(it));
                let ends = format!("{} {} {} {}", x.low, x.high, y.low, y.high);
                format!(r#" data-scale="{ends}" data-x="{across}" data-y="{up}""#)
            }
        };
        // Only zooming puts data outside the area, so only `page.js` makes it clip.
        let mut out = format!(
            "<svg class=\"area\" x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" \
             overflow=\"visible\"{scale}>\n"
        );
        for Band { from, to, style, .. } in &self.bands {
            let [from, to] = [from, to].map(|&at| x.share(at) * width);
            let colour = svg::colour(*style);
            let _ = writeln!(
                out,
                r#"<path d="M{from:.1} 0H{to:.1}V{height}H{from:.1}z" fill="{colour}" opacity="{BAND_OPACITY}"/>"#
            );
        }
        for &(y, _) in self.guides.iter().filter(|guide| guide.0 <= area.y.high) {
            out += &area.polyline(&[(area.x.low, y), (area.x.high, y)], &guide_stroke());
        }
        for ChartSeries { name, style, line, breaks, floor, marks, tips, bars, intervals, spans } in
            &self.series
        {
            let colour = svg::colour(*style);
            let _ = writeln!(
                out,
                r#"<g class="series" data-series="{style}" data-name="{}">"#,
                escape_markup(name)
            );
            if !floor.is_empty() {
                let outline: Curve = line.iter().chain(floor.iter().rev()).copied().collect();
                out += &area.polyline(
                    &outline,
                    &format!(r#"class="filled" fill="{colour}" opacity="0.75""#),
                );
            } else if !line.is_empty() {
                out += &area.broken_line(line, breaks, *style);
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
                let (_, high) = area.place(x, high);
                let (x, low) = area.place(x, low);
                let _ = writeln!(
                    out,
                    r#"<path d="M{x:.1} {low:.1}m-3 0h6m-3 0V{high:.1}m-3 0h6" fill="none" stroke="{colour}"/>"#
                );
            }
            for &(x, low, high) in spans {
                let attributes =
                    format!(r#"fill="none" stroke="{colour}" stroke-width="1.5" opacity="0.5""#);
                out += &area.polyline(&[(x, low), (x, high)], &attributes);
            }
            for (place, &(x, y, marker)) in marks.iter().enumerate() {
                let (x, y) = area.place(x, y);
                let shape = marker.draw(x, y, colour);
                match tips.get(place) {
                    Some(tip) => out += &svg::with_tip(&shape, tip),
                    None => out += &shape,
                }
            }
            out += "</g>\n";
        }
        if let Some((at, words)) = &self.moment {
            let at = x.share(*at) * width;
            let _ = writeln!(out, r#"<path d="M{at:.1} 0V{height}" stroke="{INK}"/>"#);
            let (beside, anchor) = if at + 1.1 * svg::text_width(words) + 6.0 > *width {
                (at - 6.0, "end")
            } else {
                (at + 6.0, "start")
            };
            let halo =
                r##"font-weight="bold" stroke="#fff" stroke-width="3" paint-order="stroke""##;
            out += &svg::text(beside, height - 8.0, anchor, halo, words);
        }
        out + "</svg>\n"
    }
}

fn guide_stroke() -> String {
    format!(r#"fill="none" stroke="{GREY}" stroke-dasharray="4 3""#)
}
