//! Puts the rules of all clauses together, with the [`plumbing`] that declarations and subsumptive clauses ask for.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::inline::Inlines;
use super::selection::{self, Selection};
use super::strata::Levels;
use super::{Program, closure, counters, monotone, plumbing, strata, subsumption};
use crate::model::closure::{as_transitivity, is_symmetry};
use crate::model::error::Error;
use crate::model::ir::{Atom, Effect, Name, Rule};
use crate::syntax::rule_sets::TRIPLE;
use crate::syntax::tree::Qualifier;

/// The most new rules that are compared with all others one by one.
const FEW: usize = 64;

/// A rule with its hash, so that linking need not hash a rule again that it has seen before.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hashed(u64, Arc<Rule>);

impl Hashed {
    pub fn new(rule: Rule) -> Hashed {
        Hashed(FxBuildHasher.hash_one(&rule), Arc::new(rule))
    }
}

impl Hash for Hashed {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0);
    }
}

/// What a batch did that can change the rules of clauses that it did not add.
#[derive(Default)]
pub struct Stale {
    /// Whether every clause must be lowered again.
    pub all: bool,
    /// Whether a type or functor was declared or undeclared.
    pub types: bool,
    /// Relations that were declared or undeclared.
    pub declared: BTreeSet<Name>,
    /// Whether the program named any of the `declared` relations before the batch.
    pub declared_in_use: bool,
    /// Relations that gained or lost a clause or a limit, or gained their first base facts.
    pub defined: FxHashSet<Name>,
    /// Whether any clause or limit was retracted.
    pub has_losses: bool,
}

/// The plumbing rules that are added to the written ones, and the changes that the written rules need to fit them.
#[derive(Default)]
struct Plumbing<'a> {
    added: Vec<Rule>,
    /// For each relation whose rules derive a made-up relation instead, such as `r#all`, the name of that relation.
    renamed: FxHashMap<&'a Name, Name>,
    /// The relations whose subsumptive clauses become plain rules.
    plainly_subsumed: FxHashSet<&'a Name>,
}

impl<'a> Plumbing<'a> {
    fn select(&mut self, name: &'a Name, arity: usize, selection: Selection) {
        if selection.is_ordered {
            let rule = |(effect, place)| plumbing::tautology(name, arity, effect, place);
            return self.added.extend(selection.effects.into_iter().map(rule));
        }
        if let Some(place) = selection.subsumption {
            self.added.push(plumbing::undominated(name, arity, place));
            self.plainly_subsumed.insert(name);
        } else if let [(Effect::Choose(domain), place)] = &selection.effects[..] {
            self.added.push(plumbing::least_choice(name, arity, domain, place));
        }
        self.renamed.insert(name, plumbing::all(name));
    }

    fn adapt(&self, hashed @ Hashed(_, rule): &Hashed) -> Option<Hashed> {
        let head = &rule.head.relation;
        match self.renamed.get(head) {
            Some(name) if rule.effect == Effect::Derive => Some(Hashed::new(Rule {
                head: Atom { relation: name.clone(), ..rule.head.clone() },
                ..Rule::clone(rule)
            })),
            Some(_) if self.plainly_subsumed.contains(head) => plumbing::domination(rule).map(Hashed::new),
            _ => Some(hashed.clone()),
        }
    }
}

/// Brings `program.rules` up to date with its clauses.
pub fn link(program: &mut Program, stale: &Stale) -> Result<(), Error> {
    let new = program.clauses.iter().rev().take_while(|entry| entry.rules.is_none()).count();
    let lowered = lower_stale(program, stale)?;
    if lowered == new && new <= FEW && leaves_plumbing_alone(program, stale) && append(program, new) {
        return Ok(());
    }
    subsumption::check_heads(program.clauses.iter().map(|entry| &*entry.clause))?;
    let (written, added, separate_bases) = all_rules(program);
    program.separate_bases = Arc::new(separate_bases);
    adopt(program, written, added)
}

