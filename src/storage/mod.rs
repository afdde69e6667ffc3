//! The durable state of an engine: its base facts, the text of its program, and its epoch.
#![cfg_attr(not(feature = "data-dir"), allow(dead_code))]

#[cfg_attr(not(feature = "data-dir"), path = "no_database.rs")]
mod database;
mod dump;
mod encoding;
#[cfg(feature = "data-dir")]
mod folder;
mod origin;
pub mod places;

pub use self::database::{DataFolder, Staged};
pub use self::dump::{dump, write_dump};
pub use self::origin::Origin;
use crate::Facts;
use crate::check::FactEdit;

/// What a data folder holds once it has an epoch.
pub struct State {
    pub epoch: u64,
    pub program: String,
    /// The [`places::record`] of the program. It is empty if there is none.
    pub places: String,
    pub origin: Origin,
    pub facts: Vec<(String, Facts)>,
}

/// What one epoch changes in a data folder.
pub struct Entry<'a> {
    pub epoch: u64,
    /// The whole text of the program, and its [`places::record`], if it may have changed.
    pub program: Option<(String, String)>,
    /// The origin of the folder, which is written only in epoch 0.
    pub origin: Option<&'a Origin>,
    pub edits: &'a [FactEdit],
}
