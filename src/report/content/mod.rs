//! What a report says, as blocks of a document that belong to no format.

pub mod caveats;
mod changes;
mod connections;
pub mod details;
pub mod document;
mod drift;
pub mod exploring;
mod hosts;
mod notes;
mod observed;
pub mod overview;
pub mod page;
mod scenario;
pub mod section;
pub mod tables;
