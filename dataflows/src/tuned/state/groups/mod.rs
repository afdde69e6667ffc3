//! Aggregation. The members of a group are taken in as they arrive, and its result is derived once their round is final.
//!
//! | file | the members that a result covers |
//! |---|---|
//! | `complete` | All members of a key |
//! | `running` | Those up to each round, for an aggregate that lies in the recursion of its own members |
//! | `ranged` | Those between two bounds |

mod complete;
mod forest;
mod ranged;
mod running;
mod tally;

use smallvec::SmallVec;

use self::complete::Complete;
use self::ranged::Ranged;
use self::running::Running;
use crate::plan::{Coverage, Grouping, Role};
use crate::tuned::batch::Batch;
use crate::tuned::time::{NEVER, Span};
use crate::values::{Dictionary, Fault, Marks, Word};

type Key = SmallVec<[Word; 4]>;

/// The groups of one store.
pub trait Groups: Send {
    /// The first round in which any result may change.
    fn next_round(&self) -> Option<u32>;
    /// Takes in members or keys that come and go. Returns how many rows that adds to what is stored.
    fn take(&mut self, batch: &Batch, role: Role, dictionary: &Dictionary) -> u32;
    /// The results that come and go once `round` is final.
    fn results(&mut self, round: u32, dictionary: &Dictionary, fail: &mut dyn FnMut(Fault)) -> Batch;
    fn mark(&self, marks: &mut Marks);
    fn bytes(&self) -> usize;
}

/// No groups yet, for a store of `arity` columns. Unless `live`, no member will leave.
pub fn new(arity: usize, grouping: Grouping, live: bool) -> Box<dyn Groups> {
    let key = grouping.key_columns(arity);
    match grouping.coverage {
        Coverage::All => Box::new(Complete::new(key, grouping.aggregator, live)),
        Coverage::SoFar => Box::new(Running::new(key, grouping.aggregator, live)),
        Coverage::Within(bounds) => Box::new(Ranged::new(key, grouping.aggregator, bounds)),
    }
}

/// Each row of `batch`, with each round in which it comes (+1) or goes (-1).
fn changes(batch: &Batch) -> impl Iterator<Item = (&[Word], u32, i64)> {
    let both = |at: usize| {
        let (row, Span { was, now }) = (batch.row(at), batch.span_at(at));
        [(row, now, 1), (row, was, -1)]
    };
    (0..batch.len).flat_map(both).filter(|&(_, round, _)| round != NEVER)
}

/// Adds to `results` what makes the result of `key` in `round` change from `before` to `after`.
fn replace_result(results: &mut Batch, key: &[Word], round: u32, [before, after]: [Option<Word>; 2]) {
    for (word, span) in [(before, Span::goes(round)), (after, Span::comes(round))] {
        if let Some(word) = word.filter(|_| before != after) {
            results.words.extend(key.iter().chain([&word]));
            results.spans.push(span);
            results.len += 1;
        }
    }
}
