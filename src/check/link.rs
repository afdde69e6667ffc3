//! Puts the rules of all clauses together, with the [`plumbing`] that declarations and subsumptive clauses ask for.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::inline::Inlines;
use super::selection::{self, Selection};
use super::{Program, counters, plumbing, strata};
use crate::error::Error;
use crate::ir::{Atom, Effect, Name, Rule};
use crate::syntax::tree::Qualifier;

/// A rule with its hash, so that linking need not look into the rules that it has seen before.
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
    pub all: bool,
    /// Relations that were declared or undeclared.
    pub declared: FxHashSet<Name>,
    /// Whether any of those was named before the batch.
    pub declared_in_use: bool,
    /// Relations that gained or lost a clause or a limit, or gained their first base facts.
    pub defined: FxHashSet<Name>,
}

/// The rules that are added to the written ones, and how those change.
#[derive(Default)]
struct Layers<'a> {
    added: Vec<Rule>,
    /// What the rules of a relation derive, where that is not the relation itself.
    renamed: FxHashMap<&'a Name, Name>,
    /// The relations whose subsumptive clauses become plain rules.
    plainly_subsumed: FxHashSet<&'a Name>,
}

impl<'a> Layers<'a> {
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
    lower_stale(program, stale)?;
    let (rules, apart) = all_rules(program);
    program.apart = Arc::new(apart);
    adopt(program, rules)
}

/// The rules with repeats, and the relations whose base facts are held apart.
fn all_rules(program: &Program) -> (Vec<Hashed>, BTreeSet<Name>) {
    let written = program.clauses.iter().flat_map(|entry| entry.rules.iter().flatten());
    let counters = Vec::from_iter(program.clauses.iter().flat_map(|entry| &entry.counters));
    let (mut selections, numbered) = (selection::selections(program), counters.iter().map(|counter| &counter.relation));
    let mut apart = selection::settle(&mut selections, numbered, written.clone().map(|Hashed(_, rule)| &**rule));
    let mut layers = Layers { added: counters::numbering(counters), ..Layers::default() };
    for (name, selection) in selections {
        layers.select(name, program.arity(name).unwrap_or(0), selection);
        apart.insert(name.clone());
    }
    for name in program.declarations.relations.keys().filter(|name| program.catalog.has(name, Qualifier::Eqrel)) {
        let links = plumbing::links(name);
        let closed = layers.renamed.insert(name, links.clone()).unwrap_or_else(|| name.clone());
        layers.added.extend(plumbing::equivalence(&closed, &links, &program.catalog.relations[name].name.place));
        apart.insert(name.clone());
    }
    for (name, columns) in apart.iter().filter_map(|name| program.stored.get_key_value(name)) {
        layers.added.push(plumbing::copy(
            &plumbing::given(name),
            layers.renamed.get(name).unwrap_or(name),
            columns.len(),
        ));
    }
    let mut rules = Vec::from_iter(written.filter_map(|rule| layers.adapt(rule)));
    rules.extend(layers.added.into_iter().map(Hashed::new));
    (rules, apart)
}

/// Makes `rules` those of the program, each once. Those that it had already keep their identity.
fn adopt(program: &mut Program, rules: Vec<Hashed>) -> Result<(), Error> {
    // Each rule maps to whether it is in the new list yet.
    let mut known: FxHashMap<Hashed, bool> = program.hashed.iter().map(|rule| (rule.clone(), false)).collect();
    let (mut hashed, mut fresh) = (Vec::with_capacity(program.rules.len() + 1), Vec::new());
    for rule in rules {
        let entry = known.entry(rule);
        let rule = entry.key().clone();
        let listed = entry.or_insert_with(|| {
            fresh.push(hashed.len());
            false
        });
        if !std::mem::replace(listed, true) {
            hashed.push(rule);
        }
    }
    if *program.hashed != *hashed {
        program.rules = hashed.iter().map(|Hashed(_, rule)| rule.clone()).collect();
        program.hashed = hashed.into();
    }
    if fresh.is_empty() { Ok(()) } else { strata::check(&program.rules, &fresh) }
}

fn lower_stale(program: &mut Program, stale: &Stale) -> Result<(), Error> {
    let catalog = program.catalog.clone();
    let is_inline = |name: &Name| catalog.is_inline(name);
    let before = program.inlines.clone();
    let inlines_changed = stale.all || !stale.declared.is_empty() || stale.defined.iter().any(is_inline);
    if inlines_changed {
        let selections = selection::selections(program);
        let clauses = program.clauses.iter().map(|entry| &*entry.clause);
        let counting =
            clauses.filter(|clause| is_inline(&clause.head.relation.name) && counters::is_written_in(clause));
        let whole: FxHashSet<&Name> =
            counting.map(|clause| &clause.head.relation.name).chain(selections.into_keys()).collect();
        let names = catalog.relations.keys().filter(|name| is_inline(name) && !whole.contains(name));
        let relations = names.map(|name| (name.clone(), program.has_facts(name))).collect();
        program.inlines =
            Arc::new(Inlines::new(&relations, program.clauses.iter().map(|entry| &*entry.clause), &catalog)?);
    }
    let is_stale =
        |name: &Name| stale.declared.contains(name) || before.contains(name) || program.inlines.contains(name);
    let any_stale = stale.declared_in_use || inlines_changed && !(before.is_empty() && program.inlines.is_empty());
    for at in 0..program.clauses.len() {
        let entry = &program.clauses[at];
        let mut lower = stale.all || entry.rules.is_none();
        if any_stale && !lower {
            entry.clause.atoms(|atom| lower |= is_stale(&atom.relation.name));
        }
        if lower {
            Arc::make_mut(&mut program.clauses)[at] = Arc::new(entry.lowered(&catalog, &program.inlines)?);
        }
    }
    Ok(())
}
