//! Figures as SVG. The page inlines them, and the same text goes into files for papers.
//!
//! Start with `selection`, which chooses an experiment's figures. `chart`, `axis` and `svg` do the
//! drawing, `layout` places a network's nodes, and `representative` picks the runs to plot. The
//! modules `estimates`, `exit`, `heat`, `map`, `sequence`, `shares`, `sharing`, `topology` and
//! `traces` each make one family of figures.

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
