//! One epoch: rewrites the program if it changed, has the evaluator compute, and says what changed among visible facts.
//!
//! Nothing of the engine's own state changes until the evaluator has succeeded, and an evaluator undoes its own failures.
//! That is why a rejected batch leaves no trace. With a data folder, the epoch is synced between the two.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashSet;
use tidelog_dataflows::values::{Dictionary, Rows};

use super::{Changes, Engine, RelationChanges, Watch};
use crate::check::{Checked, FactEdit, Program};
use crate::demand::{self, Contest, Rewritten, Wanted};
use crate::model::evaluator::{Delta, Edit, Outcome, Update};
use crate::model::ir::{Name, Query, Rule};
use crate::model::rows::without;
use crate::{Error, ErrorKind, Facts};

/// The circumstances of one attempt at an epoch.
pub struct Run {
    pub start: Instant,
    /// Whether it repeats accepted work, and so has no budget.
    pub is_replay: bool,
    /// The watches that end if it succeeds, each with the reason.
    pub ending: Vec<(Watch, Error)>,
}

impl Run {
    pub fn since(start: Instant) -> Run {
        Run { start, is_replay: false, ending: Vec::new() }
    }
}

impl FactEdit {
    pub(super) fn for_evaluator(self, program: &Program, dictionary: &Dictionary) -> Edit {
        Edit { relation: program.base_of(&self.relation), insert: self.insert, rows: self.facts.into_rows(dictionary) }
    }
}

impl Engine {
    pub(super) fn run(
        &mut self,
        checked: Checked,
        Run { start, is_replay, mut ending }: Run,
    ) -> Result<Changes, Error> {
        let moves = checked.program.as_ref().map_or(Ok(Vec::new()), |next| self.move_base_facts(next))?;
        let staged = self.stage(&checked)?;
        let Checked { program, edits, mut warnings } = checked;
        edits.iter().for_each(|edit| edit.facts.offer_table(&self.dictionary));
        let to_rows = |edit: FactEdit| edit.for_evaluator(program.as_ref().unwrap_or(&self.program), &self.dictionary);
        let want_rows = self.options.list_changes || !self.watches.is_empty();
        let edits = moves.into_iter().chain(edits.into_iter().map(to_rows)).collect();
        let mut update = Update { executable: None, edits, want_rows, is_replay };
        let is_outgrown = self.rewriter.note_edits(&update.edits);
        let program = program.or_else(|| (is_outgrown || !ending.is_empty()).then(|| self.program.clone()));
        let mut next =
            program.as_ref().and_then(|program| self.ask_for(program, is_outgrown, &mut ending, &mut update));
        let moved = match &next {
            Some((_, rewritten)) if self.epochs > 0 => self.facts_that_move(rewritten)?,
            _ => BTreeMap::new(),
        };

        let mut outcome = self.evaluate(update, &mut next)?;
        self.sync(staged)?;
        ending.iter().for_each(|(watch, _)| self.watches.remove(watch));
        let watched = self.watched_changes(&mut outcome.deltas);
        if let Some((wanted, rewritten)) = next {
            self.adopt(wanted, rewritten);
        }
        if let Some(program) = program {
            self.program = program;
        }
        self.rewriter.note_held(outcome.held, &self.rewritten);
        let changed = self.visible_changes(outcome.deltas, moved)?;
        warnings.extend(self.warn_once(outcome.undefined));

        let [inserted, retracted] = [0, 1].map(|side| changed.iter().map(|(_, rows)| rows[side].len as u64).sum());
        self.visible = self.visible + inserted - retracted;
        let (epoch, visible, stored, elapsed) = (self.epochs, self.visible, outcome.stored, start.elapsed());
        (self.epochs, self.stored) = (epoch + 1, stored);
        let list = |(relation, rows): (Name, [Rows; 2])| {
            let [inserted, retracted] = rows.map(|rows| Facts::from_rows(rows, &self.dictionary));
            RelationChanges { relation: relation.to_string(), inserted, retracted }
        };
        let relations = changed.into_iter().filter(|_| self.options.list_changes).map(list).collect();
        self.sweeper.sweep_if_due(stored, &self.dictionary, &mut *self.evaluator)?;
        Ok(Changes {
            epoch,
            relations,
            inserted,
            retracted,
            visible,
            stored,
            elapsed,
            warnings,
            watched,
            ended: ending,
        })
    }

    /// The edits that put base facts where `next` holds them, as when a relation with facts gets a subsumptive clause.
    fn move_base_facts(&mut self, next: &Program) -> Result<Vec<Edit>, Error> {
        let mut edits = Vec::new();
        for (relation, arity) in self.program.bases_that_move(next) {
            let from = self.program.base_of(relation);
            let rows = self.evaluator.read_base(&from, arity)?;
            edits.push(Edit { relation: from, insert: false, rows: rows.clone() });
            edits.push(Edit { relation: next.base_of(relation), insert: true, rows });
        }
        Ok(edits)
    }

