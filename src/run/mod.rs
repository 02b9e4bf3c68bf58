//! One run: its timeline, its self-check and the worker process that does it.
//!
//! `worker` takes a `Job` and hands it to `single`, which builds the network and writes the
//! summary. `timeline` runs the flows. `queues` and `sharing` add metrics, and `self_check` and
//! `impossible` judge whether the run had the network that was asked for.

pub mod environment;
mod impossible;
mod job;
mod node_drops;
mod queues;
mod self_check;
mod sharing;
mod single;
mod system;
mod timeline;
mod worker;

pub use job::Job;
pub use self_check::{CPU_SHARE, DisturbanceCause, cause};
pub use worker::{Order, Survey, WORK, work};
