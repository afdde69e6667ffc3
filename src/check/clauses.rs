//! The clauses in force, matched up to the names of their variables, each with the rules that it stands for.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::catalog::Catalog;
use super::finish::finish;
use super::inline::Inlines;
use super::link::Hashed;
use super::lower::lower;
use super::{link, warning};
use crate::error::Error;
use crate::ir::{Comparison, Name, Term, Value};
use crate::syntax::tree::{Clause, Expression, Form, Formula};
use crate::syntax::walk::Node;

#[derive(Debug)]
pub struct Entry {
    /// Its text, with the variables numbered.
    key: Name,
    pub clause: Arc<Clause>,
    /// `None` until the batch that adds it is linked.
    pub rules: Option<Vec<Hashed>>,
}

impl Entry {
    pub fn lowered(&self, catalog: &Catalog, inlines: &Inlines) -> Result<Entry, Error> {
        let (clause, head) = (&*self.clause, &self.clause.head.relation.name);
        let is_inline = inlines.contains(head);
        let lowered = match clause.dominator {
            Some(_) => lower(&domination(clause)?, catalog, false)?,
            None => lower(clause, catalog, is_inline)?,
        };
        let mut rules = Vec::new();
        for draft in lowered.rules.into_iter().chain(lowered.helpers) {
            let is_own = draft.head.relation == *head;
            for draft in inlines.expand(draft, catalog)? {
                match finish(draft) {
                    Ok(rule) if clause.dominator.is_some() => rules.push(Hashed::new(link::as_domination(rule, head))),
                    Ok(rule) => rules.push(Hashed::new(rule)),
                    Err(_) if is_inline && is_own => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(Entry { key: self.key.clone(), clause: self.clause.clone(), rules: Some(rules) })
    }
}

/// The clauses while a batch changes them. It copies nothing until it is first asked to.
pub struct Editor<'a> {
    before: &'a Arc<Vec<Arc<Entry>>>,
    entries: Vec<Option<Arc<Entry>>>,
    positions: FxHashMap<Name, usize>,
    changed: bool,
}

impl<'a> Editor<'a> {
    pub fn new(before: &'a Arc<Vec<Arc<Entry>>>) -> Editor<'a> {
        Editor { before, entries: Vec::new(), positions: FxHashMap::default(), changed: false }
    }

    /// Returns whether it made a difference.
    pub fn change(&mut self, insert: bool, clause: &Arc<Clause>, warnings: &mut Vec<Error>) -> bool {
        if self.entries.is_empty() {
            self.entries.extend(self.before.iter().cloned().map(Some));
            self.positions.extend(self.before.iter().enumerate().map(|(at, entry)| (entry.key.clone(), at)));
        }
        let key = key(clause);
        match (self.positions.get(&key), insert) {
            (Some(_), true) => return false,
            (None, true) => {
                self.positions.insert(key.clone(), self.entries.len());
                self.entries.push(Some(Arc::new(Entry { key, clause: clause.clone(), rules: None })));
            }
            (Some(&at), false) => {
                self.positions.remove(&key);
                self.entries[at] = None;
            }
            (None, false) => {
                let absent = warning(&clause.place, "there is no such rule to retract");
                warnings.push(absent.note("a rule is matched as it was written, up to the names of its variables"));
                return false;
            }
        }
        self.changed = true;
        true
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
    numbered.to_string().into()
}

/// The values of a clause that is a base fact: it has no body, and its arguments fold to constants.
pub fn as_fact(clause: &Clause, catalog: &Catalog) -> Result<Option<Vec<Value>>, Error> {
    let mut computes = !clause.body.is_empty() || clause.dominator.is_some();
    clause.head.walk(&mut |node| {
        computes |= matches!(node, Node::Expression(Expression { form: Form::Variable(_) | Form::Aggregate(_), .. }));
    });
    if computes {
        return Ok(None);
    }
    let value = |term| if let Term::Constant(value) = term { Some(value) } else { None };
    Ok(lower(clause, catalog, false)?.rules.pop().and_then(|rule| rule.head.terms.into_iter().map(value).collect()))
}

/// For `r(a) <= r(b) :- body`, the rule that finds the dominated facts: `r(a) :- r(a), r(b), a != b, body`.
fn domination(clause: &Clause) -> Result<Clause, Error> {
    let (mut head, mut wildcards) = (clause.head.clone(), 0);
    let mut dominator = clause.dominator.clone().unwrap_or_else(|| head.clone());
    if dominator.relation.name != head.relation.name {
        return Err(super::fault(&dominator.relation.place, "both sides of `<=` must be atoms of one relation"));
    }
    for atom in [&mut head, &mut dominator] {
        atom.walk_mut(&mut |node| {
            if let Node::Expression(expression @ Expression { form: Form::Any, .. }) = node {
                wildcards += 1;
                expression.form = Form::Variable(format!("#any{wildcards}").into());
            }
        });
    }
    let pairs = head.arguments.iter().zip(&dominator.arguments).filter(|(a, b)| a.to_string() != b.to_string());
    let differs = pairs.map(|(a, b)| vec![Formula::Compare(Comparison::NotEqual, Box::new([a.clone(), b.clone()]))]);
    let differs = Formula::Group(differs.collect());
    let body =
        [Formula::Atom(head.clone()), Formula::Atom(dominator), differs].into_iter().chain(clause.body.iter().cloned());
    Ok(Clause { head, dominator: None, body: body.collect(), place: clause.place.clone() })
}
