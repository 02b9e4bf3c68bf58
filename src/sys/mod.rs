//! The kernel's interfaces. All `unsafe` code lives here.

pub mod clock;
pub mod namespace;
pub mod netlink;
