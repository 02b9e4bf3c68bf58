//! One run: its timeline, its self-check and the worker process that does it.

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
pub use self_check::{CPU_SHARE, Cause, cause};
pub use worker::{Order, Survey, WORK, work};
