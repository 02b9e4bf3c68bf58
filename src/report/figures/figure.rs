//! A finished figure.

#[derive(Clone, Debug)]
pub struct Figure {
    /// The parts of the file's name. [`super::Figures::name_files`] replaces them with one whole
    /// name.
    pub name: Vec<String>,
    pub caption: String,
    pub svg: String,
}

/// The folder for the figures' files, which lies beside the report's.
pub const FOLDER: &str = "figures";

impl Figure {
    /// Its file's name without the ending, once [`super::Figures::name_files`] has chosen one.
    pub fn stem(&self) -> String {
        self.name.concat()
    }
}

/// A figure's title, such as `Goodput: flow main, bottleneck.rate=10mbit`.
pub fn title(what: &str, flow: &str, group: &str) -> String {
    let at = if group.is_empty() { "" } else { ", " };
    format!("{what}: flow {flow}{at}{group}")
}
