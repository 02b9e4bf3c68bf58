//! Deciding which runs come next, from the results so far.
//!
//! `rounds` adds runs to a stored suite. `tune` and `hunt` make up runs of their own, and `trials`
//! carries those out. `docs/reference/searching.md` describes the last two for users.

// A module imports only from those above it.
mod parallel;

mod rounds;

mod scale;

mod trials;

pub mod hunt;

pub mod tune;

pub use self::parallel::side_by_side;
pub use self::rounds::Rounds;
pub use self::trials::{Trials, TrialsOptions};
