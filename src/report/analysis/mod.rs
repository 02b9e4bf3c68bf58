//! What the runs show: estimates, verdicts and checks, as numbers.

pub mod change;
mod columns;
pub mod compare;
pub mod expect;
pub mod exploration;
pub mod flows;
#[cfg(test)]
pub mod made_up;
pub mod ranking;
pub mod sample;
pub mod space;
