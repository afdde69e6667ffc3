//! Puts the rules of `inline` relations in the place of their atoms.
//!
//! A rule of such a relation that is safe by itself is also kept as an ordinary rule, which costs nothing unless
//! something reads the relation. So an atom that is not inlined always stands for the base facts and the safe rules,
//! and is used wherever inlining those would change the meaning or grow too large. A rule is *open* if it is safe only
//! once a caller binds variables of its head. An open rule can only be inlined.

use std::sync::Arc;

use petgraph::algo::toposort;
use petgraph::graph::DiGraph;
use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::Catalog;
use super::draft::{Draft, equate, equation};
use super::finish::{finish, simplify};
use super::lower::lower;
use super::normalize::{MAX_ALTERNATIVES, MAX_LITERALS, MAX_SIZE, opposite, too_large};
use super::{at_any, fault};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::ir::{Aggregator, Atom, Comparison, Expression, Literal, Name, Term, Value, Variable};
use crate::syntax::tree::Clause;

/// Safe rules are inlined only while the calling rule stays within this many literals, over all its alternatives.
const WORTH_INLINING: usize = 256;

type Alternatives = Vec<Vec<Literal>>;

#[derive(Debug, Default)]
struct Definition {
    safe: Vec<Draft>,
    open: Vec<Draft>,
    has_facts: bool,
}

#[derive(Debug, Default)]
pub struct Inlines {
    definitions: FxHashMap<Name, Arc<Definition>>,
}

impl Inlines {
    /// Builds the definitions of the inline `relations`, which maps each to whether it has base facts. A definition
    /// that names nothing in `changed` is reused. Any other is built again, and its relation is added to `changed`.
    pub fn updated<'a>(
        &self,
        relations: &FxHashMap<Name, bool>,
        clauses: impl Iterator<Item = &'a Clause>,
        catalog: &Catalog,
        changed: &mut FxHashSet<Name>,
    ) -> Result<Inlines, Error> {
        let mut graph = DiGraph::<(&Name, Vec<&Clause>), ()>::new();
        let nodes: FxHashMap<_, _> = relations.keys().map(|name| (name, graph.add_node((name, Vec::new())))).collect();
        for clause in clauses {
            let Some(&head) = nodes.get(&clause.head.relation.name) else { continue };
            graph[head].1.push(clause);
            clause.atoms(|atom| {
                if let Some(&used) = nodes.get(&atom.relation.name).filter(|_| !std::ptr::eq(atom, &clause.head)) {
                    graph.add_edge(used, head, ());
                }
            });
        }
        let order = toposort(&graph, None).map_err(|cycle| {
            let name = &catalog.relations[graph[cycle.node_id()].0].name;
            let error = fault(
                &name.place,
                format!("`{name}` cannot be `inline`: it depends on itself through inline relations alone"),
            );
            error.note("drop `inline` from one relation of the cycle")
        })?;
        let mut inlines = Inlines::default();
        for (name, clauses) in order.into_iter().map(|node| &graph[node]) {
            let mut is_stale = changed.contains(*name);
            clauses.iter().for_each(|clause| clause.atoms(|atom| is_stale |= changed.contains(&atom.relation.name)));
            if let Some(definition) = self.definitions.get(*name).filter(|_| !is_stale) {
                inlines.definitions.insert((*name).clone(), definition.clone());
                continue;
            }
            changed.insert((*name).clone());
            let mut definition = Definition { has_facts: relations[*name], ..Definition::default() };
            for clause in clauses {
                for rule in lower(clause, catalog, true)?.rules {
                    for rule in inlines.expand(rule, catalog)? {
                        if finish(rule.clone()).is_ok() { &mut definition.safe } else { &mut definition.open }
                            .push(rule);
                    }
                }
            }
            inlines.definitions.insert((*name).clone(), Arc::new(definition));
        }
        Ok(inlines)
    }

    pub fn is_empty(&self) -> bool {
        self.definitions.is_empty()
    }

    pub fn contains(&self, relation: &str) -> bool {
        self.definitions.contains_key(relation)
    }

    /// Whether all facts of the relation can be listed, which they cannot if it has an open rule.
    pub fn is_complete(&self, relation: &str) -> bool {
        self.definitions.get(relation).is_none_or(|definition| definition.open.is_empty())
    }

    pub fn require_complete(&self, relation: &str, asked: Option<&Place>) -> Result<(), Error> {
        let Some(open) = self.definitions.get(relation).and_then(|definition| definition.open.first()) else {
            return Ok(());
        };
        let error = Error::new(
            ErrorKind::Program,
            format!("the inline relation `{relation}` cannot be an output or be queried"),
        );
        Err(at_any(error, asked).at(&open.origin, "only its callers bind the variables of this rule"))
    }

    /// The rules that `draft` stands for once its inline atoms are replaced.
    pub fn expand(&self, mut draft: Draft, catalog: &Catalog) -> Result<Vec<Draft>, Error> {
        if self.is_empty() {
            return Ok(vec![draft]);
        }
        let (body, variables) = (std::mem::take(&mut draft.body), draft.variables.len());
        let bodies = Expansion { inlines: self, catalog, draft: &mut draft }.body(body, false)?;
        if bodies.len() * draft.variables.len() > 4 * MAX_SIZE {
            return Err(too_large(&draft.origin));
        }
        let rule = |body| {
            let mut rule = Draft { body, ..draft.clone() };
            if rule.variables.len() > variables {
                simplify(&mut rule);
                rule.find_outer_variables();
            }
            rule
        };
        Ok(bodies.into_iter().map(rule).collect())
    }
}

