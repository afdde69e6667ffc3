//! Lowers a checked rule to the lists of steps that the differential interpreter follows.
//!
//! Atoms are joined in the order written, except that an atom whose variables are all bound, or else partly bound, goes
//! first. The sizes of relations play no part. Most rules become one list of steps. The others become several, which
//! store parts of the body in private relations.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use tidelog_dataflows::differential::rule::{self, Action, Computation, Head, Id, Lookup, Step};
use tidelog_dataflows::values::{Dictionary, Word};

use crate::evaluators::reference::order::take_next;
use crate::model::ir::{Aggregate, Atom, Comparison, Expression, Literal, Name, Rule, Term, Value, Variable};

/// A *merge* is a step that drops a value. It can make substitutions equal, so that their counts add up, and the counts
/// of successive merges multiply. After this many merges, the substitutions are stored as a set, so that no count can
/// overflow.
const MOST_MERGES: usize = 2;

/// Gives out the ids of relations, indexes and steps.
#[derive(Default)]
pub struct Ids {
    last: Id,
    pub relations: FxHashMap<(Name, usize), Id>,
    pub indexes: FxHashMap<(Id, Vec<usize>), Id>,
}

impl Ids {
    /// Reserves `count` consecutive ids, and returns the first.
    fn take(&mut self, count: usize) -> Id {
        let first = self.last + 1;
        self.last += count as Id;
        first
    }

    pub fn relation(&mut self, name: &Name, arity: usize) -> Id {
        let new = self.take(1);
        *self.relations.entry((name.clone(), arity)).or_insert(new)
    }

    fn index(&mut self, relation: Id, columns: &[usize]) -> Id {
        let new = self.take(1);
        *self.indexes.entry((relation, columns.to_vec())).or_insert(new)
    }
}

pub struct Lowered {
    pub rules: Vec<rule::Rule>,
    pub constants: Vec<Word>,
}

/// Lowers `rule` into `stratum`. The caller must leave `stratum - 1` unused, because helper rules that read only lower
/// strata go there.
pub fn lower(rule: &Rule, stratum: u64, ids: &mut Ids, dictionary: &Dictionary) -> Lowered {
    let lowered = Lowered { rules: Vec::new(), constants: Vec::new() };
    let mut lowering = Lowering { ids, dictionary, stratum, variables: rule.variables.len(), lowered };
    let chain = lowering.body(Chain::default(), &rule.body, &rule.head.variables().collect());
    let head = Head::Fact(lowering.relation(&rule.head));
    lowering.finish(chain, &rule.head.terms, head, stratum);
    lowering.lowered
}

type Variables = BTreeSet<Variable>;

/// The steps of a body so far.
#[derive(Default)]
struct Chain {
    steps: Vec<Step>,
    /// The variable in each slot of the substitution that the steps produce.
    slots: Vec<Variable>,
    merges: usize,
}

impl Chain {
    fn slot(&self, variable: Variable) -> Option<rule::Term> {
        self.slots.iter().position(|&own| own == variable).map(rule::Term::Slot)
    }
}

fn terms(variables: &[Variable]) -> Vec<Term> {
    variables.iter().copied().map(Term::Variable).collect()
}

struct Lowering<'a> {
    ids: &'a mut Ids,
    dictionary: &'a Dictionary,
    stratum: u64,
    variables: usize,
    lowered: Lowered,
}

