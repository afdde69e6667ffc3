/// Changes to facts, rules and queries that are applied together, in order. A program is a batch of insertions.
#[derive(Clone, Debug, Default)]
pub struct Batch {}
