//! One run: its timeline, its self-check and the worker process that does it.

pub mod environment;
mod health;
mod impossible;
mod job;
mod queues;
mod single;
mod system;
mod timeline;
mod worker;

pub use health::{CPU_SHARE, Cause, cause};
pub use job::Job;
pub use single::is_unlimited;
pub use worker::{Order, Survey, WORK, work};
