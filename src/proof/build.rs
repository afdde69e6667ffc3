//! Turns what the search finds into the nodes of a proof, with a worklist in place of recursion.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::Passed;
use tidelog_dataflows::values::{Dictionary, Rows, Word};

use super::search::{Dependencies, Derivation, Direction, Fact, Search, is_hidden};
use super::show::{as_cited, show, written};
use super::{CitedRule, Kind, Node, Proof};
use crate::evaluators::reference::database::Database;
use crate::evaluators::reference::ordered::Displacer;
use crate::model::error::{Error, ErrorKind};
use crate::model::evaluator::Budget;
use crate::model::ir::{Atom, Comparison, Effect, Expression, Literal, Name, Rule, Term};
use crate::model::names::Role;
use crate::syntax::rule_sets::is_built_in;

const MAX_TEXT_BYTES: usize = 256 << 20;

/// The first search in each direction may derive this many facts, plus a few for each base fact.
const FIRST_BUDGET: u64 = 100_000;

/// Explains `goal`, which has a constant in every column.
///
/// Top-down or bottom-up search can each cost far more than the other, so the two are tried in turn, with a growing
/// budget. Under a built-in rule set, any triple may follow from any other, so only bottom-up search pays.
pub fn prove(
    goal: &Atom,
    rules: &[Arc<Rule>],
    dictionary: Arc<Dictionary>,
    budget: Budget,
    read_base: impl FnMut(&Name, usize) -> Result<Rows, Error>,
) -> Result<Proof, Error> {
    let dependencies = Dependencies::of(goal, rules, &dictionary, read_base)?;
    let first = FIRST_BUDGET + 4 * dependencies.base_facts();
    let mut turns = match dependencies.has_built_in_rules() {
        true => VecDeque::from([(Direction::BottomUp, budget.facts)]),
        false => VecDeque::from([(Direction::TopDown, first), (Direction::BottomUp, first)]),
    };
    loop {
        let (direction, facts) = turns.pop_front().expect("the last turn returns");
        let database = Database::new(dictionary.clone(), Budget { facts: facts.min(budget.facts), ..budget.clone() });
        let error = match Search::new(&dependencies, direction, database).and_then(|search| build(goal, rules, search))
        {
            Ok(proof) => return Ok(proof),
            Err(error) => error,
        };
        if facts < budget.facts && error.passed() == Some(Passed::MaxFacts) {
            turns.push_back((direction, facts.saturating_mul(4)));
        } else if turns.is_empty() || error.kind() == ErrorKind::Cancelled {
            return Err(error);
        }
    }
}

fn build(goal: &Atom, rules: &[Arc<Rule>], search: Search) -> Result<Proof, Error> {
    let mut builder = Builder {
        rules,
        search,
        proof: Proof { nodes: Vec::new(), rules: Vec::new() },
        facts: FxHashMap::default(),
        cited: FxHashMap::default(),
        unproved: Vec::new(),
        bytes: 0,
    };
    let fact = builder.search.ground(goal, &[]);
    if builder.search.holds(&fact)? {
        builder.fact(fact)?;
    } else {
        builder.node(Kind::Absent, goal.to_string())?;
        builder.proof.nodes[0].premises = builder.attempts(&fact)?;
    }
    while let Some((node, fact)) = builder.unproved.pop() {
        if let Some(derivation) = builder.search.derivation(&fact) {
            let (rule, premises) = (builder.cite(&derivation.rule), builder.premises(derivation)?);
            let kind = if builder.search.displacer(&fact).is_some() { Kind::Subsumed } else { Kind::Derived };
            let node = &mut builder.proof.nodes[node];
            (node.kind, node.rule, node.premises) = (kind, Some(rule), premises);
        }
    }
    Ok(builder.proof)
}

struct Builder<'a> {
    rules: &'a [Arc<Rule>],
    search: Search,
    proof: Proof,
    facts: FxHashMap<Fact, usize>,
    /// The position of each cited rule in the proof. A rule is identified by the address of its source text and its
    /// offset in that, or by its printed form if it has no source.
    cited: FxHashMap<Result<(usize, usize), String>, usize>,
    unproved: Vec<(usize, Fact)>,
    bytes: usize,
}