impl Lowering<'_> {
    /// Adds steps for all of `body`, after which the substitution holds the variables that are `wanted`.
    fn body(&mut self, mut chain: Chain, body: &[Literal], wanted: &Variables) -> Chain {
        let (mut pending, mut bound) = (Vec::from_iter(0..body.len()), vec![false; self.variables]);
        while !pending.is_empty() {
            if chain.merges == MOST_MERGES {
                let (part, variables) = self.store(chain);
                chain = self.scan(part, &variables);
            }
            chain.slots.iter().for_each(|&variable| bound[variable] = true);
            let is_bound = |variable: Variable| bound[variable];
            let cost = |atom: &Atom| (!atom.variables().all(is_bound), !atom.variables().any(is_bound));
            let literal = &body[take_next(body, &mut pending, &bound, cost)];
            let needed = pending.iter().flat_map(|&at| body[at].variables()).chain(wanted.iter().copied()).collect();
            chain = self.literal(chain, literal, &needed);
        }
        chain
    }

    fn literal(&mut self, mut chain: Chain, literal: &Literal, needed: &Variables) -> Chain {
        let (computation, yields) = match literal {
            Literal::Atom(atom) => {
                let relation = self.relation(atom);
                return self.matching(chain, relation, &atom.terms, needed);
            }
            Literal::Not(atom) => {
                let (relation, key) = self.without_wildcards(atom);
                let lookup = self.lookup(&chain, relation, &key);
                return self.push(chain, Action::Absent(lookup), &[], needed);
            }
            Literal::Aggregate(aggregate) => {
                let (part, variables) = self.store(chain);
                let results = self.aggregate(aggregate, part, &variables);
                chain = self.scan(part, &variables);
                return self.matching(
                    chain,
                    results,
                    &terms(&[&aggregate.outer[..], &[aggregate.result]].concat()),
                    needed,
                );
            }
            Literal::Compare(comparison, a, b) => match (a, b) {
                (&Expression::Variable(free), other) | (other, &Expression::Variable(free))
                    if chain.slot(free).is_none() =>
                {
                    (Computation::Value(self.expression(&chain, other)), terms(&[free]))
                }
                _ => (Computation::Test(*comparison, self.expression(&chain, a), self.expression(&chain, b)), vec![]),
            },
            Literal::Record { whole, branch, fields } => {
                let branch = branch.as_ref().map(|name| self.word(&Value::Symbol(name.text())));
                match chain.slot(*whole) {
                    Some(whole) => (Computation::Unpack { whole, branch, width: fields.len() }, fields.clone()),
                    None => (Computation::Pack { branch, fields: self.all_known(&chain, fields) }, terms(&[*whole])),
                }
            }
            Literal::Range { variable, arguments } => {
                let arguments = arguments.iter().map(|argument| self.expression(&chain, argument)).collect();
                match chain.slot(*variable) {
                    Some(slot) => (Computation::InRange(slot, arguments), vec![]),
                    None => (Computation::Range(arguments), terms(&[*variable])),
                }
            }
        };
        self.push(chain, Action::Compute(computation), &yields, needed)
    }

    /// Returns a relation and terms without wildcards that match one fact if `atom` matches any, and otherwise none. If
    /// `atom` has wildcards, this adds a rule that projects them away.
    fn without_wildcards(&mut self, atom: &Atom) -> (Id, Vec<Term>) {
        let relation = self.relation(atom);
        if !atom.terms.contains(&Term::Any) {
            return (relation, atom.terms.clone());
        }
        let chain = self.matching(Chain::default(), relation, &atom.terms, &atom.variables().collect());
        let (part, key) = (self.ids.take(1), terms(&chain.slots));
        self.finish(chain, &key, Head::Part(part), self.stratum - 1);
        (part, key)
    }

    /// Adds the rules for `aggregate`, and returns a relation that holds each group that occurs in `part` with its
    /// result.
    fn aggregate(&mut self, aggregate: &Aggregate, part: Id, variables: &[Variable]) -> Id {
        let Aggregate { aggregator, target, ref outer, ref body, .. } = *aggregate;
        let (groups, results) = (self.ids.take(1), self.ids.take(1));
        let chain = self.scan(part, variables);
        self.finish(chain, &terms(outer), Head::Part(groups), self.stratum);

        let (first, chain) = (self.lowered.rules.len(), self.scan(groups, outer));
        let wanted: Variables = body.iter().flat_map(Literal::variables).chain(outer.iter().copied()).collect();
        let chain = self.body(chain, body, &wanted);
        let rest = wanted.iter().copied().filter(|&variable| !outer.contains(&variable) && Some(variable) != target);
        let member = Vec::from_iter(outer.iter().copied().chain(target).chain(rest));
        self.finish(chain, &terms(&member), Head::Member { results, width: outer.len() }, self.stratum);

        // `ticks` is an upper bound on the steps from a group to one of its members: the steps of all rules of the
        // body.
        let ticks = self.lowered.rules[first..].iter().map(|rule| rule.steps.len() as u64).sum();
        let chain = self.scan(groups, outer);
        self.finish(chain, &terms(outer), Head::Group { results, aggregator, ticks }, self.stratum);
        results
    }

    /// Ends `chain` in a new private relation, and returns that relation with the variable of each of its columns.
    fn store(&mut self, chain: Chain) -> (Id, Vec<Variable>) {
        let (part, variables) = (self.ids.take(1), chain.slots.clone());
        self.finish(chain, &terms(&variables), Head::Part(part), self.stratum);
        (part, variables)
    }

    /// A new chain that starts with each fact of `relation`.
    fn scan(&mut self, relation: Id, variables: &[Variable]) -> Chain {
        self.matching(Chain::default(), relation, &terms(variables), &variables.iter().copied().collect())
    }

    fn matching(&mut self, chain: Chain, relation: Id, terms: &[Term], needed: &Variables) -> Chain {
        let lookup = self.lookup(&chain, relation, terms);
        self.push(chain, Action::Match(lookup), terms, needed)
    }

    fn lookup(&mut self, chain: &Chain, relation: Id, terms: &[Term]) -> Lookup {
        let known = terms.iter().enumerate().filter_map(|(column, term)| Some((column, self.known(chain, term)?)));
        let (columns, key): (Vec<_>, _) = known.unzip();
        Lookup { relation, index: self.ids.index(relation, &columns), columns, key }
    }

    /// Adds a step whose action yields a value for each of `yields`, and which keeps the variables that are `needed`.
    fn push(&mut self, mut chain: Chain, action: Action, yields: &[Term], needed: &Variables) -> Chain {
        let mut frame = Vec::from_iter(chain.slots.iter().copied().map(Some));
        let (mut checks, mut has_wildcard) = (Vec::new(), false);
        for term in yields {
            let earlier = match term {
                Term::Variable(variable) => frame.iter().position(|&own| own == Some(*variable)).map(rule::Term::Slot),
                _ => self.known(&chain, term),
            };
            checks.extend(earlier.map(|earlier| (earlier, rule::Term::Slot(frame.len()))));
            frame.push(term.variable().filter(|_| earlier.is_none()));
            has_wildcard |= *term == Term::Any;
        }
        let held = frame.iter().enumerate().filter_map(|(slot, variable)| Some((rule::Term::Slot(slot), (*variable)?)));
        let (next, slots): (Vec<_>, _) = held.clone().filter(|(_, variable)| needed.contains(variable)).unzip();
        chain.merges += usize::from(has_wildcard || next.len() < held.count());
        chain.steps.push(Step { action, checks, next });
        Chain { slots, ..chain }
    }

    /// Turns `chain` into a rule whose last step yields `row`.
    fn finish(&mut self, mut chain: Chain, row: &[Term], head: Head, stratum: u64) {
        if chain.steps.is_empty() {
            let zero = Expression::Constant(Value::Number(0));
            chain = self.literal(chain, &Literal::Compare(Comparison::Equal, zero.clone(), zero), &Variables::new());
        }
        let row = self.all_known(&chain, row);
        let last = chain.steps.last_mut().expect("a step");
        let in_frame = |term| if let rule::Term::Slot(slot) = term { last.next[slot] } else { term };
        last.next = row.into_iter().map(in_frame).collect();
        self.lowered.rules.push(rule::Rule { id: self.ids.take(chain.steps.len()), stratum, steps: chain.steps, head });
    }

    fn expression(&mut self, chain: &Chain, expression: &Expression) -> rule::Expression {
        match expression {
            Expression::Variable(variable) => rule::Expression::Term(chain.slot(*variable).expect("a safe rule")),
            Expression::Constant(value) => rule::Expression::Term(rule::Term::Constant(self.word(value))),
            Expression::Call(functor, arguments) => {
                rule::Expression::Call(*functor, arguments.iter().map(|own| self.expression(chain, own)).collect())
            }
        }
    }

    fn all_known(&mut self, chain: &Chain, terms: &[Term]) -> Vec<rule::Term> {
        terms.iter().map(|term| self.known(chain, term).expect("a safe rule")).collect()
    }

    fn known(&mut self, chain: &Chain, term: &Term) -> Option<rule::Term> {
        match term {
            Term::Constant(value) => Some(rule::Term::Constant(self.word(value))),
            _ => chain.slot(term.variable()?),
        }
    }

    fn word(&mut self, value: &Value) -> Word {
        let word = self.dictionary.word(value);
        self.lowered.constants.push(word);
        word
    }

    fn relation(&mut self, atom: &Atom) -> Id {
        self.ids.relation(&atom.relation, atom.terms.len())
    }
}
