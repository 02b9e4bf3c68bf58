//! The order of things on the HTML page.

use super::details;
use super::document::{Block, Table};
use super::render::html;
use super::section::Section;

pub fn body(section: &Section) -> String {
    let mut out = html::render(&section.opening()) + &html::render(&section.findings());
    out += &html::render(&section.tables());
    out += &html::render(&details::details(&section.experiment));
    out
}
