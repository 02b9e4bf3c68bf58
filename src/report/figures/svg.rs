//! What all figures share: the frame, text, colours and marker shapes.

use crate::report::wording::escape_markup as escape;

/// The start of every figure, which tells an old figure from a user's own file.
pub const SIGNATURE: &str = "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"testbed\"";
pub const FONT_SIZE: f64 = 13.0;
pub const WIDTH: f64 = 560.0;
pub const MARGIN: f64 = 12.0;
pub const LINE_HEIGHT: f64 = 19.0;
pub const INK: &str = "#1b1f24";
pub const GREY: &str = "#57606a";

/// Okabe and Ito's palette for colour-blind readers, less the yellow that vanishes on white.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES: [&str; 3] = ["none", "9 2.5", "3 2.5"];
/// How many series can be told apart. The numbers of colours and of dashes have no common factor,
/// so each style below this has its own pair of them.
pub const STYLES: usize = COLOURS.len() * DASHES.len();

/// Outlines about the origin: circle, square, triangle, diamond, wedge, plus, hourglass, bow tie.
const SHAPES: [&str; 8] = [
    "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z",
    "M-3.5-3.5h7v7h-7z",
    "M0-5l4.7 8.3h-9.4z",
    "M0-5l5 5-5 5-5-5z",
    "M0 5l4.7-8.3h-9.4z",
    "M-1.5-5h3v3.5h3.5v3h-3.5v3.5h-3v-3.5h-3.5v-3h3.5z",
    "M-4-4h8l-8 8h8z",
    "M-4-4v8l8-8v8z",
];

pub fn colour(style: usize) -> &'static str {
    COLOURS[style % COLOURS.len()]
}

/// The attributes of a series' line. Variants often agree exactly for a while, and dashes let the
/// lower line show through.
pub fn stroke(style: usize) -> String {
    format!(
        r#"fill="none" stroke="{}" stroke-width="1.7" stroke-dasharray="{}" stroke-linejoin="round""#,
        colour(style),
        DASHES[style % DASHES.len()]
    )
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    /// A solid shape. The number chooses the shape.
    Filled(usize),
    /// The outline of such a shape.
    Hollow(usize),
    /// A circle that is large enough to go around another marker.
    Ring,
    /// A point that is small enough to be a background to the others.
    Dot,
    /// A small square with no edge, so that many of them can overlap.
    Speck,
}

impl Marker {
    pub fn draw(self, x: f64, y: f64, colour: &str) -> String {
        let (outline, fill, edge, width) = match self {
            Self::Filled(shape) => (SHAPES[shape % SHAPES.len()], colour, "#fff", 0.7),
            Self::Hollow(shape) => (SHAPES[shape % SHAPES.len()], "#fff", colour, 1.4),
            Self::Dot => ("M-2 0a2 2 0 1 0 4 0a2 2 0 1 0-4 0z", GREY, "none", 0.0),
            Self::Speck => ("M-2.5-2.5h5v5h-5z", colour, "none", 0.0),
            Self::Ring => ("M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0z", "none", colour, 1.4),
        };
        format!(
            r#"<path class="mark" transform="translate({x:.2} {y:.2})" d="{outline}" fill="{fill}" stroke="{edge}" stroke-width="{width}"/>"#
        )
    }
}

/// A figure on a white ground. `attributes` go on its root.
pub fn frame(width: f64, height: f64, title: &str, attributes: &str, content: &str) -> String {
    format!(
        "{SIGNATURE} width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {width:.0} {height:.0}\" \
         font-family=\"Helvetica, Arial, sans-serif\" font-size=\"{FONT_SIZE}\" fill=\"{INK}\" \
         role=\"img\" aria-label=\"{}\"{attributes}>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{content}</svg>\n",
        escape(title)
    )
}

/// A `<text>` element. `anchor` is `start`, `middle` or `end`.
pub fn text(x: f64, y: f64, anchor: &str, attributes: &str, text: &str) -> String {
    let text = escape(text);
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\" {attributes}>{text}</text>\n")
}

/// `shape` with a text that shows while the pointer is on it.
pub fn with_tip(shape: &str, tip: &str) -> String {
    format!("<g><title>{}</title>{shape}</g>", escape(tip))
}

/// As much of the text as fits in `width`.
pub fn shorten(text: &str, width: f64) -> String {
    if text_width(text) <= width {
        return text.to_owned();
    }
    let fits = |&(end, _): &(usize, char)| text_width(&text[..end]) + FONT_SIZE <= width;
    format!("{}…", &text[..text.char_indices().take_while(fits).last().map_or(0, |it| it.0)])
}

/// Writes a figure's title from its top, and returns the baseline of the last line.
pub fn title(title: &str, left: f64, out: &mut String) -> f64 {
    let width = (WIDTH - left - MARGIN) * 0.92;
    let mut top = 2.0;
    for line in wrap(title, width) {
        top += LINE_HEIGHT;
        *out += &text(left, top, "start", r#"font-weight="bold""#, &shorten(&line, width));
    }
    top
}

/// A generous guess at the width of a text, as the reader's fonts are not known.
pub fn text_width(text: &str) -> f64 {
    let share = |c: char| match c {
        'i' | 'j' | 'l' | 't' | 'f' | 'r' | ' ' | '.' | ',' | ':' | '-' | '(' | ')' | '/' => 0.33,
        'm' | 'w' | 'A'..='Z' | '%' => 0.8,
        // Chinese, Japanese and Korean characters are as wide as they are high.
        '\u{2e80}'.. => 1.0,
        _ => 0.57,
    };
    text.chars().map(share).sum::<f64>() * FONT_SIZE
}

/// Breaks text between words into lines of at most `width`.
pub fn wrap(text: &str, width: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if text_width(&format!("{line} {word}")) <= width => {
                *line += &format!(" {word}");
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}
