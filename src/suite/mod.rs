//! The runs of whole experiments: which are left, how many go side by side, and where they go.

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
