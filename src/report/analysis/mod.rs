//! What the runs show: estimates, verdicts and checks, as numbers.

pub mod compare;
pub mod expect;
pub mod sample;
