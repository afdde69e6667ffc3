//! One site's share of the interpreter, as its leading worker drives it: an agenda of moments, and a step for each.
//!
//! A step begins with the leader holding the state exclusively: stores show their changes, and jobs are made from them.
//! Then the jobs run, on as many workers as their size justifies. What they derive belongs to later moments, so it
//! cannot disturb them.
//!
//! A site knows nothing of timely. The operator tells it when a moment is final, and carries its packets.

mod best;
mod epoch;
mod finish;
mod rounds;
mod undo;
mod waves;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashSet;

pub use self::epoch::SiteInput;
use super::commons::{Commons, State, Work};
use super::join::{Cause, Job, Manner, Node, Scratch, Task};
use super::packet::Packet;
use super::time::{Moment, Phase};
use crate::plan::{Id, Mode};
use crate::report::Report;
use crate::tuning::Path;

/// The id in an agenda entry that concerns no particular store or rule.
const NOBODY: Id = Id::MAX;

pub struct Site {
    commons: Arc<Commons>,
    /// Moments, each with a store or rule that has work then. Entries may repeat, or have nothing left to do.
    agenda: BinaryHeap<Reverse<(Moment, Id)>>,
    /// The moment whose step has begun and not ended. `concerned` has the stores or rules that the step is for.
    current: Option<Moment>,
    concerned: Vec<Id>,
    /// The work of the step that has not been offered to other workers, each piece with the number of rows that it
    /// starts from.
    own_work: Vec<(usize, Work)>,
    /// The nodes whose merged rows are being released, each with the number of its job.
    releasing: Vec<(usize, Arc<Node>)>,
    scratch: Scratch,
    /// The strata in which no site waits for another.
    local_strata: FxHashSet<u32>,
    arrivals: epoch::Arrivals,
    reporter: finish::Reporter,
    waves: waves::Waves,
    improvements: best::Improvements,
    /// In an epoch that undoes the last one, the stores that have been emptied.
    undoing: Option<FxHashSet<Id>>,
    report: Report,
}

impl Site {
    pub fn new(commons: Arc<Commons>) -> Site {
        let (agenda, current, concerned, own_work, releasing, scratch, local_strata) = Default::default();
        let (arrivals, reporter, waves, improvements, report) = Default::default();
        Site {
            commons,
            agenda,
            current,
            concerned,
            own_work,
            releasing,
            scratch,
            local_strata,
            arrivals,
            reporter,
            waves,
            improvements,
            undoing: None,
            report,
        }
    }

    fn schedule(&mut self, moment: Moment, id: Id) {
        self.agenda.push(Reverse((moment, id)));
    }

    /// Whether a step has begun and is paused.
    pub fn is_in_step(&self) -> bool {
        self.current.is_some()
    }

    /// The moment that must be final before the site can do its next work. That is the work's own moment, or an earlier
    /// one if no other site can add to the work.
    pub fn next_moment(&mut self) -> Option<Moment> {
        if self.commons.budget.is_stopped() {
            self.agenda.clear();
        }
        let next = self.current.or_else(|| Some(self.agenda.peek()?.0.0))?;
        Some(match next.stratum {
            0 => Moment::default(),
            stratum if self.commons.exchange.sites > 1 && self.local_strata.contains(&stratum) => {
                next.min(Moment::first(stratum, Phase::Aggregate))
            }
            _ => next,
        })
    }

    /// Does the step of [`Site::next_moment`], which must be final. Returns false if it has to pause for other sites.
    pub fn advance(&mut self, commons: &Commons) -> bool {
        let moment = match self.current {
            Some(moment) => moment,
            None => self.begin_step(&mut commons.state.write()),
        };
        if !self.run(commons) {
            commons.settings.tuning.note(Path::Pause);
            return false;
        }
        self.end_step(moment, &mut commons.state.write());
        true
    }

    fn begin_step(&mut self, state: &mut State) -> Moment {
        let moment = self.agenda.peek().expect("a next moment").0.0;
        let mut ids = std::mem::take(&mut self.concerned);
        ids.clear();
        while let Some(&Reverse((_, id))) = self.agenda.peek().filter(|next| next.0.0 == moment) {
            self.agenda.pop();
            ids.extend((id != NOBODY && ids.last() != Some(&id)).then_some(id));
        }
        state.step += 1;
        match moment.phase {
            Phase::Retire => self.retire(state),
            Phase::Edit => self.edit(state),
            Phase::Enter => self.enter(moment.stratum, &mut ids, state),
            Phase::Aggregate => self.aggregate(moment.round, &ids, state),
            Phase::Show | Phase::ShowCopies => self.show(moment.round, &ids, state),
            Phase::Admit | Phase::DropNew | Phase::DropOld | Phase::Spread => self.wave(moment, &ids, state),
            Phase::Withdraw => self.withdraw(&ids, state),
            Phase::Improve => self.improve(&ids, state),
            Phase::Close => self.close(&ids, state),
            Phase::Free => self.free(&ids, state),
            Phase::Finish => self.finish(state),
        }
        (self.current, self.concerned) = (Some(moment), ids);
        moment
    }

    fn end_step(&mut self, moment: Moment, state: &mut State) {
        if let Some(job) = state.jobs.iter().find(|job| job.has_found.load(Relaxed)) {
            self.schedule_restart(state.rules[job.rule].record.target, state);
        }
        state.jobs.clear();
        if matches!(moment.phase, Phase::Show | Phase::ShowCopies | Phase::Spread | Phase::Withdraw | Phase::Improve) {
            self.concerned.iter().for_each(|&id| state.stores[id].forget_change());
        }
        if moment.phase == Phase::Edit && !self.commons.budget.is_stopped() {
            self.commons.meter.arm(true);
        }
        self.current = None;
        self.schedule_woken(state);
    }

