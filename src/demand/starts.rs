//! Computes a closure that is not shown only from the starting points that the rules which read it can supply. This
//! needs no query and no pragma.
//!
//! If every recursive rule carries some columns on unchanged, the facts with given values in those columns derive only
//! from each other. So guarding the exit rules by the values that readers can ask for loses no fact that they read. The
//! rewrite stores only those values and facts of the relation, and so cannot cost much more than the relation in full.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::factor::carried;
use super::pattern::Pattern;
use super::reverse::reverse;
use crate::model::ir::{Atom, Effect, Literal, Name, Rule, Term};

/// A relation with more readers than this is likely to be needed in full.
const MAX_READERS: usize = 8;

/// An atom that reads the closure. `beside` holds the positive atoms of its body and of the bodies around that, which
/// must match for the atom to matter.
struct Reader<'a> {
    rule: &'a Rule,
    atom: &'a Atom,
    beside: Vec<&'a Atom>,
}

impl Reader<'_> {
    fn gives(&self, column: usize, beside: Option<&Atom>) -> bool {
        match &self.atom.terms[column] {
            Term::Variable(_) => beside.is_some_and(|other| other.terms.contains(&self.atom.terms[column])),
            term => *term != Term::Any,
        }
    }

    /// The largest subset of `columns` whose values are given by constants and at most one atom of `beside`.
    fn given(&self, columns: &[usize]) -> Vec<usize> {
        let given = |beside| Vec::from_iter(columns.iter().copied().filter(|&column| self.gives(column, beside)));
        self.beside.iter().map(|&atom| given(Some(atom))).chain([given(None)]).max_by_key(Vec::len).unwrap_or_default()
    }

    /// The rule that derives into `relation` the values of `columns` that this reader can ask for.
    fn starts(&self, relation: &Name, columns: &[usize]) -> Rule {
        let head =
            Atom { relation: relation.clone(), terms: columns.iter().map(|&at| self.atom.terms[at].clone()).collect() };
        let gives_all =
            |atom: &&&Atom| head.variables().next().is_some() && columns.iter().all(|&at| self.gives(at, Some(atom)));
        let only_head = |atom: &&Atom| {
            let term = |term: &Term| {
                if term.variable().is_some() && !head.terms.contains(term) { Term::Any } else { term.clone() }
            };
            Literal::Atom(Atom { relation: atom.relation.clone(), terms: atom.terms.iter().map(term).collect() })
        };
        let body = self.beside.iter().filter(gives_all).map(only_head).collect();
        Rule {
            head,
            body,
            effect: Effect::Derive,
            variables: self.rule.variables.clone(),
            origin: self.rule.origin.clone(),
        }
    }
}

fn find_readers<'a>(
    rule: &'a Rule,
    body: &'a [Literal],
    outside: &[&'a Atom],
    relation: &Name,
    readers: &mut Vec<Reader<'a>>,
) {
    let positives = body.iter().filter_map(|literal| if let Literal::Atom(atom) = literal { Some(atom) } else { None });
    let beside = Vec::from_iter(outside.iter().copied().chain(positives));
    for literal in body {
        match literal {
            Literal::Atom(atom) | Literal::Not(atom) if atom.relation == *relation => {
                readers.push(Reader { rule, atom, beside: beside.clone() });
            }
            Literal::Aggregate(aggregate) => find_readers(rule, &aggregate.body, &beside, relation, readers),
            _ => {}
        }
    }
}

/// What the pass needs to know besides the rules.
pub struct Setting<'a> {
    /// Whether a relation is computed in full, is not reported, and is not ordered.
    pub is_hidden: &'a dyn Fn(&Name) -> bool,
    pub has_facts: &'a dyn Fn(&Name) -> bool,
    /// Guesses the size of a relation of the rules. It is called only to choose between the directions in which a
    /// closure can be followed.
    pub size: &'a mut dyn FnMut(&Name) -> f64,
}

