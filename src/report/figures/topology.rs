//! A drawing of the network.

use std::fmt::Write;

use super::figure::Figure;
use super::layout;
use super::svg::{self, GREY, INK};
use crate::plan::NodeKind;
use crate::results::Diagram;

/// A larger network is listed and not drawn.
const MOST_NODES: usize = 250;
/// The most links whose settings are written on them. More labels would cover each other.
const MOST_LABELLED: usize = 12;
const LABEL_WIDTH: f64 = 150.0;
const LABEL_LINE: f64 = 14.0;
const NODE_HEIGHT: f64 = 28.0;

pub fn figure(diagram: &Diagram) -> Option<Figure> {
    let Diagram { nodes, links } = diagram;
    if !(1..=MOST_NODES).contains(&nodes.len()) {
        return None;
    }
    let ends = |between: &[String; 2]| {
        Some([nodes.get_index_of(&between[0])?, nodes.get_index_of(&between[1])?])
    };
    let (links, ends): (Vec<_>, Vec<_>) =
        links.iter().filter_map(|link| Some((link, ends(&link.between)?))).unzip();
    let labelled = links.len() <= MOST_LABELLED;
    let node_width = |name: &str| (svg::text_width(name) + 20.0).max(40.0);
    let widest = nodes.keys().map(|name| node_width(name)).fold(0.0, f64::max);
    let places = layout::place(nodes.len(), &ends);
    let extent = |axis: usize| places.iter().map(|place| place[axis]).fold(0.0, f64::max);
    // The pixels for one hop, across and down.
    let hop = if labelled {
        // Only a network that lies flat can be squeezed without crowding its labels.
        [widest + 200.0, if extent(1) < 2.2 { 90.0 } else { 150.0 }]
    } else {
        [(widest + 10.0) * (nodes.len() as f64 / extent(0).max(1.0) / 4.0).max(1.5); 2]
    };
    let margin = [widest / 2.0 + 30.0, 30.0];
    let at = |node: usize| [0, 1].map(|axis| margin[axis] + places[node][axis] * hop[axis]);

    let (mut lines, mut labels) = (String::new(), String::new());
    for (link, &[a, b]) in links.iter().zip(&ends) {
        let ([x1, y1], [x2, y2]) = (at(a), at(b));
        let _ = writeln!(
            lines,
            r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="{GREY}" stroke-width="1.5"/>"#
        );
        if labelled {
            labels += &link_label((x1 + x2) / 2.0, (y1 + y2) / 2.0, &link.label);
        }
    }
    for (node, (name, kind)) in nodes.iter().enumerate() {
        let [x, y] = at(node);
        let width = node_width(name);
        let (fill, corner) = match kind {
            NodeKind::Host => ("#e3f1fa", 3.0),
            NodeKind::Router => ("#fdeadd", NODE_HEIGHT / 2.0),
            NodeKind::Switch => ("#e8ebee", 0.0),
        };
        let (left, top) = (x - width / 2.0, y - NODE_HEIGHT / 2.0);
        let _ = writeln!(
            labels,
            r#"<rect x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{NODE_HEIGHT}" rx="{corner}" fill="{fill}" stroke="{INK}"/>"#
        );
        labels += &svg::text(x, y + 4.5, "middle", "", name);
    }
    let [width, height] = [0, 1].map(|axis| 2.0 * margin[axis] + extent(axis) * hop[axis]);
    Some(Figure {
        name: vec!["topology".to_owned()],
        caption: String::new(),
        svg: svg::frame(width, height, "The network", "", &(lines + &labels)),
    })
}

/// A link's settings on a white patch, broken after commas.
fn link_label(x: f64, y: f64, label: &str) -> String {
    // `wrap` breaks at spaces, so all but those after commas become word joiners for a while.
    let unbroken = label.replace(' ', "\u{2060}").replace(",\u{2060}", ", ");
    let lines: Vec<String> = svg::wrap(&unbroken, LABEL_WIDTH)
        .iter()
        .map(|line| line.replace('\u{2060}', " "))
        .collect();
    let width = lines.iter().map(|line| svg::text_width(line)).fold(0.0, f64::max) * 0.92;
    let height = lines.len() as f64 * LABEL_LINE;
    let (left, top) = (x - width / 2.0, y - height / 2.0);
    let mut out = format!(
        "<rect x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height}\" fill=\"#fff\"/>\n"
    );
    for (index, line) in lines.iter().enumerate() {
        let baseline = top + (index as f64 + 0.8) * LABEL_LINE;
        out += &svg::text(x, baseline, "middle", r#"font-size="11.5""#, line);
    }
    out
}
