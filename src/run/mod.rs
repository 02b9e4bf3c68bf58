//! One run, and a suite of them.

mod conduct;
mod environment;
mod health;
mod job;
mod local;
mod progress;
mod queues;
mod scheduler;
mod single;
mod suite;
mod throttle;
mod worker;

pub use environment::{cpu_model, cpus, hostname, kernel_release};
pub use job::{Executor, Job};
pub use local::{Local, survey};
pub use scheduler::carry_out;
pub use suite::{Batch, Settings, Shard, Venue};
pub use worker::{WORK, work};
