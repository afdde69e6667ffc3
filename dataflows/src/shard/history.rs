//! How many derivations one fact of a recursive relation has in each round.
//!
//! Most facts are derived within a few rounds of each other, so a window of one-byte counts sits beside the row. What
//! does not fit there goes to a sorted list. The count of a round is the sum of the two, and neither is ever negative.

use std::collections::VecDeque;

use crate::values::Word;

/// The words of a history: flags and the window's start; the complement of the round shown; the list; the window.
pub const WORDS: usize = 6;
pub type State = [Word; WORDS];
pub const NEVER: u32 = u32::MAX;

const WINDOW: u32 = 12;
const FLAG_BITS: u32 = 4;
/// Added to the stored start, so that the window of a zeroed state holds no round.
const BIAS: u32 = 16;
/// Rounds kept free before a fact's first derivation, for shorter ones that later epochs bring.
const HEADROOM: u32 = 2;

/// The round at which routes last saw the fact appear, or [`NEVER`].
#[inline]
pub fn shown(state: &[Word]) -> u32 {
    !state[1]
}

#[inline]
pub fn set_shown(state: &mut State, round: u32) {
    state[1] = !round;
}

#[inline(always)]
fn offset(state: &State, round: u32) -> u32 {
    (round + BIAS).wrapping_sub(state[0] >> FLAG_BITS)
}

#[inline(always)]
fn window(state: &mut State) -> &mut [u8] {
    bytemuck::cast_slice_mut(&mut state[3..])
}

/// The lists of one store's facts: rounds with their counts, in order.
#[derive(Default)]
pub struct Histories {
    lists: Vec<VecDeque<(u32, u32)>>,
    free: Vec<u32>,
}

impl Histories {
    /// Counts one derivation. Returns whether that may change the first round with any.
    #[inline(always)]
    pub fn add(&mut self, state: &mut State, round: u32) -> bool {
        let (offset, early) = (offset(state, round), round < shown(state));
        if let Some(count) = window(state).get_mut(offset as usize)
            && *count < u8::MAX
        {
            *count += 1;
            return early & (*count == 1);
        }
        self.add_many(state, round, 1) & early
    }

    /// Returns false only if the round had derivations before.
    #[inline(never)]
    pub fn add_many(&mut self, state: &mut State, round: u32, mut amount: u32) -> bool {
        if state[3..] == [0; 3] {
            state[0] = (round + BIAS - HEADROOM) << FLAG_BITS | state[0] & ((1 << FLAG_BITS) - 1);
        }
        let offset = offset(state, round);
        if let Some(count) = window(state).get_mut(offset as usize) {
            amount += u32::from(*count);
            *count = u8::try_from(amount).unwrap_or(u8::MAX / 2);
            amount -= u32::from(*count);
            if amount == 0 {
                return true;
            }
        }
        if state[2] == 0 {
            state[2] = self.free.pop().unwrap_or_else(|| {
                self.lists.push(VecDeque::new());
                self.lists.len() as u32
            });
        }
        let list = &mut self.lists[state[2] as usize - 1];
        match list.binary_search_by_key(&round, |&(round, _)| round) {
            Ok(at) => list[at].1 = list[at].1.wrapping_add(amount),
            Err(at) => {
                list.insert(at, (round, amount));
                return true;
            }
        }
        false
    }

    /// Takes back one derivation. Returns whether that may change the first round with any.
    #[inline(always)]
    pub fn remove(&mut self, state: &mut State, round: u32) -> bool {
        let (offset, first) = (offset(state, round), round == shown(state));
        if let Some(count) = window(state).get_mut(offset as usize)
            && *count > 0
        {
            *count -= 1;
            return first & (*count == 0);
        }
        self.remove_listed(state, round) & first
    }

    #[inline(never)]
    fn remove_listed(&mut self, state: &mut State, round: u32) -> bool {
        let list = &mut self.lists[state[2] as usize - 1];
        let at = list.binary_search_by_key(&round, |&(round, _)| round).expect("a retraction follows its derivation");
        list[at].1 = list[at].1.wrapping_sub(1);
        if list[at].1 != 0 {
            return false;
        }
        list.remove(at);
        if list.is_empty() {
            *list = VecDeque::new();
            self.free.push(std::mem::take(&mut state[2]));
        }
        true
    }

    /// The first round with a derivation, or [`NEVER`].
    #[inline]
    pub fn first(&self, state: &mut State) -> u32 {
        let mut counts = [0; 16];
        counts[..WINDOW as usize].copy_from_slice(window(state));
        let offset = u128::from_le_bytes(counts).trailing_zeros() / 8;
        let inline = if offset < WINDOW { (state[0] >> FLAG_BITS) + offset - BIAS } else { NEVER };
        if state[2] == 0 { inline } else { inline.min(self.lists[state[2] as usize - 1][0].0) }
    }
}
