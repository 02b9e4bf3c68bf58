//! One run, and a suite of them.

mod job;

pub use job::{Executor, Job};
