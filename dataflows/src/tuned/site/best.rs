//! The steps of a stratum that keeps the best value of each key. `state::best` says why they are right.
//!
//! Facts that have lost their support are withdrawn first, in all its stores. Only when none is left does one store show
//! further candidates.

use super::Site;
use crate::Stop;
use crate::plan::{Id, Mode};
use crate::tuned::commons::State;
use crate::tuned::state::best::Candidates;
use crate::tuned::time::MAX_ROUNDS;
use crate::tuning::Path;

#[derive(Default)]
pub struct Improvements {
    /// The round of the last step that showed candidates. It goes on from one stratum and epoch to the next.
    pub round: u32,
    /// How many such steps the current stratum has taken in this epoch.
    pub steps: u64,
}

fn candidates(state: &mut State, id: Id) -> &mut Candidates {
    state.stores[id].candidates.as_mut().expect("a store that keeps the best")
}

impl Site {
    /// Has all these strata computed afresh if their rounds are about to run out.
    pub(super) fn renumber_if_due(&mut self, stores: impl Iterator<Item = Id>, state: &State) {
        let tuning = self.commons.settings.tuning;
        if u64::from(self.improvements.round) > if tuning.is_lowered { 24 } else { MAX_ROUNDS / 2 } {
            tuning.note(Path::Renumber);
            self.improvements.round = 0;
            let keeps_best = |&id: &Id| matches!(state.stores[id].schedule.mode, Mode::Best(_));
            stores.filter(keeps_best).for_each(|id| self.schedule_restart(id, state));
        }
    }

    pub(super) fn withdraw(&mut self, stores: &[Id], state: &mut State) {
        for &id in stores {
            self.touch(id, state);
            let shift = candidates(state, id).withdraw();
            state.stores[id].shift(&shift);
            self.schedule_store(id, state);
        }
        self.spread(self.improvements.round, stores, false, state);
    }

    pub(super) fn improve(&mut self, stores: &[Id], state: &mut State) {
        let commons = self.commons.clone();
        for &id in stores {
            if let Some(key) = candidates(state, id).find_cycle() {
                let Mode::Best(best) = &state.stores[id].schedule.mode else { unreachable!("it has candidates") };
                let key = Vec::from_iter(key.into_iter().map(|word| commons.dictionary.value(word).to_string()));
                let why = Stop::Cycle { is_greatest: best.is_greatest, key: Some(key.join(", ")) };
                return commons.budget.stop(candidates(state, id).last_rule(), why);
            }
        }
        let Improvements { round, steps } = &mut self.improvements;
        (*round, *steps) = (*round + 1, *steps + 1);
        let (id, round) = (stores[*steps as usize % stores.len()], *round);
        commons.budget.check_round(candidates(state, id).last_rule(), *steps - 1, round);
        commons.settings.tuning.note(Path::Best);
        self.touch(id, state);
        let shift = candidates(state, id).improve(round, &commons.dictionary);
        state.stores[id].shift(&shift);
        stores.iter().for_each(|&id| self.schedule_store(id, state));
        self.spread(round, &[id], false, state);
    }
}
