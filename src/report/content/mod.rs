//! What a report says, independent of any format. `render` turns it into HTML, Markdown and so on.
//!
//! Start with `section`, which puts together one experiment's part of a report from the blocks that
//! `document` defines. `page` adds the figures and `details`, and `overview` spans all experiments.
//!
//! - The opening: `scenario` and `hosts` say what was measured.
//! - Tables and findings: `tables` for a comparison, `exploring` for an exploration, `connections`
//!   for a capture, and `observed` for the real transfer to which a path was fitted. `changes`
//!   words a change, and `leads` names the best variant or point.
//! - Warnings: `notes` on the runs, `caveats` on the estimates, and `drift` on shares that had not
//!   settled.
//! - The end: `details` lists the environment, and `recipe` holds the experiment's files.
//!
//! `gate` is no part of the document. It gives the reasons for which `--fail-on` fails.

pub mod caveats;
mod changes;
mod connections;
pub mod details;
pub mod document;
mod drift;
pub mod exploring;
pub mod gate;
mod hosts;
mod leads;
mod notes;
mod observed;
pub mod overview;
pub mod page;
pub mod recipe;
mod scenario;
pub mod section;
pub mod tables;
