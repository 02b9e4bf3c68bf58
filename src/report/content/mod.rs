//! What a report says, as blocks of a document that belong to no format.

mod changes;
pub mod details;
pub mod document;
mod notes;
pub mod overview;
pub mod section;
pub mod tables;
