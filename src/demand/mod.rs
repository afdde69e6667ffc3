//! Rewrites a program, given its outputs and queries, into rules that compute just what those need. A relation that is
//! computed in full is called *kept*.
//!
//! Demand can make a stratified program unstratified. When an attempt does, the relations under the offending negations
//! and aggregates are kept in full, as the user wrote them, and the rewrite is tried again. Each attempt keeps more, so
//! the last one is at worst the original program.
//!
//! The facts of an ordered component depend on all its input, and on the waves in which its own rules derive. So once
//! an attempt needs such a component, the component and all that it depends on are kept as the user wrote them. No
//! demand can then lead into it or back to it.

mod classes;
mod extremes;
mod factor;
mod pattern;
mod reverse;
mod rewrite;
mod rivals;
mod sideways;
mod source;
mod starts;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::tuning::{Path, Tuning};
use tidelog_dataflows::values::{Dictionary, Rows};

pub use self::pattern::{Shape, constants, seed};
use self::rewrite::{Rewrite, Roots};
pub use self::rivals::Contest;
use self::source::RewriteInput;
use crate::check::Program;
use crate::model::evaluator::{Edit, Executable, Outcome};
use crate::model::ir::{Name, Rule};
use crate::model::names::{is_made_up, user_name};
use crate::model::recursion;
use crate::sizes::Sizes;
use crate::{Algorithm, Demand, Options};

/// Everything that a rewrite depends on, except sizes. While this stays equal no new rewrite is needed, and queries
/// come and go as base facts.
#[derive(Clone, Default)]
pub struct Wanted {
    rules: Arc<[Arc<Rule>]>,
    outputs: BTreeMap<Name, usize>,
    /// Relations that are computed for their size alone.
    counted: BTreeMap<Name, usize>,
    pub shapes: BTreeSet<Shape>,
    /// The relations that have both rules and base facts.
    with_facts: BTreeSet<Name>,
    /// The relations that have rules and are marked `magic`.
    magic: BTreeSet<Name>,
}

impl Wanted {
    pub fn of(program: &Program) -> Wanted {
        let sized = |relation: &Name| (relation.clone(), program.arity(relation).unwrap_or(0));
        let heads = || program.rules().iter().map(|rule| &rule.head.relation);
        Wanted {
            rules: program.rules().clone(),
            outputs: program.outputs().iter().map(sized).collect(),
            counted: program.printsizes().iter().map(sized).collect(),
            shapes: Shape::of_standing(program.queries()),
            with_facts: heads()
                .filter(|head| program.has_facts(head) && program.base_of(head) == **head)
                .cloned()
                .collect(),
            magic: heads().filter(|relation| program.is_magic(relation)).cloned().collect(),
        }
    }

    /// Asks only for the queries of one shape. `with_facts` are the heads of `rules` that have base facts.
    pub fn for_shape(rules: Arc<[Arc<Rule>]>, with_facts: BTreeSet<Name>, shape: Shape) -> Wanted {
        Wanted { rules, with_facts, shapes: [shape].into(), ..Wanted::default() }
    }

    /// If nothing at all is asked for, asks for the head of every rule.
    pub fn or_every_head(mut self) -> Wanted {
        if self.outputs.is_empty() && self.counted.is_empty() && self.shapes.is_empty() {
            self.outputs = self.rules.iter().map(|rule| (rule.head.relation.clone(), rule.head.terms.len())).collect();
        }
        self
    }
}

impl PartialEq for Wanted {
    fn eq(&self, other: &Wanted) -> bool {
        Arc::ptr_eq(&self.rules, &other.rules)
            && (&self.outputs, &self.counted, &self.shapes) == (&other.outputs, &other.counted, &other.shapes)
            && (&self.with_facts, &self.magic) == (&other.with_facts, &other.magic)
    }
}

/// Where a rewrite departs from what the program and its queries suggest, because a race has shown that to be cheaper.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Breadth {
    /// The relations that are computed in full, if they are needed at all.
    widened: BTreeSet<Name>,
    /// The relations that are left to demand, as if they were marked `magic`.
    narrowed: BTreeSet<Name>,
}

