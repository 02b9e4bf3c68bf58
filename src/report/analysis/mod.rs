//! What the runs show: estimates, verdicts and checks, as numbers.

pub mod change;
pub mod compare;
pub mod crowd;
pub mod expect;
pub mod exploration;
#[cfg(test)]
mod made_up;
pub mod sample;
pub mod space;
