//! What a site stores: facts with their derivations, and the indexes over them. Nothing here knows of rules or of time
//! beyond rounds.
//!
//! # A fact's life
//!
//! - **Counted.** The first derivation to arrive adds a row to the store's `table`. The `ledger` counts each derivation
//!   that comes or goes beside that row, by round if the store is recursive. Readers see nothing yet.
//! - **Woken.** If a count may have changed the fact's first round, the ledger notes the row for the round in question.
//! - **Shown.** Once that round is final, `Store::show` looks at the row. If its first derivation is in that round,
//!   `shown` marks it as a fact from then on, and joins see the change in the same step.
//! - **Put off.** A fact that loses its round, but has a derivation in a later one, may be moved to that round. This
//!   happens at most once in an epoch, since the later derivation may depend on the fact itself.
//! - **Retracted.** Otherwise a fact that loses its round is marked absent, and joins take back what they derived from
//!   it. If a later derivation remains, the row is woken again for that round.
//! - **Dead row.** The row of a retracted fact stays in the table and its indexes, and joins skip it. A new derivation
//!   makes the same row a fact again.
//! - **Repacked.** At the end of an epoch, a table with enough dead rows is copied without them. That changes the
//!   positions of rows, so the store's selections and indexes are built again.
//!
//! A store that keeps the best value of each key counts its derivations in `best` instead, which says what to show.
//!
//! A plain run retracts nothing. Most of its stores keep no counts, and a row is a fact for good once it is shown.

pub mod best;
pub mod groups;
mod history;
pub mod id_map;
pub mod index;
mod ledger;
pub mod lists;
pub mod pages;
pub mod selection;
pub mod shown;
pub mod store;
pub mod table;
