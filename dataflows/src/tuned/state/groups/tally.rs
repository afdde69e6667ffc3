//! What is kept of some members, in order to give their aggregate.

use smallvec::SmallVec;

use crate::values::{Accumulator, Aggregator, Dictionary, Fault, Functor, Marks, Word};

/// A `min` or `max` with more members than this keeps them in a tree.
const FEW: usize = 16;

enum Kept {
    /// A count needs only the number of members.
    Nothing,
    /// The members of a `min` or `max`. If none will leave, only the best so far.
    Few(SmallVec<[Word; 4]>),
    Many(Box<Accumulator>),
}

/// Members that can come and go one by one.
pub struct Tally {
    pub members: i64,
    kept: Kept,
}

fn better(aggregator: Aggregator, a: Word, b: Word, dictionary: &Dictionary) -> Word {
    dictionary.apply(functor_for(aggregator), &[a, b]).expect("all values have an order")
}

fn functor_for(extreme: Aggregator) -> Functor {
    if extreme == Aggregator::Min { Functor::Min } else { Functor::Max }
}

fn best(aggregator: Aggregator, members: &[Word], dictionary: &Dictionary) -> Option<Word> {
    members.iter().copied().reduce(|a, b| better(aggregator, a, b, dictionary))
}

impl Tally {
    pub fn new(aggregator: Aggregator) -> Tally {
        let kept = match aggregator {
            Aggregator::Count => Kept::Nothing,
            Aggregator::Min | Aggregator::Max => Kept::Few(SmallVec::new()),
            _ => Kept::Many(Box::new(Accumulator::new(aggregator))),
        };
        Tally { members: 0, kept }
    }

    pub fn update(
        &mut self,
        member: Word,
        change: i64,
        (aggregator, live): (Aggregator, bool),
        dictionary: &Dictionary,
    ) {
        self.members += change;
        match &mut self.kept {
            Kept::Nothing => {}
            Kept::Many(accumulator) => accumulator.update(&dictionary.value(member), change),
            Kept::Few(members) if change < 0 => {
                members.iter().position(|&other| other == member).map(|at| members.swap_remove(at));
            }
            Kept::Few(members) => {
                members.push(member);
                if !live {
                    *members = best(aggregator, members, dictionary).into_iter().collect();
                } else if members.len() > FEW {
                    let mut accumulator = Box::new(Accumulator::new(aggregator));
                    members.iter().for_each(|&member| accumulator.update(&dictionary.value(member), 1));
                    self.kept = Kept::Many(accumulator);
                }
            }
        }
    }

    pub fn result(&self, aggregator: Aggregator, dictionary: &Dictionary) -> Result<Option<Word>, Fault> {
        Ok(match &self.kept {
            Kept::Nothing => Some(dictionary.word(&self.members.into())),
            Kept::Few(members) => best(aggregator, members, dictionary),
            Kept::Many(accumulator) => {
                if let Some(extremes) = accumulator.extremes() {
                    dictionary.inspect_extremes(functor_for(aggregator), extremes);
                }
                accumulator.result()?.map(|value| dictionary.word(&value))
            }
        })
    }

    pub fn summary(&self, aggregator: Aggregator, dictionary: &Dictionary) -> Summary {
        match (Summary::new(aggregator), &self.kept) {
            (Summary::Sum(_), Kept::Many(accumulator)) => Summary::Sum(Accumulator::clone(accumulator)),
            (Summary::Best(..), _) => Summary::Best(aggregator, self.result(aggregator, dictionary).ok().flatten()),
            _ => Summary::Count(self.members),
        }
    }

    pub fn mark(&self, marks: &mut Marks) {
        if let Kept::Few(members) = &self.kept {
            marks.mark(members);
        }
    }

    /// About how many bytes it holds outside itself.
    pub fn bytes(&self, aggregator: Aggregator) -> usize {
        match self.kept {
            Kept::Many(_) if matches!(aggregator, Aggregator::Min | Aggregator::Max) => 64 * self.members as usize,
            Kept::Many(_) => size_of::<Accumulator>(),
            _ => 0,
        }
    }
}

/// A set of members that can be combined with other sets, but from which no member can be taken.
#[derive(Clone)]
pub enum Summary {
    Count(i64),
    Best(Aggregator, Option<Word>),
    Sum(Accumulator),
}

impl Summary {
    pub fn new(aggregator: Aggregator) -> Summary {
        match aggregator {
            Aggregator::Count => Summary::Count(0),
            Aggregator::Min | Aggregator::Max => Summary::Best(aggregator, None),
            _ => Summary::Sum(Accumulator::new(aggregator)),
        }
    }

    /// Adds `times` members that have the same value.
    pub fn add_member(&mut self, member: Word, times: i64, dictionary: &Dictionary) {
        match self {
            Summary::Count(count) => *count += times,
            Summary::Best(aggregator, best) => {
                *best = Some(best.map_or(member, |best| better(*aggregator, best, member, dictionary)));
            }
            Summary::Sum(sum) => sum.update(&dictionary.value(member), times),
        }
    }

    pub fn add(&mut self, other: &Summary, dictionary: &Dictionary) {
        match (self, other) {
            (Summary::Count(count), Summary::Count(more)) => *count += more,
            (Summary::Sum(sum), Summary::Sum(more)) => sum.add_sum(more),
            (own, &Summary::Best(_, Some(member))) => own.add_member(member, 1, dictionary),
            _ => {}
        }
    }

    pub fn result(&self, dictionary: &Dictionary) -> Result<Option<Word>, Fault> {
        Ok(match self {
            Summary::Count(count) => Some(dictionary.word(&(*count).into())),
            Summary::Best(_, best) => *best,
            Summary::Sum(sum) => sum.result()?.map(|value| dictionary.word(&value)),
        })
    }
}
