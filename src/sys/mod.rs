//! The kernel's interfaces. All `unsafe` code lives here.

pub mod clock;
pub mod interface;
pub mod namespace;
pub mod netlink;
pub mod packet;
pub mod priority;
pub mod qdisc;
pub mod qdisc_stats;
pub mod vm;
