//! A network in Graphviz's language.

use crate::plan::{Network, NodeKind};

fn quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    format!("\"{}\"", escaped.replace('\n', "\\n"))
}

pub fn draw(network: &Network) -> String {
    let mut lines = vec![
        format!("graph {} {{", quoted(&network.name)),
        "  graph [rankdir=LR, overlap=false];".to_owned(),
        "  node [fontname=Helvetica];".to_owned(),
        "  edge [fontname=Helvetica, fontsize=10];".to_owned(),
    ];
    for node in &network.nodes {
        let shape = match node.kind {
            NodeKind::Host => "box",
            NodeKind::Router => "ellipse",
            NodeKind::Switch => "hexagon",
        };
        lines.push(format!("  {} [shape={shape}];", quoted(&node.name)));
    }
    for link in &network.links {
        let [a, b] = link.ends.map(|end| network.nodes[end.node].name.as_str());
        let title = if link.name == format!("{a}-{b}") {
            String::new()
        } else {
            format!("{}\n", link.name)
        };
        let label = quoted(&(title + &link.label().replace("; ", "\n")));
        let style = if link.shapes.iter().any(|shape| shape.down) { ", style=dashed" } else { "" };
        lines.push(format!("  {} -- {} [label={label}{style}];", quoted(a), quoted(b)));
    }
    lines.join("\n") + "\n}\n"
}
