//! The runs of whole experiments: which are left, how many go side by side, and where they go.
//!
//! A suite is all the runs of one experiment. Start with `batch`, which joins a suite to its result
//! folder, and with `scheduler`, which does the runs that the folder lacks. The other files help
//! with one of these jobs:
//!
//! - Keeping unlike runs out of one folder: `identity`, `named` and `watched`.
//! - Choosing which runs to do here, and how many at once: `shard`, `parts`, `twins` and
//!   `throttle`.
//! - Telling the user how the runs go: `progress`, `failures` and `repeating`.
//! - Storing what others need to run the experiment: `recipe`.

mod batch;
mod failures;
mod identity;
mod named;
mod parts;
mod progress;
mod recipe;
mod repeating;
mod scheduler;
mod settings;
mod shard;
mod throttle;
mod twins;
mod watched;

pub use batch::{Batch, cells};
pub use failures::last_lines;
pub use progress::Progress;
pub use scheduler::carry_out;
pub use settings::{Settings, Site};
pub use shard::Shard;
