//! Time inside the loop: the epoch, and a *moment* within it. The two are ordered as a product.
//!
//! A moment is one number that holds, from its high bits down, a stratum, a round and a tick. A pass through the loop
//! adds one tick, and takes a substitution one step further. A derived fact skips ahead to the next round, so a round
//! means the same as in semi-naive evaluation, however long the bodies are. Ticks that overflow only add to the count
//! of rounds.

use timely::order::Product;

pub type Time = Product<u64, u64>;

const TICK_BITS: u32 = 16;
const ROUND_BITS: u32 = 28;
pub const MAX_STRATUM: u64 = u64::MAX >> (ROUND_BITS + TICK_BITS);
/// The greatest budget of rounds. It leaves room for ticks that overflow, so that no round reaches into the next
/// stratum.
pub const MAX_ROUNDS: u64 = (1 << ROUND_BITS) - (1 << 16);

pub fn start_of(stratum: u64) -> u64 {
    stratum << (ROUND_BITS + TICK_BITS)
}

pub fn round_of(moment: u64) -> u64 {
    (moment >> TICK_BITS) & ((1 << ROUND_BITS) - 1)
}

pub fn last_tick_of_round(moment: u64) -> u64 {
    moment | ((1 << TICK_BITS) - 1)
}
