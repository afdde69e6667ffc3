//! Lowers one rule to its drafts: expressions become conditions, and aggregates become atoms of stores of their own.

use rustc_hash::FxHashMap;
use tidelog_dataflows::plan::{Atom, Condition, Id, Role, Term, Variable};
use tidelog_dataflows::values::{Dictionary, Word};

use super::draft::{Body, Draft, Store, positive};
use super::ids::Ids;
use super::parts::Freedom;
use super::ranged;
use crate::model::ir::{self, Comparison, Effect, Expression, Functor, Literal, Value};

/// What the lowering of a rule depends on, besides the rule.
#[derive(Clone, Copy, PartialEq)]
pub struct Surroundings {
    /// Whether the rule belongs to an ordered component.
    pub is_ordered: bool,
    /// Whether it has an aggregate, and reads its own recursion.
    pub aggregates_in_recursion: bool,
}

pub struct Lowering<'a> {
    pub stores: &'a mut Ids<Store>,
    pub dictionary: &'a Dictionary,
    /// Every store that the rule reads or writes.
    pub used: Vec<Id>,
    next_variable: Variable,
    pub surroundings: Surroundings,
    /// The [`ranged::cap`] of each count that has one, by the variable of its result.
    pub caps: FxHashMap<Variable, i64>,
}

impl<'a> Lowering<'a> {
    pub fn new(
        rule: &ir::Rule,
        surroundings: Surroundings,
        stores: &'a mut Ids<Store>,
        dictionary: &'a Dictionary,
    ) -> Self {
        let caps = rule.aggregates().filter_map(|count| Some((count.result, ranged::cap(rule, count)?))).collect();
        Lowering { stores, dictionary, used: Vec::new(), next_variable: rule.variables.len(), surroundings, caps }
    }

    /// Returns the target store of `rule` and its draft. A rule that only says how the target admits facts has no
    /// draft.
    pub fn rule(&mut self, rule: &ir::Rule) -> (Id, Option<Draft>) {
        let head = self.atom(&rule.head);
        let role = match rule.effect {
            Effect::Derive => Role::Fact,
            Effect::Subsume => Role::Dominated,
            _ => return (head.store, None),
        };
        let (mut body, _) = self.body(Body::default(), &rule.body, None);
        if role == Role::Dominated {
            for term in body.atoms[1].terms.iter_mut().filter(|term| **term == Term::Any) {
                *term = self.fresh();
            }
            let pairs = body.atoms[0].terms.iter().copied().zip(body.atoms[1].terms.iter().copied());
            body.conditions.push(Condition::Differ(pairs.filter(|(a, b)| a != b).collect()));
        }
        (head.store, Some(self.finish(Draft::new(role, head.terms, body), self.freedom())))
    }

    /// Whether parts of this rule may be stored. They may not in an ordered component, where a stored part would keep
    /// facts that subsumption removes.
    pub fn freedom(&self) -> Freedom {
        if self.surroundings.is_ordered { Freedom::None } else { Freedom::Full }
    }

    pub fn store(&mut self, store: Store) -> Id {
        self.used.push(self.stores.id(store));
        self.used[self.used.len() - 1]
    }

    pub fn fresh(&mut self) -> Term {
        self.next_variable += 1;
        Term::Variable(self.next_variable - 1)
    }

    pub fn constant(&self, value: &Value) -> Term {
        Term::Constant(self.dictionary.word(value))
    }

    fn term(&self, term: &ir::Term) -> Term {
        match term {
            ir::Term::Variable(variable) => Term::Variable(*variable),
            ir::Term::Constant(value) => self.constant(value),
            ir::Term::Any => Term::Any,
        }
    }

    fn atom(&mut self, atom: &ir::Atom) -> Atom {
        let store = self.store(Store::Named(atom.relation.clone(), atom.terms.len()));
        positive(store, atom.terms.iter().map(|term| self.term(term)).collect())
    }

    pub fn expression(&mut self, expression: &Expression, body: &mut Body) -> Term {
        match expression {
            Expression::Variable(variable) => Term::Variable(*variable),
            Expression::Constant(value) => self.constant(value),
            Expression::Call(functor, arguments) => {
                let arguments = self.expressions(arguments, body);
                self.call(*functor, arguments, body)
            }
        }
    }

    fn expressions(&mut self, expressions: &[Expression], body: &mut Body) -> Vec<Term> {
        expressions.iter().map(|expression| self.expression(expression, body)).collect()
    }

    /// Returns the term that holds the result of a call, and adds the call to `body` unless an equal one is there
    /// already.
    fn call(&mut self, functor: Functor, arguments: Vec<Term>, body: &mut Body) -> Term {
        let known = body.conditions.iter().find_map(|condition| match condition {
            Condition::Call { result, functor: own, arguments: given } if (own, given) == (&functor, &arguments) => {
                Some(*result)
            }
            _ => None,
        });
        known.unwrap_or_else(|| {
            let result = self.fresh();
            body.conditions.push(Condition::Call { result, functor, arguments });
            result
        })
    }

    /// Adds `literals` to `body`. Inside an aggregate that starts from its keys, `enclosing` holds those keys, and the
    /// number returned is how many rounds after them the latest atom gets its facts.
    pub fn body(&mut self, mut body: Body, literals: &[Literal], enclosing: Option<&[Variable]>) -> (Body, u32) {
        let mut aggregates = Vec::new();
        for literal in literals {
            let condition = match literal {
                Literal::Atom(atom) | Literal::Not(atom) => {
                    body.atoms.push(Atom { is_negated: matches!(literal, Literal::Not(_)), ..self.atom(atom) });
                    continue;
                }
                Literal::Aggregate(aggregate) => {
                    aggregates.push(&**aggregate);
                    continue;
                }
                Literal::Compare(comparison, a, b) => {
                    Condition::Test(*comparison, self.expression(a, &mut body), self.expression(b, &mut body))
                }
                Literal::Record { whole, branch, fields } => {
                    let branch: Option<Word> =
                        branch.as_ref().map(|name| self.dictionary.word(&Value::Symbol(name.text())));
                    let fields = fields.iter().map(|field| self.term(field)).collect();
                    Condition::Record { whole: Term::Variable(*whole), branch, fields }
                }
                Literal::Range { variable, arguments } => {
                    let (value, arguments) = (Term::Variable(*variable), self.expressions(arguments, &mut body));
                    let is_atom = |literal: &&Literal| matches!(literal, Literal::Atom(_));
                    if literals.iter().filter(is_atom).any(|atom| atom.variables().contains(variable)) {
                        self.bound_by_ends(value, &arguments[..2], &mut body);
                    }
                    Condition::Range { value, arguments }
                }
            };
            body.conditions.push(condition);
        }
        let lag = self.aggregates(&mut body, aggregates, enclosing);
        (body, lag)
    }

    /// Adds the tests that `value` lies between the two `ends` of its range. The range implies them, but a join can
    /// search by them.
    fn bound_by_ends(&mut self, value: Term, ends: &[Term], body: &mut Body) {
        let [least, greatest] = [Functor::Min, Functor::Max].map(|functor| self.call(functor, ends.to_vec(), body));
        let tests = [(least, value), (value, greatest)].map(|(a, b)| Condition::Test(Comparison::LessOrEqual, a, b));
        body.conditions.extend(tests);
    }
}
