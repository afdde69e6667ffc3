//! What can be read of a site whose epoch is held by its meter, or was stopped by its budget.

use super::commons::Commons;
use crate::plan::Id;
use crate::values::Rows;

impl Commons {
    /// The work of each rule since it was added.
    pub fn work_by_rule(&self) -> Vec<(Id, u64)> {
        self.state.read().rules.iter().map(|(id, rule)| (id, rule.work())).collect()
    }

    pub fn rows_by_store(&self) -> Vec<(Id, u64)> {
        self.state.read().stores.iter().map(|(id, store)| (id, store.table().len().into())).collect()
    }

    /// With the edits of the epoch, if the meter is armed.
    pub fn base_facts(&self) -> Vec<(Id, Rows)> {
        let state = self.state.read();
        state.stores.iter().map(|(id, store)| (id, store.base_facts())).filter(|(_, rows)| !rows.is_empty()).collect()
    }

    pub fn facts_of_last_epoch(&self, store: Id) -> Rows {
        self.state.read().stores[store].facts_of_last_epoch()
    }
}
