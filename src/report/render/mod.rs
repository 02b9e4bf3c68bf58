//! A file for each format.

pub mod csv;
pub mod html;
pub mod latex;
pub mod markdown;
pub mod terminal;
