//! Fits a path to a real transfer. `docs/reference/captures.md` describes it for users.
//!
//! `subject` takes the estimates that `evidence` made, and `topology` writes them as a network.
//! `replay` runs the transfer there on the ideal clock, and `refine` corrects the estimates by what
//! that shows.

// A module imports only from those above it.
mod stretch;

mod together;

mod hosts;

mod subject;

mod topology;

mod replay;

mod refine;

mod fitted;

pub use self::fitted::{BoundedValue, Fitted};
pub use self::replay::Replayer;
pub use self::subject::Subject;