/// Whether a batch retracted no clause or limit, and touched no relation that has or may get plumbing.
fn leaves_plumbing_alone(program: &Program, stale: &Stale) -> bool {
    let is_special = |name: &Name| {
        let is_limited = program.declarations.limits.keys().any(|(limited, _)| limited == name);
        is_limited || program.separate_bases.contains(name) || program.catalog.needs_plumbing(name)
    };
    !stale.has_losses && !closure::is_needed(program) && !stale.declared.iter().chain(&stale.defined).any(is_special)
}

/// A fast path: adds the rules of the last `new` clauses without checking the others again. It returns false, and
/// changes nothing, unless the new rules are few, need no plumbing, and fit the levels of the program.
fn append(program: &mut Program, new: usize) -> bool {
    let entries = &program.clauses[program.clauses.len() - new..];
    let (mut levels, mut hashed) = (Levels::clone(&program.levels), program.hashed[..program.written].to_vec());
    let rules = entries.iter().flat_map(|entry| entry.rules.iter().flatten());
    if rules.clone().count() > FEW || entries.iter().any(|entry| entry.clause.subsumes() || !entry.counters.is_empty())
    {
        return false;
    }
    for rule in rules {
        if is_symmetry(&rule.1) || as_transitivity(&rule.1).is_some() || !levels.admit(&rule.1) {
            return false;
        } else if !hashed.contains(rule) {
            hashed.push(rule.clone());
        }
    }
    let written = hashed.len();
    hashed.extend_from_slice(&program.hashed[program.written..]);
    (program.levels, program.written) = (Arc::new(levels), written);
    set_rules(program, hashed);
    true
}

/// Returns the written rules, which may repeat, then the plumbing, and then the relations whose base facts are held in
/// `r#given`.
fn all_rules(program: &Program) -> (Vec<Hashed>, Vec<Rule>, BTreeSet<Name>) {
    let mut written = Vec::from_iter(program.clauses.iter().flat_map(|entry| entry.rules.iter().flatten()).cloned());
    let mut given_to = FxHashMap::default();
    if closure::is_needed(program) {
        written = closure::split(written.iter().map(|Hashed(_, rule)| &**rule)).into_iter().map(Hashed::new).collect();
        given_to.insert(Name::from(TRIPLE), closure::core());
    }
    let written = written.iter();
    let counters = Vec::from_iter(program.clauses.iter().flat_map(|entry| &entry.counters));
    let (mut selections, numbered) = (selection::selections(program), counters.iter().map(|counter| &counter.relation));
    let mut separate_bases =
        selection::mark_ordered(&mut selections, numbered, written.clone().map(|Hashed(_, rule)| &**rule));
    let plain = Vec::from_iter(written.clone().map(|Hashed(_, rule)| &**rule));
    let mut marked = monotone::mark(program, &plain, &selections, &separate_bases);
    separate_bases.append(&mut marked.running);
    separate_bases.extend(given_to.keys().cloned());
    // A symmetric relation may be stored as classes, which leaves no place for base facts.
    let symmetric = plain.iter().filter(|rule| is_symmetry(rule)).map(|rule| &rule.head.relation);
    let transitive = FxHashSet::from_iter(
        plain.iter().filter(|rule| as_transitivity(rule).is_some()).map(|rule| &rule.head.relation),
    );
    separate_bases.extend(symmetric.filter(|relation| transitive.contains(relation)).cloned());
    let mut plumbing = Plumbing { added: counters::numbering(counters), ..Plumbing::default() };
    for (name, selection) in selections {
        plumbing.select(name, program.arity(name).unwrap_or(0), selection);
        separate_bases.insert(name.clone());
    }
    for name in program.declarations.relations.keys().filter(|name| program.catalog.has(name, Qualifier::Eqrel)) {
        let links = plumbing::links(name);
        let closed = plumbing.renamed.insert(name, links.clone()).unwrap_or_else(|| name.clone());
        plumbing.added.extend(plumbing::equivalence(&closed, &links, &program.catalog.relations[name].name.place));
        separate_bases.insert(name.clone());
    }
    for (name, columns) in separate_bases.iter().filter_map(|name| program.stored.get_key_value(name)) {
        plumbing.added.push(plumbing::copy(
            &plumbing::given(name),
            given_to.get(name).or(plumbing.renamed.get(name)).unwrap_or(name),
            columns.len(),
        ));
    }
    let adapt = |(at, rule): (usize, &Hashed)| match marked.rules.remove(&at) {
        Some(marked) => plumbing.adapt(&Hashed::new(marked)),
        None => plumbing.adapt(rule),
    };
    (written.enumerate().filter_map(adapt).collect(), plumbing.added, separate_bases)
}

