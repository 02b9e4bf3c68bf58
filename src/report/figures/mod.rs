//! Figures as SVG. The page inlines them, and the same text goes into files for papers.

mod axis;
mod chart;
mod estimates;
mod exit;
mod figure;
mod heat;
mod layout;
mod map;
mod representative;
mod selection;
mod sequence;
mod shares;
mod sharing;
mod svg;
mod topology;
mod traces;

pub use figure::{FOLDER, Figure};
pub use selection::{Figures, figures};
pub use svg::SIGNATURE;
