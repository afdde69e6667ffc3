use serde::{Deserialize, Serialize};

use super::{Fault, Value};

/// A sum names its type because an empty one must still give the right kind of zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Aggregator {
    Count,
    Sum,
    SumUnsigned,
    SumFloat,
    Min,
    Max,
    Mean,
}

impl Aggregator {
    /// How a program writes it.
    pub fn spelling(self) -> &'static str {
        todo!()
    }

    /// The result over no members, if there is one.
    pub fn over_nothing(self) -> Option<Value> {
        todo!()
    }
}

/// The running result of one group. It depends on the members alone, not on the order in which they came and went.
pub struct Accumulator;

impl Accumulator {
    pub fn new(aggregator: Aggregator) -> Accumulator {
        todo!("{aggregator:?}")
    }

    /// Adds (`+1`) or removes (`-1`) one member, in constant time, or logarithmic time for `min` and `max`.
    pub fn update(&mut self, member: &Value, change: i64) {
        todo!("{member} {change}")
    }

    /// Whether the group has no members.
    pub fn is_empty(&self) -> bool {
        todo!()
    }

    /// `None` for the `min`, `max` or `mean` of nothing, and a fault while a member cannot be summed.
    pub fn result(&self) -> Result<Option<Value>, Fault> {
        todo!()
    }
}