/// Rewrites the closures that can be followed from starting points. Returns all the rules, and the relations that are
/// no longer computed in full.
pub fn follow_from_starts(rules: &[Arc<Rule>], mut setting: Setting) -> (Vec<Arc<Rule>>, FxHashSet<Name>) {
    let calls_itself =
        |rule: &&Arc<Rule>| rule.dependencies().iter().any(|(atom, _)| atom.relation == rule.head.relation);
    let mut closures = Vec::from_iter(rules.iter().filter(calls_itself).map(|rule| &rule.head.relation));
    closures.retain(|relation| (setting.is_hidden)(relation));
    closures.sort_unstable();
    closures.dedup();
    let (mut writers, mut readers) =
        (FxHashMap::<&Name, Vec<_>>::default(), FxHashMap::<&Name, Vec<&Arc<Rule>>>::default());
    for rule in rules.iter().filter(|_| !closures.is_empty()) {
        writers.entry(&rule.head.relation).or_default().push(rule);
        for (atom, _) in rule.dependencies().into_iter().filter(|(atom, _)| atom.relation != rule.head.relation) {
            let own = readers.entry(&atom.relation).or_default();
            own.extend(own.last().is_none_or(|last| !Arc::ptr_eq(last, rule)).then_some(rule));
        }
    }
    // For each relation, the closures whose starting points now come from it.
    let mut started: FxHashMap<Name, Vec<&Name>> = FxHashMap::default();
    let (mut added, mut narrowed) = (Vec::new(), FxHashSet::default());
    for relation in closures {
        let Some(own_readers) = readers.get(relation).filter(|own| own.len() <= MAX_READERS) else { continue };
        // The starting points must not depend on the closure.
        let (mut above, mut unvisited) = (FxHashSet::default(), vec![relation]);
        while let Some(next) = unvisited.pop() {
            let heads = readers.get(next).into_iter().flatten().map(|rule| &rule.head.relation);
            unvisited.extend(
                heads.chain(started.get(next).into_iter().flatten().copied()).filter(|&head| above.insert(head)),
            );
        }
        if !above.insert(relation) {
            continue;
        }
        let mut found = Vec::new();
        own_readers.iter().for_each(|rule| find_readers(rule, &rule.body, &[], relation, &mut found));
        found.iter_mut().for_each(|reader| reader.beside.retain(|atom| !above.contains(&atom.relation)));
        if let Some(mut new) = narrow(relation, &writers[relation], &found, &mut setting) {
            let starts = new.iter().filter(|rule| rule.head.relation != *relation);
            let sources = starts.flat_map(|rule| rule.dependencies()).map(|(atom, _)| atom.relation.clone());
            sources.for_each(|source| started.entry(source).or_default().push(relation));
            narrowed.insert(relation.clone());
            added.append(&mut new);
        }
    }
    let others = rules.iter().filter(|rule| !narrowed.contains(&rule.head.relation)).cloned();
    (others.chain(added).collect(), narrowed)
}

/// The new rules of a closure and the rules of its starting points, or `None` if its readers give no column that it
/// carries.
fn narrow(relation: &Name, rules: &[&Arc<Rule>], readers: &[Reader], setting: &mut Setting) -> Option<Vec<Arc<Rule>>> {
    let arity = rules[0].head.terms.len();
    let halves = [true, false].map(|first| Pattern((0..arity).map(|column| (column < arity / 2) == first).collect()));
    let others = Pattern(carried(rules).0.iter().map(|is_carried| !is_carried).collect());
    let patterns = halves.into_iter().chain([others]).filter(|_| !(setting.has_facts)(relation));
    let forms =
        [rules.iter().copied().cloned().collect()].into_iter().chain(patterns.filter_map(|own| reverse(rules, &own)));

    let name: Name = format!("{relation}#starts").into();
    let plan = |rules: Vec<Arc<Rule>>| {
        let carried = carried(&Vec::from_iter(&rules));
        let all = Vec::from_iter((0..arity).filter(|&column| carried.0[column]));
        let columns =
            Some(readers.iter().fold(all, |columns, reader| reader.given(&columns))).filter(|own| !own.is_empty())?;
        let starts = Vec::from_iter(readers.iter().map(|reader| reader.starts(&name, &columns)));
        Some((rules, columns, starts))
    };
    let mut plans = Vec::from_iter(forms.filter_map(plan));
    plans.dedup_by(|a, b| a.1 == b.1);
    if plans.len() > 1 {
        let mut size = |rule: &Rule| {
            rule.dependencies().iter().map(|(atom, _)| (setting.size)(&atom.relation)).reduce(f64::min).unwrap_or(1.0)
        };
        plans.sort_by_cached_key(|(.., starts)| starts.iter().map(&mut size).sum::<f64>().log2() as u32);
    }
    let (rules, columns, starts) = plans.into_iter().next()?;
    let guard = |rule: Arc<Rule>| {
        if rule.dependencies().iter().any(|(atom, _)| atom.relation == *relation) {
            return rule;
        }
        let start =
            Atom { relation: name.clone(), terms: columns.iter().map(|&at| rule.head.terms[at].clone()).collect() };
        Arc::new(Rule { body: [&[Literal::Atom(start)], &rule.body[..]].concat(), ..Rule::clone(&rule) })
    };
    Some(rules.into_iter().map(guard).chain(starts.into_iter().map(Arc::new)).collect())
}
