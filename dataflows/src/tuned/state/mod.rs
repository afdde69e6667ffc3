//! What a site stores: facts with their derivations, and the indexes over them. Nothing here knows of rules or of time
//! beyond rounds.

pub mod group;
mod history;
pub mod index;
mod ledger;
pub mod lists;
pub mod pages;
pub mod selection;
pub mod shown;
pub mod slab;
pub mod store;
pub mod table;