struct Expansion<'a> {
    inlines: &'a Inlines,
    catalog: &'a Catalog,
    draft: &'a mut Draft,
}

fn size(alternatives: &Alternatives) -> usize {
    alternatives.iter().map(|body| weight(body)).sum()
}

fn weight(body: &[Literal]) -> usize {
    body.iter().map(|literal| if let Literal::Aggregate(inner) = literal { 1 + weight(&inner.body) } else { 1 }).sum()
}

impl Expansion<'_> {
    fn body(&mut self, body: Vec<Literal>, in_aggregate: bool) -> Result<Alternatives, Error> {
        let mut bodies = vec![Vec::new()];
        for mut literal in body {
            if let Literal::Aggregate(aggregate) = &mut literal {
                let inner = self.body(std::mem::take(&mut aggregate.body), true)?;
                [aggregate.body] = inner.try_into().map_err(|_| {
                    fault(
                        &self.draft.origin,
                        "inlining gives the body of an aggregate alternatives, which it cannot have",
                    )
                })?;
            }
            let definition = |atom: &Atom| self.inlines.definitions.get(&atom.relation);
            match &literal {
                Literal::Atom(atom) if let Some(definition) = definition(atom) => {
                    let Definition { safe, open, has_facts } = &**definition;
                    let added: usize = safe.iter().map(|rule| weight(&rule.body) + 1).sum();
                    let small = size(&bodies) * safe.len() + bodies.len() * added <= WORTH_INLINING;
                    let plain =
                        *has_facts || !safe.is_empty() && (in_aggregate || !small) || safe.len() + open.len() == 0;
                    let mut choices = if plain { vec![vec![literal.clone()]] } else { Vec::new() };
                    for rule in safe.iter().filter(|_| !plain).chain(open) {
                        choices.push(self.instantiate(rule, atom)?);
                    }
                    bodies = self.product(bodies, choices)?;
                }
                Literal::Not(atom) if let Some(definition) = definition(atom) => {
                    bodies = self.product(bodies, vec![vec![literal.clone()]])?;
                    for rule in &definition.open {
                        let instance = self.instantiate(rule, atom)?;
                        let negation = self
                            .negate(instance, atom.variables().collect())
                            .ok_or_else(|| not_negatable(atom, rule, self.draft))?;
                        bodies = self.product(bodies, negation)?;
                    }
                }
                _ => bodies = self.product(bodies, vec![vec![literal]])?,
            }
        }
        Ok(bodies)
    }

    fn product(&self, mut bodies: Alternatives, choices: Alternatives) -> Result<Alternatives, Error> {
        let longest = |alternatives: &Alternatives| alternatives.iter().map(Vec::len).max().unwrap_or(0);
        if bodies.len() * choices.len() > MAX_ALTERNATIVES
            || longest(&bodies) + longest(&choices) > 4 * MAX_LITERALS
            || size(&bodies) * choices.len() + size(&choices) * bodies.len() > MAX_SIZE / 4
        {
            return Err(too_large(&self.draft.origin));
        }
        if let [only] = &choices[..] {
            bodies.iter_mut().for_each(|body| body.extend_from_slice(only));
            return Ok(bodies);
        }
        Ok(bodies.iter().flat_map(|body| choices.iter().map(move |choice| [&body[..], choice].concat())).collect())
    }

    /// The body of `rule` with variables of its own, and equations between its head and `call`.
    fn instantiate(&mut self, rule: &Draft, call: &Atom) -> Result<Vec<Literal>, Error> {
        let (mut copy, mut numbers) = (
            Draft {
                variables: Vec::new(),
                head: rule.head.clone(),
                body: rule.body.clone(),
                origin: rule.origin.clone(),
            },
            FxHashMap::default(),
        );
        copy.rename(&mut |variable| {
            *variable = *numbers.entry(*variable).or_insert_with(|| {
                self.draft.variables.push(rule.variables[*variable].clone());
                self.draft.variables.len() - 1
            });
        });
        if self.draft.variables.len() > MAX_SIZE || nesting(&copy.body) > 16 {
            return Err(too_large(&self.draft.origin));
        }
        Ok(call.terms.iter().zip(&copy.head.terms).filter_map(|(a, b)| equate(a, b)).chain(copy.body).collect())
    }

    /// The ways in which `body` can fail, given values for `bound`. Each way is the negation of one test, after the
    /// literals that compute the operands of that test. `None` if the body would have to search for values.
    fn negate(&mut self, mut body: Vec<Literal>, mut bound: FxHashSet<Variable>) -> Option<Alternatives> {
        let (mut failures, mut before) = (Vec::new(), Vec::new());
        while !body.is_empty() {
            let is_test = |literal: &Literal| literal.variables().iter().all(|variable| bound.contains(variable));
            let computes = |literal: &Literal| {
                !matches!(literal, Literal::Atom(_) | Literal::Range { .. })
                    && literal.is_ready(&|variable| bound.contains(&variable))
            };
            let Some(at) = body.iter().position(is_test).or_else(|| body.iter().position(computes)) else {
                blank_lone_variables(&mut body, &bound).then_some(())?;
                continue;
            };
            let (tests, mut literal) = (is_test(&body[at]), body.remove(at));
            let ways = self.failures(&mut literal, tests, &bound, &mut body)?;
            failures.extend(ways.into_iter().map(|way| [&before[..], &way].concat()));
            (size(&failures) < MAX_SIZE).then_some(())?;
            bound.extend(literal.variables());
            if !matches!(literal, Literal::Atom(_) | Literal::Not(_)) {
                before.push(literal);
            }
        }
        Some(failures)
    }

    /// The ways in which one literal can fail. If it both computes and tests, the tests move into `rest`.
    fn failures(
        &mut self,
        literal: &mut Literal,
        tests: bool,
        bound: &FxHashSet<Variable>,
        rest: &mut Vec<Literal>,
    ) -> Option<Alternatives> {
        Some(match literal {
            Literal::Atom(atom) => vec![vec![Literal::Not(atom.clone())]],
            Literal::Not(atom) => vec![vec![Literal::Atom(atom.clone())]],
            Literal::Compare(comparison, a, b) if tests => {
                let (comparison, swapped) = opposite(*comparison);
                let (a, b) = if swapped { (b, a) } else { (a, b) };
                vec![vec![Literal::Compare(comparison, a.clone(), b.clone())]]
            }
            Literal::Record { whole, branch, fields } if bound.contains(whole) => {
                for field in fields.iter_mut().filter(|field| **field != Term::Any) {
                    let fresh = Term::Variable(self.draft.fresh(&self.draft.origin.clone()));
                    rest.extend(equate(&fresh, field));
                    *field = fresh;
                }
                let Some(branch) = branch else {
                    return Some(vec![vec![equation(*whole, Expression::Constant(Value::Nil))]]);
                };
                let of = &self.catalog.branches.get(branch)?.of;
                let others = self.catalog.branches.iter().filter(|(name, other)| other.of == *of && *name != branch);
                let is = |name: &Name, arity| Literal::Record {
                    whole: *whole,
                    branch: Some(name.clone()),
                    fields: vec![Term::Any; arity],
                };
                others.map(|(name, other)| vec![is(name, other.slots.len())]).collect()
            }
            Literal::Aggregate(aggregate) => {
                rest.push(self.draft.stand_in(&mut aggregate.result));
                let mut count = aggregate.clone();
                (count.aggregator, count.target) = (Aggregator::Count, None);
                let none = Literal::Compare(
                    Comparison::Equal,
                    Expression::Variable(count.result),
                    Expression::Constant(0.into()),
                );
                Vec::from_iter(
                    aggregate.aggregator.over_nothing().is_none().then(|| vec![Literal::Aggregate(count), none]),
                )
            }
            Literal::Range { .. } => return None,
            Literal::Compare(..) | Literal::Record { .. } => Vec::new(),
        })
    }
}

