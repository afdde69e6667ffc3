//! What a caller learns of an epoch.

use std::sync::Arc;
use std::time::Duration;

use crate::{Error, Facts, Watch};

/// What one epoch changed among the visible facts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Changes {
    /// The first accepted batch is epoch 0.
    pub epoch: u64,
    /// The relations that changed, sorted by name. Empty unless [`Options::list_changes`](crate::Options) is set.
    pub relations: Vec<RelationChanges>,
    /// How many facts became visible.
    pub inserted: u64,
    /// How many facts ceased to be visible.
    pub retracted: u64,
    /// How many facts are visible now.
    pub visible: u64,
    /// How many facts are held now, including base, demand and intermediate facts.
    pub stored: u64,
    /// The time from the call until all changes were computed, before they were sorted.
    pub elapsed: Duration,
    /// Anything doubtful that did not stop the batch.
    pub warnings: Vec<Error>,
    /// Each [watch](crate::Engine::watch) whose answer changed, with the facts that the answer gained and lost.
    pub watched: Vec<(Watch, RelationChanges)>,
    /// The watches that this epoch ended, each with the reason: its relation changed its columns, or keeping it up
    /// would have passed a budget.
    pub ended: Vec<(Watch, Error)>,
}

/// The visible facts of one relation that came and went in one epoch.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RelationChanges {
    /// The relation's name.
    pub relation: String,
    /// The facts that came.
    pub inserted: Facts,
    /// The facts that went.
    pub retracted: Facts,
}

/// What [`Engine::commit_together`](crate::Engine::commit_together) gives for an accepted batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Receipt {
    /// The changes of the whole epoch, which this batch may share with others.
    pub changes: Arc<Changes>,
    /// The warnings about this batch alone. Any others are in `changes`.
    pub warnings: Vec<Error>,
}
