//! Puts the rules of all clauses together, with those that `eqrel` and subsumption add.
//!
//! The rules of an `eqrel` relation `r` derive `r#link`, and `r` is the closure of those links by linear rules. One that
//! had base facts before it was declared so holds them among its derived pairs, and is closed by joining it with itself.
//!
//! The rules of a subsumptive relation `r` derive `r#all`, its subsumptive clauses derive `r#dominated`, and `r` is the
//! difference.
//!
//! The base facts of either kind are held in `r#given`, and copied by a rule that counts as one of those of `r`.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::inline::Inlines;
use super::{Program, strata};
use crate::error::{Error, Place};
use crate::ir::{Atom, Effect, Literal, Name, Rule, Term, Variable};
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
    /// Relations that gained or lost a clause, or gained their first base facts.
    pub defined: FxHashSet<Name>,
}

/// Brings `program.rules` up to date with its clauses.
pub fn link(program: &mut Program, stale: &Stale) -> Result<(), Error> {
    lower_stale(program, stale)?;
    let mut renamed: FxHashMap<&Name, Name> = FxHashMap::default();
    let mut added = Vec::new();
    for name in program.subsumptive.iter() {
        let (all, columns) = (suffixed(name, "all"), Vec::from_iter(0..program.arity(name).unwrap_or(0)));
        let body =
            vec![Literal::Atom(atom(&all, &columns)), Literal::Not(atom(&suffixed(name, "dominated"), &columns))];
        let mut clauses = program.clauses.iter().map(|entry| &entry.clause);
        let clause = clauses.find(|clause| clause.dominator.is_some() && clause.head.relation.name == *name);
        let place = clause.map(|clause| &clause.place);
        added.push(rule(atom(name, &columns), body, place));
        renamed.insert(name, all);
    }
    for name in program.declarations.relations.keys().filter(|name| program.catalog.has(name, Qualifier::Eqrel)) {
        let is_mixed = program.has_facts(name) && !program.apart.contains(name);
        let link = (!is_mixed && !renamed.contains_key(name)).then(|| suffixed(name, "link"));
        let closed = renamed.get(name).unwrap_or(name);
        added.extend(equivalence(closed, link.as_ref(), &program.catalog.relations[name].name.place));
        renamed.extend(link.map(|link| (name, link)));
    }
    for name in program.apart.iter() {
        let columns = Vec::from_iter(0..program.stored[name].len());
        let body = vec![Literal::Atom(atom(&given(name), &columns))];
        added.push(rule(atom(renamed.get(name).unwrap_or(name), &columns), body, None));
    }
    let written = program.clauses.iter().flat_map(|entry| entry.rules.iter().flatten());
    let written = written.map(|hashed @ Hashed(_, rule)| match renamed.get(&rule.head.relation) {
        Some(name) => {
            Hashed::new(Rule { head: Atom { relation: name.clone(), ..rule.head.clone() }, ..Rule::clone(rule) })
        }
        None => hashed.clone(),
    });
    // Each rule maps to whether it is in the new list yet.
    let mut known: FxHashMap<Hashed, bool> = program.hashed.iter().map(|rule| (rule.clone(), false)).collect();
    let (mut hashed, mut fresh) = (Vec::with_capacity(program.rules.len() + 1), Vec::new());
    for rule in written.chain(added.into_iter().map(Hashed::new)) {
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
    let is_inline = |name: &Name| {
        let overruled = catalog.has(name, Qualifier::NoInline) || catalog.has(name, Qualifier::Eqrel);
        catalog.has(name, Qualifier::Inline) && !overruled
    };
    let before = program.inlines.clone();
    let inlines_changed = stale.all || !stale.declared.is_empty() || stale.defined.iter().any(is_inline);
    if inlines_changed {
        let names = catalog.relations.keys().filter(|name| is_inline(name) && !program.subsumptive.contains(*name));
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

/// Makes a rule of a subsumptive clause for `relation` read all its facts, and derive the dominated ones.
pub fn as_domination(mut rule: Rule, relation: &Name) -> Rule {
    fn read_all(body: &mut [Literal], relation: &Name) {
        for literal in body {
            match literal {
                Literal::Atom(atom) | Literal::Not(atom) if atom.relation == *relation => {
                    atom.relation = suffixed(relation, "all")
                }
                Literal::Aggregate(aggregate) => read_all(&mut aggregate.body, relation),
                _ => {}
            }
        }
    }
    if rule.head.relation == *relation {
        read_all(&mut rule.body, relation);
        rule.head.relation = suffixed(relation, "dominated");
    }
    rule
}

fn equivalence(r: &Name, link: Option<&Name>, place: &Place) -> Vec<Rule> {
    let derive = |head: [Variable; 2], body: &[(&Name, [Variable; 2])]| {
        rule(atom(r, &head), body.iter().map(|(name, pair)| Literal::Atom(atom(name, pair))).collect(), Some(place))
    };
    let [x, y, z] = [0, 1, 2];
    match link {
        Some(link) => vec![
            derive([x, x], &[(link, [x, y])]),
            derive([x, x], &[(link, [y, x])]),
            derive([x, y], &[(r, [x, z]), (link, [z, y])]),
            derive([x, y], &[(r, [x, z]), (link, [y, z])]),
        ],
        None => vec![derive([x, y], &[(r, [y, x])]), derive([x, y], &[(r, [x, z]), (r, [z, y])])],
    }
}

/// The relation for base facts that are held apart from those that rules derive.
pub fn given(relation: &str) -> Name {
    suffixed(relation, "given")
}

fn suffixed(relation: &str, suffix: &str) -> Name {
    format!("{relation}#{suffix}").into()
}

fn atom(relation: &Name, variables: &[Variable]) -> Atom {
    Atom { relation: relation.clone(), terms: variables.iter().copied().map(Term::Variable).collect() }
}

fn rule(head: Atom, body: Vec<Literal>, origin: Option<&Place>) -> Rule {
    let count = body.iter().flat_map(Literal::variables).max().map_or(0, |last| last + 1);
    let name = |at: usize| {
        ["x", "y", "z"].get(at).filter(|_| count <= 3).map_or_else(|| format!("x{at}").into(), |&name| name.into())
    };
    Rule { head, body, effect: Effect::Derive, variables: (0..count).map(name).collect(), origin: origin.cloned() }
}