    fn add_job(&mut self, rule: Id, cause: (Cause, Manner), round: u32, state: &mut State) {
        let (rule, stores) = (&state.rules[rule], &state.stores);
        // A rule without positive atoms runs on site 0 alone, or every site would make the same derivations.
        let runs_here = self.commons.exchange.me == 0 || rule.positives().next().is_some();
        if runs_here && let Some(job) = Job::new(rule, cause, round, self.commons.settings.live, stores) {
            self.own_work.push((job.size(rule, stores), Work::Join(Task::Begin { job: state.jobs.len() })));
            state.jobs.push(job);
        }
    }

    /// Runs the work of the current step. Returns true if it is done, and false if it has to pause for other sites.
    fn run(&mut self, commons: &Commons) -> bool {
        if self.own_work.is_empty() && !commons.crew.has_tasks() && commons.exchange.sites == 1 {
            return true;
        }
        let state = commons.state.read();
        loop {
            let mut rows: usize = self.own_work.iter().map(|(rows, _)| rows).sum();
            while let Some((_, work)) = self.own_work.pop() {
                let is_large = rows >= commons.settings.tuning.many_rows / 2 && commons.crew.helpers() > 0;
                if is_large && !self.own_work.is_empty() || commons.must_pause() {
                    self.own_work.sort_by_key(|&(rows, _)| rows);
                    commons.crew.add(self.own_work.drain(..).map(|(_, work)| work).chain([work]));
                } else {
                    rows += commons.perform(work, &state, &mut self.scratch) as usize;
                }
            }
            while commons.crew.wait_for_others(|| !commons.must_pause(), || commons.meter.wait_if_holding()) {
                commons.take_tasks(&state, &mut self.scratch);
            }
            if commons.crew.has_tasks() {
                return false;
            }
            if !self.release_merged(commons, &state) {
                return true;
            }
        }
    }

    /// Releases the rows that the shallowest nodes have merged, since no task is left that could add to them. Returns
    /// whether there were any.
    fn release_merged(&mut self, commons: &Commons, state: &State) -> bool {
        let merged = &mut commons.notes.lock().merged;
        if merged.is_empty() && self.releasing.is_empty() {
            return false;
        }
        commons.with_context(state, |context| {
            self.releasing.drain(..).for_each(|(job, node)| context.finish_release(job, &node));
            let depth = merged.iter().map(|(_, node)| node.depth).min();
            self.releasing.extend(merged.extract_if(.., |(_, node)| Some(node.depth) == depth));
            let tasks = self.releasing.iter().flat_map(|(job, node)| context.release(*job, node));
            self.own_work.extend(tasks.map(|task| (0, Work::Join(task))));
        });
        !self.releasing.is_empty()
    }

    fn schedule_woken(&mut self, state: &mut State) {
        let mut woken = std::mem::take(&mut self.commons.notes.lock().woken);
        woken.drain(..).for_each(|id| self.schedule_store(id, state));
        self.commons.notes.lock().woken = woken;
    }

    /// Puts the next work of a store on the agenda, if it has any.
    fn schedule_store(&mut self, id: Id, state: &mut State) {
        let store = &mut state.stores[id];
        let stratum = store.schedule.stratum;
        store.ledger().is_listed = false;
        if let Some(round) = store.groups.as_mut().and_then(|groups| groups.get_mut().next_round()) {
            self.schedule(Moment { stratum, round, phase: Phase::Aggregate }, id);
        }
        if let Mode::Best(_) = store.schedule.mode {
            let (withdraws, improves) = store.candidates.as_mut().map_or((false, false), |own| own.take_work());
            for (_, phase) in [(withdraws, Phase::Withdraw), (improves, Phase::Improve)].into_iter().filter(|own| own.0)
            {
                self.schedule(Moment::last(stratum, phase), id);
            }
        } else if let Some(round) = store.ledger().next_round() {
            let moment = match store.schedule.mode {
                Mode::Ordered(Some(_)) => Moment::last(stratum, Phase::Admit),
                _ if store.record.is_copy => Moment { stratum, round, phase: Phase::ShowCopies },
                _ => Moment { stratum, round, phase: Phase::Show },
            };
            self.schedule(moment, id);
        }
    }

    /// Counts what another site has derived.
    pub fn accept(&mut self, packet: &Packet, commons: &Commons) {
        if packet.header().stops {
            commons.budget.give_up();
        }
        if packet.load() > 0 && !commons.budget.is_stopped() {
            let state = commons.state.read();
            packet.for_each_section(|address, batch| _ = commons.count(address, batch, &state.stores));
            drop(state);
            if self.current.is_none() {
                self.schedule_woken(&mut commons.state.write());
            }
        }
        commons.exchange.note_taken(packet);
    }

    /// Gives `send` each packet that is due, with the number of its site.
    pub fn flush(&mut self, send: impl FnMut(usize, Packet)) {
        let runaway = self.commons.budget.take_runaway();
        self.commons.exchange.flush(runaway.is_some(), send);
        self.report.runaway = self.report.runaway.take().or(runaway);
    }

    /// Takes the report of the epoch. Call [`Site::flush`] first, which adds any runaway to it.
    pub fn take_report(&mut self) -> Report {
        self.report.merge(std::mem::take(&mut self.commons.notes.lock().report));
        std::mem::take(&mut self.report)
    }
}