impl Builder<'_> {
    fn node(&mut self, kind: Kind, text: String) -> Result<usize, Error> {
        self.bytes += text.len();
        if self.bytes > MAX_TEXT_BYTES {
            return Err(Error::new(ErrorKind::Limit, format!("the proof is over {} MiB long", MAX_TEXT_BYTES >> 20)));
        }
        self.proof.nodes.push(Node { kind, text, rule: None, premises: Vec::new() });
        Ok(self.proof.nodes.len() - 1)
    }

    /// Returns the node of a fact that holds. A new node is marked as a base fact until the worklist finds its
    /// derivation.
    fn fact(&mut self, fact: Fact) -> Result<usize, Error> {
        let terms = fact.1.iter().map(|&word| Term::Constant(self.search.database.dictionary.value(word))).collect();
        let atom = written(&Atom { relation: fact.0, terms });
        let fact = (atom.relation.clone(), fact.1);
        if let Some(&node) = self.facts.get(&fact) {
            return Ok(node);
        }
        let node = self.node(Kind::Base, atom.to_string())?;
        self.facts.insert(fact.clone(), node);
        self.unproved.push((node, fact));
        Ok(node)
    }

    /// Returns the nodes for the literals of a match. A fact of a hidden relation is replaced by its own premises.
    fn premises(&mut self, derivation: Derivation) -> Result<Vec<usize>, Error> {
        let (mut premises, mut folded) = (Vec::new(), FxHashSet::default());
        let mut stack = vec![(derivation, 0)];
        while let Some((derivation, next)) = stack.last_mut() {
            let Derivation { rule, words } = &*derivation;
            let Some(literal) = rule.body.get(std::mem::replace(next, *next + 1)) else {
                stack.pop();
                continue;
            };
            match literal {
                Literal::Atom(atom) => {
                    let fact = self.search.ground(atom, words);
                    if !is_hidden(&fact.0) {
                        premises.push(self.fact(fact)?);
                    } else if folded.insert(fact.clone()) {
                        stack.extend(self.search.derivation(&fact).map(|derivation| (derivation, 0)));
                    }
                }
                // With values filled in, these only say that something equals itself.
                Literal::Record { .. } => {}
                Literal::Compare(Comparison::Equal, a, b)
                    if ![a, b].iter().any(|side| matches!(side, Expression::Call(..))) => {}
                Literal::Not(_) => premises.push(self.node(Kind::Negation, self.show(literal, rule, words))?),
                _ => premises.push(self.node(Kind::Condition, self.show(literal, rule, words))?),
            }
        }
        Ok(premises)
    }

    /// The nodes that say why a fact does not hold.
    fn attempts(&mut self, fact @ (relation, row): &Fact) -> Result<Vec<usize>, Error> {
        if let Some(Displacer { rule, row }) = self.search.displacer(fact) {
            let failed = match rule.effect {
                Effect::Subsume | Effect::KeepBest(_) => format!("nothing subsumes {}", self.proof.fact()),
                _ => format!("nothing is chosen in place of {}", self.proof.fact()),
            };
            let displacer = self.fact((relation.clone(), row))?;
            return Ok(vec![self.failure(&rule, vec![displacer], failed)?]);
        }
        let mut attempts = Vec::new();
        for rule in self.rules.iter().filter(|rule| rule.effect == Effect::Derive) {
            if rule.head.written_name() == &**relation && !is_hidden(&rule.head.relation) {
                attempts.extend(self.attempt(&self.search.searched(rule), row)?);
            }
        }
        if let Some(limit) = self.search.limit(relation) {
            let failed = format!("{} stays below its limit", limit.head.written_name());
            attempts.push(self.failure(&limit, Vec::new(), failed)?);
        }
        Ok(attempts)
    }

    /// Returns the node that says why `rule` does not derive `row`. It is `None` if the rule has nothing useful to say,
    /// as when the failure lies in another rule that gets its own node.
    fn attempt(&mut self, rule: &Rule, row: &[Word]) -> Result<Option<usize>, Error> {
        let mut words = vec![None; rule.variables.len()];
        let unifies = rule.head.terms.iter().zip(row).all(|(term, &word)| match term {
            Term::Constant(value) => self.search.database.dictionary.word(value) == word,
            _ => term.variable().is_none_or(|variable| *words[variable].get_or_insert(word) == word),
        });
        let (premises, failed) = if unifies {
            match self.search.furthest(rule, words)? {
                Some((_, Literal::Atom(atom)))
                    if matches!(atom.relation.role(), Some(Role::All | Role::Given))
                        || rule.origin.is_none() && atom.relation.role() == Some(Role::Core) =>
                {
                    return Ok(None);
                }
                Some((reached, literal)) => {
                    let failed = self.show(literal, rule, &reached.words);
                    (self.premises(reached)?, failed)
                }
                None => return Ok(None),
            }
        } else if rule.body.is_empty() || rule.origin.as_ref().is_some_and(is_built_in) {
            return Ok(None);
        } else {
            (Vec::new(), format!("{} = {}", self.proof.fact(), written(&rule.head).display(&rule.variables)))
        };
        self.failure(rule, premises, failed).map(Some)
    }

    /// Makes the node of an attempt by `rule` in which `premises` hold, but the condition described by `failed` does
    /// not.
    fn failure(&mut self, rule: &Rule, mut premises: Vec<usize>, failed: String) -> Result<usize, Error> {
        premises.push(self.node(Kind::Failed, failed)?);
        let (node, cited) = (self.node(Kind::Attempt, self.proof.fact().to_owned())?, self.cite(rule));
        (self.proof.nodes[node].rule, self.proof.nodes[node].premises) = (Some(cited), premises);
        Ok(node)
    }

    fn show(&self, literal: &Literal, rule: &Rule, words: &[Option<Word>]) -> String {
        show(literal, rule, words, self.rules, &self.search.database.dictionary)
    }

    fn cite(&mut self, rule: &Rule) -> usize {
        let place = rule.origin.as_ref();
        let key =
            place.map(|place| (Arc::as_ptr(&place.source).addr(), place.span.start)).ok_or_else(|| rule.to_string());
        *self.cited.entry(key).or_insert_with(|| {
            let text = as_cited(rule);
            self.proof
                .rules
                .push(CitedRule { text, place: place.map(|place| (place.source.name.clone(), place.line())) });
            self.proof.rules.len() - 1
        })
    }
}