#[derive(Clone, Default)]
pub struct Rewritten {
    pub executable: Arc<Executable>,
    /// For each relation with visible facts, the reported relation that holds them: itself or its view.
    pub visible: BTreeMap<Name, Name>,
    /// The relations with rules that are computed in full.
    pub kept: FxHashSet<Name>,
    pub breadth: Breadth,
    /// The heads of the rules that might cost more than computing a relation in full, each mapped to that relation.
    risky: FxHashMap<Name, Name>,
    /// The relations that hold the answers to demand.
    answers: FxHashSet<Name>,
    /// The kept relations that are neither outputs nor counted, nor queried whole.
    hidden: FxHashSet<Name>,
}

impl Rewritten {
    /// The reported relation that holds the visible facts of `relation`, and its arity.
    pub fn holder(&self, relation: &str) -> Option<(&Name, usize)> {
        self.visible.get(relation).map(|holder| (holder, self.executable.reported[holder]))
    }

    /// The relation whose visible facts a reported one holds.
    pub fn shown_as(&self, reported: &Name) -> Option<&Name> {
        let (relation, holder) = self.visible.get_key_value(user_name(reported))?;
        (holder == reported).then_some(relation)
    }
}

pub struct Rewriter {
    demand: Demand,
    /// Whether to apply `classes` and `extremes`. Only the tuned dataflow gets them, so the other evaluators run as published.
    is_tuned: bool,
    /// Whether the evaluator has the inflationary negation that subsumptive demand needs.
    can_subsume: bool,
    /// Whether to report every relation of the user's that is kept, so that snapshots can read it.
    pub reports_kept: bool,
    /// Whether the rules are to be spread over several processes.
    gives_extents: bool,
    /// The number of each rule among those of its relation. Supplementary relations are named after these numbers,
    /// which stay the same as other rules come and go.
    numbers: FxHashMap<Arc<Rule>, usize>,
    /// The sizes of the user's relations. Guesses stay until they are outgrown, so that a rule is rewritten as it was
    /// before.
    sizes: Sizes,
    /// Whether the last rewrite depended on `sizes`.
    uses_sizes: bool,
    record: rivals::RaceHistory,
    tuning: Tuning,
    dictionary: Arc<Dictionary>,
}

impl Rewriter {
    pub fn new(options: &Options, sites: usize, dictionary: Arc<Dictionary>) -> Rewriter {
        let demand = match (options.algorithm, options.demand) {
            (Algorithm::Qsqr | Algorithm::VariantTabling | Algorithm::SubsumptiveTabling, _) => Demand::Off,
            (Algorithm::Dataflow, demand) | (_, demand @ Demand::Off) => demand,
            // The subsumptive rewrites need inflationary negation, which only the tuned dataflow has.
            _ => Demand::Magic,
        };
        let is_tuned = options.algorithm == Algorithm::Dataflow;
        let (numbers, sizes, record, tuning) = Default::default();
        Rewriter {
            demand,
            is_tuned,
            can_subsume: is_tuned,
            reports_kept: false,
            gives_extents: sites > 1,
            numbers,
            sizes,
            uses_sizes: false,
            record,
            tuning,
            dictionary,
        }
    }

    /// A rewriter for the plain evaluator that answers the queries to a snapshot.
    pub fn for_snapshots(dictionary: Arc<Dictionary>) -> Rewriter {
        Rewriter { is_tuned: false, can_subsume: false, ..Rewriter::new(&Options::default(), 1, dictionary) }
    }

    /// See [`Sizes::assume`].
    pub fn assume(&mut self, relation: &Name, size: usize, sample: impl FnOnce(usize) -> Rows) {
        self.sizes.assume(relation, size, sample);
    }

    /// Whether other rewrites may race the one in force.
    pub fn adapts(&self) -> bool {
        self.demand == Demand::Auto
    }

