//! Time is (epoch, stratum, round), totally ordered because one epoch is in flight at a time.
//!
//! Only the round is ever stored with a fact. Strata are a schedule, so renumbering them recomputes nothing.

use crate::values::Word;

/// A timely timestamp: epoch, stratum, round, and two bits that count the hops of a row within a round. A row makes at
/// most two hops, store to index and index to store, so those of one round all land before the next.
pub type Time = u128;

/// The greatest budget of rounds: a round and four flags share a word.
pub const MAX_ROUNDS: u64 = (1 << 28) - 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// Plan changes and base facts arrive in stratum 0.
    pub stratum: u32,
    pub round: u32,
}

impl Moment {
    /// After every round of `stratum`.
    pub fn end_of(stratum: u32) -> Moment {
        Moment { stratum, round: 1 << 29 }
    }

    pub fn of(time: Time) -> Moment {
        Moment { stratum: (time >> 32) as u32, round: time as u32 >> 2 }
    }

    pub fn time(self, epoch: u64) -> Time {
        Time::from(epoch) << 64 | Time::from(self.stratum) << 32 | Time::from(self.round) << 2
    }
}

pub fn epoch_of(time: Time) -> u64 {
    (time >> 64) as u64
}

pub fn start_of(epoch: u64) -> Time {
    Moment::default().time(epoch)
}

/// In a live dataflow each row in flight ends with a tag: its round, and in the lowest bit whether it is retracted.
pub mod tag {
    use super::Word;

    pub const RETRACTED: Word = 1;
    pub const ONE_ROUND: Word = 2;

    #[inline]
    pub fn new(round: u32, retracted: bool) -> Word {
        round << 1 | Word::from(retracted)
    }

    #[inline]
    pub fn round(tag: Word) -> u32 {
        tag >> 1
    }

    #[inline]
    pub fn is_retracted(tag: Word) -> bool {
        tag & RETRACTED != 0
    }
}