    /// Computes an epoch by the `next` rewrite, or by the one in force. If another proves cheaper, that is the next.
    pub(super) fn evaluate(
        &mut self,
        mut update: Update,
        next: &mut Option<(Wanted, Rewritten)>,
    ) -> Result<Outcome, Error> {
        let (wanted, rewritten) = next.as_ref().map_or((&self.wanted, &self.rewritten), |(wanted, own)| (wanted, own));
        update.executable = next.as_ref().map(|(_, rewritten)| rewritten.executable.clone());
        let rules = update.executable.as_ref().map_or(&[][..], |executable| &executable.rules);
        let outcome = self.options.functors.require(rules).and_then(|()| {
            if !self.rewriter.adapts() {
                return Ok((self.evaluator.apply(update)?, None));
            }
            let mut contest = Contest::new(&mut self.rewriter, wanted, rewritten);
            let outcome = self.evaluator.apply_or_rival(update, &mut contest)?;
            Ok((outcome, contest.winner().map(|winner| (wanted.clone(), winner))))
        });
        let outcome = outcome.map(|(outcome, winner)| {
            *next = winner.or(next.take());
            outcome
        });
        self.end_batch(outcome)
    }

    /// Frees at once the values that a rejected update made, since any number of rejections may follow.
    pub(super) fn end_batch(&mut self, outcome: Result<Outcome, Error>) -> Result<Outcome, Error> {
        self.rewriter.end_batch(outcome.as_ref().ok());
        if outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Stopped) {
            self.sweeper.sweep(self.stored, &self.dictionary, &mut *self.evaluator)?;
        }
        outcome
    }

    /// Adds to `update` the seeds of a changed program's queries, and returns its rewrite if that is new.
    fn ask_for(
        &mut self,
        program: &Program,
        is_outgrown: bool,
        ending: &mut Vec<(Watch, Error)>,
        update: &mut Update,
    ) -> Option<(Wanted, Rewritten)> {
        let (old, new) = (self.program.queries(), program.queries());
        update.edits.extend(old.difference(new).map(|query| self.seed(query, true, false)));
        update.edits.extend(new.difference(old).map(|query| self.seed(query, true, true)));
        self.watches.add_outdated(program, ending);
        update.edits.extend(ending.iter().map(|(watch, _)| self.watch_seed(watch, false)));
        let wanted =
            Some(self.watches.wanted(program, ending)).filter(|wanted| is_outgrown || *wanted != self.wanted)?;
        let rewritten = self.rewriter.rewrite(&wanted, &self.rewritten.breadth);
        Some((wanted, rewritten))
    }

    /// The visible facts of each relation for which another watched relation is about to hold them. That one's changes
    /// are not theirs, so the two are compared whole.
    fn facts_that_move(&mut self, next: &Rewritten) -> Result<BTreeMap<Name, Rows>, Error> {
        let relations = self.rewritten.visible.keys().chain(next.visible.keys());
        let moving: BTreeSet<Name> =
            relations.filter(|relation| self.rewritten.holder(relation) != next.holder(relation)).cloned().collect();
        moving.into_iter().map(|relation| self.visible_rows(&relation).map(|rows| (relation, rows))).collect()
    }

    fn adopt(&mut self, wanted: Wanted, rewritten: Rewritten) {
        let (old, new) = (&self.rewritten.executable.watched, &rewritten.executable.watched);
        self.sizes.retain(|relation, _| new.get(relation) == old.get(relation));
        if !self.warned.is_empty() {
            let texts: FxHashSet<&str> = rewritten.executable.rules.iter().map(|rule| text_of(rule)).collect();
            self.warned.retain(|text| texts.contains(text.as_str()));
        }
        (self.wanted, self.rewritten) = (wanted, rewritten);
    }

    /// The inserted and retracted rows of each relation whose visible facts changed, by name.
    fn visible_changes(
        &mut self,
        deltas: Vec<Delta>,
        moved: BTreeMap<Name, Rows>,
    ) -> Result<Vec<(Name, [Rows; 2])>, Error> {
        let mut changed = Vec::new();
        let watched = &self.rewritten.executable.watched;
        for delta in deltas.into_iter().filter(|delta| watched.get(&delta.relation) == Some(&delta.inserted.width)) {
            let size = self.sizes.entry(delta.relation.clone()).or_default();
            *size = *size + delta.inserted.len as u64 - delta.retracted.len as u64;
            let shown = self.rewritten.shown_as(&delta.relation).filter(|relation| !moved.contains_key(*relation));
            changed.extend(shown.map(|relation| (relation.clone(), [delta.inserted, delta.retracted])));
        }
        for (relation, before) in moved {
            let after = self.visible_rows(&relation)?;
            changed.push((relation, [without(&after, &before), without(&before, &after)]));
        }
        changed.retain(|(_, rows)| rows.iter().any(|rows| !rows.is_empty()));
        changed.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(changed)
    }

    /// The one base fact by which a query is asked, or dropped.
    pub(super) fn seed(&self, query: &Query, is_standing: bool, insert: bool) -> Edit {
        let (relation, rows) = demand::seed(query, is_standing, &self.dictionary);
        Edit { relation, insert, rows }
    }

    fn warn_once(&mut self, mut undefined: Vec<(Arc<Rule>, String)>) -> Vec<Error> {
        undefined
            .sort_by_cached_key(|(rule, reason)| (rule.origin.as_ref().map(|place| place.span.start), reason.clone()));
        undefined.retain(|(rule, _)| self.warned.insert(text_of(rule).to_owned()));
        let warn = |(rule, reason): (Arc<Rule>, String)| {
            let warning =
                Error::new(ErrorKind::Warning, format!("{reason} in a rule for `{}`", rule.head.written_name()));
            let warning = warning.note("such a derivation yields no fact; this is said once for each rule");
            rule.origin.iter().fold(warning, |warning, place| warning.at(place, "this rule"))
        };
        undefined.into_iter().map(warn).collect()
    }
}

fn text_of(rule: &Rule) -> &str {
    rule.origin.as_ref().map_or(&rule.head.relation, |place| place.text())
}