    /// Records the edits of a batch. Returns whether the base facts have so outgrown the last rewrite that it should be
    /// made again.
    pub fn note_edits(&mut self, edits: &[Edit]) -> bool {
        let outgrown =
            edits.iter().filter(|edit| self.sizes.note_edit(&edit.relation, edit.insert, &edit.rows)).count();
        if outgrown > 0 {
            self.sizes.forget_guesses();
        }
        outgrown > 0 && self.uses_sizes
    }

    /// Ends the batch whose edits were noted. `outcome` is `None` if the batch was rejected.
    pub fn end_batch(&mut self, outcome: Option<&Outcome>) {
        match outcome {
            Some(outcome) => self.sizes.accept(outcome.base_growth.as_ref()),
            None => self.sizes.reject(),
        }
    }

    /// Learns the sizes of those relations that `rewritten` computes in full.
    pub fn note_held(&mut self, held: Vec<(Name, u64)>, rewritten: &Rewritten) {
        let whole = held.into_iter().filter(|(relation, _)| rewritten.kept.contains(relation));
        whole.for_each(|(relation, facts)| self.sizes.note_held(relation, facts));
    }

    pub fn rewrite(&mut self, wanted: &Wanted, breadth: &Breadth) -> Rewritten {
        let with_classes = self.is_tuned.then(|| classes::use_classes(wanted, &self.tuning)).flatten();
        let wanted = with_classes.as_ref().unwrap_or(wanted);
        let mut whole = wanted.outputs.clone();
        if matches!(self.demand, Demand::Auto | Demand::Off) {
            let standing = wanted.shapes.iter().filter(|shape| shape.is_standing() && shape.is_whole());
            whole.extend(standing.map(|shape| (shape.relation.clone(), shape.arity())));
        }
        let shapes: Vec<&Shape> =
            wanted.shapes.iter().filter(|shape| !shape.is_standing() || !whole.contains_key(&shape.relation)).collect();
        let mut visible: BTreeMap<Name, Name> =
            whole.keys().map(|relation| (relation.clone(), relation.clone())).collect();
        visible.extend(
            shapes.iter().filter(|shape| shape.is_standing()).map(|shape| (shape.relation.clone(), shape.view())),
        );
        let outputs = wanted.outputs.keys().chain(wanted.counted.keys()).cloned().collect();
        let queried = whole.keys().filter(|relation| !wanted.outputs.contains_key(*relation)).cloned().collect();
        let mut roots = Roots { plain: Vec::new(), outputs, queried };
        let mut reported = whole;
        reported.extend(wanted.counted.clone());
        if self.demand == Demand::Off {
            roots.plain = reported.keys().chain(shapes.iter().map(|shape| &shape.relation)).cloned().collect();
        }
        reported.extend(shapes.iter().map(|shape| (shape.view(), shape.arity())));

        let is_asked =
            !shapes.is_empty() || !roots.queried.is_empty() || !wanted.magic.is_empty() || !breadth.narrowed.is_empty();
        let rewrites = self.demand != Demand::Off && is_asked;
        let components = recursion::of_relations(wanted.rules.iter().filter(|_| rewrites).map(|rule| &**rule));
        if rewrites {
            self.renumber(&wanted.rules);
            self.sizes.retain(|relation| components.contains_key(relation));
            self.sizes.learn(&Vec::from_iter(wanted.rules.iter().map(|rule| &**rule)), &self.dictionary);
        } else {
            self.numbers.clear();
        }
        let mut rules: FxHashMap<&Name, Vec<&Arc<Rule>>> = FxHashMap::default();
        wanted.rules.iter().for_each(|rule| rules.entry(&rule.head.relation).or_default().push(rule));
        let ordered = recursion::whole(&wanted.rules);
        let mut unreached = FxHashSet::from_iter(ordered.iter().chain(&breadth.widened).filter(|_| rewrites).cloned());
        let source =
            RewriteInput { demand: self.demand, wanted, rules, components, ordered: &ordered, breadth, rewriter: self };
        let (mut rules, mut kept, risky, answers) = loop {
            let mut attempt = Rewrite::new(&source, &roots, &shapes);
            let reached = BTreeSet::from_iter(unreached.extract_if(|relation| attempt.kept.contains(relation)));
            if !reached.is_empty() {
                roots.plain.extend(reached);
                continue;
            }
            let offenders = if rewrites { unstratified(&attempt) } else { Vec::new() };
            if offenders.is_empty() && attempt.better_kept.is_empty() {
                attempt.kept.retain(|relation| !source.rules_of(relation).is_empty());
                break (attempt.rules, attempt.kept, attempt.risky, attempt.originals.into_keys().collect());
            }
            roots.plain.extend(offenders);
            roots.queried.append(&mut attempt.better_kept);
        };
        let mut breadth = breadth.clone();
        breadth.widened.retain(|relation| rewrites && kept.contains(relation));
        breadth.narrowed.retain(|relation| source.components.contains_key(relation));
        self.uses_sizes = rewrites;
        if self.demand == Demand::Auto {
            let is_hidden = |relation: &Name| {
                kept.contains(relation) && !reported.contains_key(relation) && !ordered.contains(relation)
            };
            let mut extents = None;
            let mut size = |relation: &Name| {
                let extents = extents.get_or_insert_with(|| self.sizes.extents(&rules, &self.dictionary));
                extents.get(relation).map_or(0.0, |extent| extent.size)
            };
            let has_facts = |relation: &Name| wanted.with_facts.contains(relation);
            let narrowed;
            (rules, narrowed) = starts::follow_from_starts(
                &rules,
                starts::Setting { is_hidden: &is_hidden, has_facts: &has_facts, size: &mut size },
            );
            narrowed.iter().for_each(|_| self.tuning.note(Path::Starts));
            kept.retain(|relation| !narrowed.contains(relation));
            self.uses_sizes |= extents.is_some();
        }
        if self.is_tuned {
            rules = extremes::use_extremes(rules, &ordered);
        }
        let mut seen = FxHashSet::default();
        rules.retain(|rule| seen.insert(rule.clone()));
        let extents =
            if self.gives_extents { self.sizes.extents(&rules, &self.dictionary) } else { FxHashMap::default() };
        let hidden = FxHashSet::from_iter(kept.iter().filter(|relation| !reported.contains_key(*relation)).cloned());
        let heads = rules.iter().map(|rule| &rule.head).filter(|_| self.reports_kept);
        let heads = heads.filter(|head| hidden.contains(&head.relation) && !is_made_up(&head.relation));
        reported.extend(heads.map(|head| (head.relation.clone(), head.terms.len())));
        Rewritten {
            executable: Arc::new(Executable { rules, reported, extents }),
            visible,
            kept,
            breadth,
            risky,
            answers,
            hidden,
        }
    }

