//! The clauses in force, matched up to the names of their variables, each with the rules that it stands for.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::catalog::Catalog;
use super::counters::{self, Counter};
use super::finish::finish;
use super::inline::Inlines;
use super::link::Hashed;
use super::lower::lower;
use super::{subsumption, warning};
use crate::model::error::Error;
use crate::model::ir::{Name, Rule, Term, Value};
use crate::syntax::rule_sets::is_built_in;
use crate::syntax::tree::{Clause, Expression, Form};
use crate::syntax::walk::Node;

/// After this many lookups in one batch, the clauses in force are indexed instead of searched.
const SEARCHES: usize = 16;

#[derive(Debug)]
pub struct Entry {
    /// The text of the clause with its variables numbered, by which clauses are matched.
    key: Name,
    pub clause: Arc<Clause>,
    /// The rules that the clause stands for. `None` until the batch that adds the clause is linked.
    pub rules: Option<Vec<Hashed>>,
    /// The uses of `autoinc()` in those rules.
    pub counters: Vec<Counter>,
}

impl Entry {
    pub fn lowered(&self, catalog: &Catalog, inlines: &Inlines) -> Result<Entry, Error> {
        let (mut rules, mut counters) = (Vec::new(), Vec::new());
        for clause in [Some(&*self.clause), subsumption::implied_by(&self.clause).as_ref()].into_iter().flatten() {
            rules.extend(rules_of(clause, catalog, inlines, &mut counters)?.into_iter().map(Hashed::new));
        }
        Ok(Entry { key: self.key.clone(), clause: self.clause.clone(), rules: Some(rules), counters })
    }
}

/// The rules that one clause stands for. Its uses of `autoinc()` are added to `counters`.
fn rules_of(
    clause: &Clause,
    catalog: &Catalog,
    inlines: &Inlines,
    counters: &mut Vec<Counter>,
) -> Result<Vec<Rule>, Error> {
    let is_inline = inlines.contains(&clause.head.relation.name);
    let lowered = match &clause.dominator {
        Some(dominator) => lower(&subsumption::as_matches(clause, dominator)?, catalog, false)?,
        None => lower(clause, catalog, is_inline)?,
    };
    let (mut rules, own) = (Vec::new(), lowered.rules.len());
    for (at, draft) in lowered.rules.into_iter().chain(lowered.helpers).enumerate() {
        for draft in inlines.expand(draft, catalog)? {
            match finish(draft) {
                Ok(rule) if clause.dominator.is_some() && at < own => rules.push(subsumption::as_effect(rule, clause)?),
                Ok(rule) if counters::is_used_in(&rule.body) => {
                    rules.extend(counters::separate(rule, &clause.place, counters)?)
                }
                Ok(rule) => rules.push(rule),
                Err(_) if is_inline && at < own => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(rules)
}

/// Whether a clause is a fact but for some `_` among its arguments, and so matches many facts.
pub fn is_pattern(clause: &Clause) -> bool {
    let mut has_variable = false;
    clause
        .head
        .walk(&mut |node| has_variable |= matches!(node, Node::Expression(Expression { form: Form::Variable(_), .. })));
    let has_wildcard = clause.head.arguments.iter().any(|argument| matches!(argument.form, Form::Any));
    clause.body.is_empty() && !clause.subsumes() && has_wildcard && !has_variable
}

/// The list of clauses while a batch changes it. The list is copied only when the first clause is inserted or
/// retracted.
pub struct Editor<'a> {
    before: &'a Arc<Vec<Arc<Entry>>>,
    entries: Vec<Option<Arc<Entry>>>,
    positions: FxHashMap<Name, usize>,
    searches: usize,
    changed: bool,
}

impl<'a> Editor<'a> {
    pub fn new(before: &'a Arc<Vec<Arc<Entry>>>) -> Editor<'a> {
        Editor { before, entries: Vec::new(), positions: FxHashMap::default(), searches: 0, changed: false }
    }

    /// Inserts or retracts a clause, and returns whether that changed the list.
    pub fn change(&mut self, insert: bool, clause: &Arc<Clause>, warnings: &mut Vec<Error>) -> bool {
        if self.entries.is_empty() {
            self.entries.extend(self.before.iter().cloned().map(Some));
        }
        let key = key(clause);
        match (self.position(&key), insert) {
            (Some(_), true) => return false,
            (None, true) => {
                self.positions.insert(key.clone(), self.entries.len());
                self.entries.push(Some(Arc::new(Entry {
                    key,
                    clause: clause.clone(),
                    rules: None,
                    counters: Vec::new(),
                })));
            }
            (Some(at), false) => {
                self.positions.remove(&key);
                self.entries[at] = None;
            }
            (None, false) => {
                let absent = warning(&clause.place, "there is no such rule to retract");
                warnings.push(absent.note(match clause.body.is_empty() && !clause.subsumes() {
                    true => {
                        "to retract every fact that matches, write `_` in place of each variable; put symbols in quotes"
                    }
                    false => "a rule is matched as it was written, up to the names of its variables",
                }));
                return false;
            }
        }
        self.changed = true;
        true
    }

    /// The position of the clause with this key. The first few lookups search the list, which costs less than indexing
    /// it.
    fn position(&mut self, key: &Name) -> Option<usize> {
        let mut present = self.entries.iter().enumerate().filter_map(|(at, entry)| Some((&entry.as_ref()?.key, at)));
        self.searches += 1;
        if self.searches < SEARCHES {
            return present.find(|(other, _)| *other == key).map(|(_, at)| at);
        } else if self.searches == SEARCHES {
            self.positions = present.map(|(key, at)| (key.clone(), at)).collect();
        }
        self.positions.get(key).copied()
    }

    pub fn finish(self) -> Arc<Vec<Arc<Entry>>> {
        if self.changed { Arc::new(self.entries.into_iter().flatten().collect()) } else { self.before.clone() }
    }
}

fn key(clause: &Clause) -> Name {
    let (mut numbered, mut numbers) = (clause.clone(), FxHashMap::<Name, Name>::default());
    numbered.walk_mut(&mut |node| {
        if let Node::Expression(Expression { form: Form::Variable(name), .. }) = node {
            let next = numbers.len();
            *name = numbers.entry(name.clone()).or_insert_with(|| format!("v{next}").into()).clone();
        }
    });
    // No batch can retract a single rule of a built-in set, since it would be back after a restart.
    let set = if is_built_in(&clause.place) { clause.place.source.name.as_str() } else { "" };
    format!("{set}{numbered}").into()
}

/// The values of a clause that is a base fact: it has no body, and its arguments fold to constants. The axioms of a
/// built-in rule set are rules, so that no batch retracts them and no data folder stores them.
pub fn as_fact(clause: &Clause, catalog: &Catalog) -> Result<Option<Vec<Value>>, Error> {
    let mut computes = !clause.body.is_empty() || clause.subsumes() || is_built_in(&clause.place);
    clause.head.walk(&mut |node| {
        computes |= matches!(node, Node::Expression(Expression { form: Form::Variable(_) | Form::Aggregate(_), .. }));
    });
    if computes {
        return Ok(None);
    }
    let value = |term| if let Term::Constant(value) = term { Some(value) } else { None };
    Ok(lower(clause, catalog, false)?.rules.pop().and_then(|rule| rule.head.terms.into_iter().map(value).collect()))
}
