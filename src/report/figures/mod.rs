//! Figures as SVG. The page inlines them, and the same text goes into files for papers.

mod axis;
mod chart;
mod estimates;
mod figure;
mod gallery;
mod layout;
mod sharing;
mod svg;
mod topology;
mod traces;

pub use figure::Figure;
pub use gallery::{Figures, figures};
pub use svg::SIGNATURE;
