//! What the runs show: estimates, verdicts and checks, as numbers.
//!
//! Start with `compare`, which builds a table for each flow or aggregate of `flows`, with the
//! metrics of `columns`. `sample` gathers a metric's values in one cell, and `change` judges them
//! against the baseline's. `ranking` finds the best row, and `expect` checks an experiment's
//! expectations. `exploration` and `space` sum up the many paths of an exploration.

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