    /// Numbers the rules. A known rule keeps its number, and a new one gets the least number that no other rule of its
    /// relation has.
    fn renumber(&mut self, rules: &[Arc<Rule>]) {
        let old = std::mem::take(&mut self.numbers);
        let taken: FxHashSet<(&Name, usize)> =
            rules.iter().filter_map(|rule| Some((&rule.head.relation, *old.get(rule)?))).collect();
        let mut last: FxHashMap<&Name, usize> = FxHashMap::default();
        for rule in rules {
            let number = old.get(rule).copied().unwrap_or_else(|| {
                let last = last.entry(&rule.head.relation).or_default();
                *last = (*last + 1..)
                    .find(|&number| !taken.contains(&(&rule.head.relation, number)))
                    .expect("a free number");
                *last
            });
            self.numbers.insert(rule.clone(), number);
        }
    }
}

/// The user's relations whose negation or aggregation lies on a cycle of the rewritten rules.
fn unstratified(attempt: &Rewrite) -> Vec<Name> {
    let components = recursion::of_relations(attempt.rules.iter().map(|rule| &**rule));
    let mut offenders = Vec::new();
    for rule in &attempt.rules {
        for (atom, is_under) in rule.dependencies() {
            let relation = &atom.relation;
            if is_under
                && !attempt.demands.contains(relation)
                && components[relation] == components[&rule.head.relation]
            {
                offenders.push(attempt.originals.get(relation).unwrap_or(relation).clone());
            }
        }
    }
    offenders
}
