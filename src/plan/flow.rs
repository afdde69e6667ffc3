//! Substitutions under construction: where they come from, and a formula that grows with each literal that needs no join.

use std::collections::BTreeMap;

use tidelog_dataflows::plan::{Formula, Id, Operand, Operation, Spread};
use tidelog_dataflows::values::{Dictionary, Word};

use super::derivation::{Derivation, Scan};
use super::guess::Guess;
use crate::ir::{Comparison, Expression, Literal, Term, Value, Variable};

/// Makes the words of a rule's constants, and remembers them so that the dictionary keeps them.
pub struct Constants<'a> {
    pub dictionary: &'a Dictionary,
    pub words: Vec<Word>,
}

impl Constants<'_> {
    pub fn word(&mut self, value: &Value) -> Word {
        self.words.push(self.dictionary.word(value));
        self.words[self.words.len() - 1]
    }
}

#[derive(Clone)]
pub enum Origin {
    Scan { source: Id, constants: Vec<(usize, Word)> },
    Join { sides: [(Scan, Spread); 2], key: usize, negates: bool },
    Triangle([(Scan, Vec<usize>); 3]),
}

#[derive(Clone)]
pub struct Flow {
    pub origin: Origin,
    pub bindings: BTreeMap<Variable, Operand>,
    pub guess: Guess,
    /// Whether no two of its rows have the same bindings.
    pub is_distinct: bool,
    /// Below the keys of an aggregate it grows by one with each round that rows take. Otherwise 0.
    pub lag: u32,
    operations: Vec<Operation>,
    registers: usize,
}

impl Flow {
    /// Its registers start as `columns`, of which some hold variables.
    pub fn new(origin: Origin, columns: impl IntoIterator<Item = Option<Variable>>, guess: Guess, lag: u32) -> Flow {
        let is_distinct = matches!(origin, Origin::Scan { .. });
        let mut flow =
            Flow { origin, bindings: BTreeMap::new(), guess, is_distinct, lag, operations: Vec::new(), registers: 0 };
        for variable in columns {
            let register = flow.next_register();
            if let Some(variable) = variable {
                flow.unify(variable, register);
            }
        }
        flow
    }

    pub fn binds(&self, variable: Variable) -> bool {
        self.bindings.contains_key(&variable)
    }

    pub fn is_scan(&self) -> bool {
        matches!(self.origin, Origin::Scan { .. })
    }

    /// The columns of a scan that has no operations and does not fix them by constants.
    pub fn open_columns(&self) -> Option<impl Iterator<Item = Operand>> {
        let Origin::Scan { constants, .. } = &self.origin else { return None };
        let open = (0..self.registers).filter(|column| constants.iter().all(|(fixed, _)| fixed != column));
        self.operations.is_empty().then(|| open.map(Operand::Register))
    }

    pub fn operands(&self, variables: &[Variable]) -> Vec<Operand> {
        variables.iter().map(|variable| self.bindings[variable]).collect()
    }

    /// Its variables that pass `keep`, in the order of their registers, which owes nothing to how a rule names them.
    pub fn variables(&self, keep: impl Fn(Variable) -> bool) -> Vec<Variable> {
        let mut variables: Vec<Variable> = self.bindings.keys().copied().filter(|&variable| keep(variable)).collect();
        variables.sort_by_key(|variable| self.bindings[variable]);
        variables
    }

    fn next_register(&mut self) -> Operand {
        self.registers += 1;
        Operand::Register(self.registers - 1)
    }

    fn test(&mut self, comparison: Comparison, a: Operand, b: Operand) {
        self.operations.push(Operation::Test(comparison, a, b));
    }

    pub fn unify(&mut self, variable: Variable, value: Operand) {
        match self.bindings.get(&variable) {
            Some(&bound) => self.test(Comparison::Equal, bound, value),
            None => {
                self.bindings.insert(variable, value);
                self.guess.bind(variable);
            }
        }
    }

    fn compute(&mut self, expression: &Expression, constants: &mut Constants) -> Operand {
        match expression {
            Expression::Variable(variable) => self.bindings[variable],
            Expression::Constant(value) => Operand::Constant(constants.word(value)),
            Expression::Call(functor, arguments) => {
                let arguments = arguments.iter().map(|argument| self.compute(argument, constants)).collect();
                self.operations.push(Operation::Call(*functor, arguments));
                self.next_register()
            }
        }
    }

    pub fn term(&self, term: &Term, constants: &mut Constants) -> Operand {
        match term {
            Term::Variable(variable) => self.bindings[variable],
            Term::Constant(value) => Operand::Constant(constants.word(value)),
            Term::Any => unreachable!("a wildcard has no value"),
        }
    }

    /// Adds a comparison, record or range that is ready.
    pub fn apply(&mut self, literal: &Literal, constants: &mut Constants) {
        match literal {
            Literal::Compare(Comparison::Equal, Expression::Variable(variable), value)
            | Literal::Compare(Comparison::Equal, value, Expression::Variable(variable))
                if !self.binds(*variable) =>
            {
                let value = self.compute(value, constants);
                self.unify(*variable, value);
            }
            Literal::Compare(comparison, a, b) => {
                let (a, b) = (self.compute(a, constants), self.compute(b, constants));
                self.test(*comparison, a, b);
            }
            Literal::Record { whole, branch, fields } => {
                let branch = branch.as_ref().map(|name| constants.word(&Value::Symbol(name.clone())));
                let Some(&whole) = self.bindings.get(whole) else {
                    let fields = fields.iter().map(|field| self.term(field, constants)).collect();
                    self.operations.push(Operation::Pack { branch, fields });
                    let record = self.next_register();
                    return self.unify(*whole, record);
                };
                self.operations.push(Operation::Unpack { branch, whole, fields: fields.len() });
                for field in fields {
                    let register = self.next_register();
                    match field {
                        Term::Variable(variable) => self.unify(*variable, register),
                        Term::Constant(value) => {
                            self.test(Comparison::Equal, register, Operand::Constant(constants.word(value)))
                        }
                        Term::Any => {}
                    }
                }
            }
            Literal::Range { variable, arguments } => {
                let arguments = arguments.iter().map(|argument| self.compute(argument, constants)).collect();
                if let Some(&value) = self.bindings.get(variable) {
                    return self.operations.push(Operation::InRange(value, arguments));
                }
                self.operations.push(Operation::Range(arguments));
                self.is_distinct = false;
                let value = self.next_register();
                self.unify(*variable, value);
            }
            Literal::Atom(_) | Literal::Not(_) | Literal::Aggregate(_) => unreachable!("it needs a join"),
        }
    }

    /// Only for a flow that [`Flow::is_scan`].
    pub fn scan(&self, output: Vec<Operand>) -> Scan {
        match self.derivation(output) {
            Derivation::Copy(scan) => scan,
            _ => unreachable!("only a scan feeds an index"),
        }
    }

    pub fn derivation(&self, output: Vec<Operand>) -> Derivation {
        let formula = Formula { operations: self.operations.clone(), output };
        match self.origin.clone() {
            Origin::Scan { source, constants } => Derivation::Copy(Scan { source, constants, formula }),
            Origin::Join { sides, key, negates } => Derivation::Join { sides, key, negates, formula },
            Origin::Triangle(sides) => Derivation::Triangle { sides, formula },
        }
    }
}
