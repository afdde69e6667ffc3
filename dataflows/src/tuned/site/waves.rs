//! Strata whose result depends on the order of evaluation: those with a choice, subsumption, a counter or a limit.
//!
//! Such a stratum is computed afresh whenever its inputs or rules change, and later strata see only the difference. Its
//! relations hold back what rules derive, the *candidates*, until nothing else is left to do. They then admit them as
//! one *wave*, in the order of values. What a wave holds is a function of the facts before it, and so does not depend
//! on the plan, on the workers, or on how the inputs came about.
//!
//! The auxiliary stores for the stratum's aggregates are brought up to date as soon as a wave is admitted. Any new
//! result then belongs to a key that only the wave's facts have, so the other rules need only start from the wave's
//! facts.
//!
//! A change of the inputs is first joined with all facts that the stratum ever had. If that derives nothing, every wave
//! would be as it was, and the stratum is left alone.

use rustc_hash::FxHashMap;

use super::Site;
use crate::plan::{Admission, Id, Mode, Role};
use crate::tuned::commons::State;
use crate::tuned::join::{Cause, Manner};
use crate::tuned::state::table::Table;
use crate::tuned::time::{Moment, Phase};
use crate::values::{Dictionary, Value, Word};

/// The state of the ordered stratum that is being computed.
#[derive(Default)]
pub struct Waves {
    /// The stratum's stores that have a size limit, each with its limit.
    limited: Vec<(Id, u64)>,
    /// How many waves there have been.
    count: u64,
    /// The latest round that any store of the stratum has shown. Auxiliary stores take rounds of their own between
    /// waves.
    round: u32,
    taken: FxHashMap<Id, Taken>,
}

/// What one relation has admitted.
#[derive(Default)]
struct Taken {
    /// For each choice domain, the values that admitted facts have in its columns.
    keys: Vec<Table>,
    /// How many facts the counter has numbered.
    numbers: i64,
}

impl Waves {
    pub fn note_round(&mut self, round: u32) {
        self.round = self.round.max(round);
    }
}

impl Taken {
    fn pick(
        &mut self,
        admission: &Admission,
        table: &mut Table,
        mut candidates: Vec<u32>,
        dictionary: &Dictionary,
    ) -> Vec<u32> {
        if admission.domains.is_empty() && admission.numbering.is_none() {
            return candidates;
        }
        candidates.sort_unstable_by(|&a, &b| {
            let differing = table.row(a).zip(table.row(b)).find(|(a, b)| a != b);
            differing.map_or(std::cmp::Ordering::Equal, |(a, b)| dictionary.order(a, b))
        });
        if self.keys.is_empty() {
            self.keys.extend(admission.domains.iter().map(|domain| Table::new(domain.len(), 0)));
        }
        let mut keys: Vec<Vec<Word>> = vec![Vec::new(); admission.domains.len()];
        candidates.retain(|&position| {
            for (key, domain) in keys.iter_mut().zip(&admission.domains) {
                key.clear();
                key.extend(domain.iter().map(|&column| table.column(column)(position)));
            }
            let is_free = self.keys.iter().zip(&keys).all(|(taken, key)| !taken.contains(key));
            self.keys.iter_mut().zip(&keys).filter(|_| is_free).for_each(|(taken, key)| _ = taken.find_or_add(key));
            is_free
        });
        for (position, (first, step)) in
            candidates.iter_mut().filter_map(|position| Some((position, admission.numbering?)))
        {
            let number = dictionary.word(&Value::Number(first.wrapping_add(self.numbers.wrapping_mul(step))));
            let fact = Vec::from_iter(table.row(*position).take(table.width() - 1).chain([number]));
            *position = table.find_or_add(&fact);
            self.numbers += 1;
        }
        candidates
    }
}

impl Site {
    /// Empties those stores of a stratum that are to be computed afresh, and adds all their rules to `rules`. Returns how
    /// the rules are to be run.
    pub(super) fn restart(&mut self, stratum: u32, rules: &mut Vec<Id>, state: &mut State) -> Manner {
        let mut stores = self.arrivals.restarts.remove(&stratum).unwrap_or_default();
        if let Some(all) = self.arrivals.selecting.get(&stratum) {
            let is_ordered = state.stores[all[0]].is_ordered();
            if !stores.is_empty() || is_ordered && rules.iter().any(|&rule| state.rules[rule].is_new) {
                stores.extend(all);
            } else if is_ordered {
                return Manner::DryRun;
            }
        }
        stores.sort_unstable();
        stores.dedup();
        for &id in &stores {
            self.touch(id, state);
            self.report.lost.insert(id);
            self.commons.notes.lock().journaled.push(id);
            let store = &mut state.stores[id];
            // In a plain run, `take_plan` has already restarted the store.
            if self.commons.settings.live {
                store.restart(true);
            }
            if let Mode::Ordered(Some(Admission { limit: Some(limit), .. })) = store.schedule.mode {
                self.waves.limited.push((id, limit));
            }
            store.writers.iter().for_each(|&rule| state.rules[rule].is_new = true);
            rules.extend(&store.writers);
            self.schedule_store(id, state);
        }
        if !stores.is_empty() {
            rules.sort_unstable();
            rules.dedup();
        }
        rules.retain(|&rule| state.rules[rule].record.role != Role::Dominated);
        Manner::Exact
    }

    /// Begins one of the steps of a wave. `stores` are the stores that have candidates.
    pub(super) fn wave(&mut self, moment: Moment, stores: &[Id], state: &mut State) {
        let is_subsumptive = |id: &Id| {
            matches!(state.stores[*id].schedule.mode, Mode::Ordered(Some(Admission { is_subsumptive: true, .. })))
        };
        let next = match moment.phase {
            Phase::Admit if stores.iter().any(is_subsumptive) => Some(Phase::DropNew),
            Phase::DropNew => Some(Phase::DropOld),
            Phase::Spread => None,
            _ => Some(Phase::Spread),
        };
        for phase in next.into_iter() {
            stores.iter().for_each(|&id| self.schedule(Moment { phase, ..moment }, id));
        }
        stores.iter().for_each(|&id| state.stores[id].drop_dominated());
        let round = self.waves.round;
        match moment.phase {
            Phase::Admit => {
                self.admit(stores, state);
                self.spread(self.waves.round, stores, false, state);
            }
            Phase::Spread => {
                let is_full = |&(id, limit): &(Id, u64)| u64::from(state.stores[id].shown.present()) >= limit;
                if !self.waves.limited.iter().any(is_full) {
                    self.spread(round, stores, true, state);
                }
            }
            phase => self.for_each_reader(stores, state, |site, (rule, atom), state| {
                if state.rules[rule].record.role == Role::Dominated && atom == usize::from(phase == Phase::DropOld) {
                    site.add_job(rule, (Cause::Dominance(atom), Manner::Exact), round, state);
                }
            }),
        }
    }

    fn admit(&mut self, stores: &[Id], state: &mut State) {
        let waves = &mut self.waves;
        (waves.count, waves.round) = (waves.count + 1, waves.round + 1);
        for &id in stores {
            let store = &mut state.stores[id];
            // The first wave, like round 0, needs no recursion, so it does not count against the budget of rounds.
            self.commons.budget.check_round(store.ledger().last_rule, waves.count - 1, waves.round);
            let Mode::Ordered(Some(admission)) = store.schedule.mode.clone() else { unreachable!("it has candidates") };
            let taken = waves.taken.entry(id).or_default();
            store.admit(waves.round, |table, new| taken.pick(&admission, table, new, &self.commons.dictionary));
        }
    }
}
