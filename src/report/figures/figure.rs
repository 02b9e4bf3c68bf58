//! A finished figure.

#[derive(Debug)]
pub struct Figure {
    /// What its file's name is made of.
    pub name: Vec<String>,
    pub caption: String,
    pub svg: String,
}

/// Such as `Goodput: flow main, bottleneck.rate=10mbit`.
pub fn title(what: &str, flow: &str, group: &str) -> String {
    let at = if group.is_empty() { "" } else { ", " };
    format!("{what}: flow {flow}{at}{group}")
}
