//! Start-up algorithms. Beside each file is its twin: the same algorithm in C, for the kernel
//! stack. A test checks that both make the same decisions.

pub mod careful_resume;
mod delay_increase;
pub mod enhanced;
pub mod hoe;
pub mod hystart;
pub mod hystart_pp;
pub mod hystart_pp_lss;
pub mod limited;
pub mod rapid_start;
pub mod search;
pub mod standard;
