//! What a report says, as blocks of a document that belong to no format.

pub mod caveats;
mod changes;
mod connections;
pub mod details;
pub mod document;
mod drift;
pub mod exploring;
pub mod gate;
mod hosts;
mod leads;
mod notes;
mod observed;
pub mod overview;
pub mod page;
pub mod recipe;
mod scenario;
pub mod section;
pub mod tables;