/// How deeply aggregates nest.
fn nesting(body: &[Literal]) -> usize {
    body.iter()
        .map(|literal| if let Literal::Aggregate(inner) = literal { 1 + nesting(&inner.body) } else { 0 })
        .max()
        .unwrap_or(0)
}

/// Turns each unbound variable that occurs only once, and in an atom, into a wildcard. Returns whether there were any.
fn blank_lone_variables(body: &mut [Literal], bound: &FxHashSet<Variable>) -> bool {
    let mut uses = FxHashMap::<Variable, usize>::default();
    body.iter_mut().for_each(|literal| literal.rename(&mut |variable| *uses.entry(*variable).or_default() += 1));
    let atoms = body
        .iter_mut()
        .filter_map(|literal| if let Literal::Atom(atom) = literal { Some(&mut atom.terms) } else { None });
    let lone = atoms
        .flatten()
        .filter(|term| term.variable().is_some_and(|variable| uses[&variable] == 1 && !bound.contains(&variable)));
    lone.map(|term| *term = Term::Any).count() > 0
}

fn not_negatable(call: &Atom, rule: &Draft, caller: &Draft) -> Error {
    let message = format!("negating the inline relation `{}` is not supported here", call.relation);
    let error = Error::new(ErrorKind::Unsupported, message).at(&caller.origin, "");
    let error =
        error.at(&rule.origin, "this rule needs its caller, yet has variables that the caller does not determine");
    error.note("bind all variables of its head in its own body")
}