/// Makes `written` and `plumbing` the rules of the program, each rule once, and checks that they are stratified. A rule
/// that the program had already keeps its `Arc`.
fn adopt(program: &mut Program, written: Vec<Hashed>, plumbing: Vec<Rule>) -> Result<(), Error> {
    // Each rule maps to whether it is in the new list yet.
    let mut known: FxHashMap<Hashed, bool> = program.hashed.iter().map(|rule| (rule.clone(), false)).collect();
    let (mut hashed, mut fresh) = (Vec::with_capacity(program.rules.len() + 1), Vec::new());
    let mut list = |rule: Hashed, hashed: &mut Vec<Hashed>| {
        let entry = known.entry(rule);
        let rule = entry.key().clone();
        let listed = entry.or_insert_with(|| {
            fresh.push(hashed.len());
            false
        });
        if !std::mem::replace(listed, true) {
            hashed.push(rule);
        }
    };
    written.into_iter().for_each(|rule| list(rule, &mut hashed));
    program.written = hashed.len();
    plumbing.into_iter().for_each(|rule| list(Hashed::new(rule), &mut hashed));
    set_rules(program, hashed);
    program.levels = Arc::new(strata::check(&program.rules, &fresh)?);
    Ok(())
}

fn set_rules(program: &mut Program, hashed: Vec<Hashed>) {
    if *program.hashed != *hashed {
        program.rules = hashed.iter().map(|Hashed(_, rule)| rule.clone()).collect();
        program.hashed = hashed.into();
    }
}

/// Lowers the new clauses, and those that name something whose meaning has changed. Returns how many it lowered.
fn lower_stale(program: &mut Program, stale: &Stale) -> Result<usize, Error> {
    let (catalog, before) = (program.catalog.clone(), program.inlines.clone());
    let is_or_was_inline = |name: &&Name| catalog.is_inline(name) || before.contains(name);
    let declared = stale.declared.iter().filter(|name| stale.declared_in_use || is_or_was_inline(name));
    let mut changed: FxHashSet<Name> = declared.chain(stale.defined.iter().filter(is_or_was_inline)).cloned().collect();
    if stale.all || !changed.is_empty() {
        let (clauses, none) = (program.clauses.iter().map(|entry| &*entry.clause), Inlines::default());
        let kept = if stale.all { &none } else { &*before };
        program.inlines = Arc::new(kept.updated(&inline_relations(program), clauses, &catalog, &mut changed)?);
    }
    let mut lowered = 0;
    for at in 0..program.clauses.len() {
        let entry = &program.clauses[at];
        let mut lower = stale.all || entry.rules.is_none();
        if !changed.is_empty() && !lower {
            entry.clause.atoms(|atom| lower |= changed.contains(&atom.relation.name));
        }
        if lower {
            Arc::make_mut(&mut program.clauses)[at] = Arc::new(entry.lowered(&catalog, &program.inlines)?);
            lowered += 1;
        }
    }
    Ok(lowered)
}

/// The relations to inline, each with whether it has base facts. A relation with a choice domain, subsumption, a limit
/// or `autoinc()` is left out, since it has to be computed whole.
fn inline_relations(program: &Program) -> FxHashMap<Name, bool> {
    let names = program.catalog.relations.keys().filter(|name| program.catalog.is_inline(name));
    let mut relations: FxHashMap<_, _> = names.map(|name| (name.clone(), program.has_facts(name))).collect();
    for name in selection::selections(program).into_keys() {
        relations.remove(name);
    }
    for clause in program.clauses.iter().map(|entry| &entry.clause) {
        if relations.contains_key(&clause.head.relation.name) && counters::is_written_in(clause) {
            relations.remove(&clause.head.relation.name);
        }
    }
    relations
}
