//! Plans a rule's body as a list of steps over a *frame*: an array of words that holds the rule's variables and then
//! its constants.

use tidelog_dataflows::values::Word;

use super::database::{Database, TableId};
use super::order::take_next;
use super::table::View;
use crate::model::ir::{Aggregate, Aggregator, Atom, Comparison, Expression, Functor, Literal, Rule, Term, Value};

/// A position in the frame.
pub type Slot = usize;

pub struct Plan {
    pub frame: Vec<Word>,
    /// Matches the row from which the join starts.
    pub seed: Pattern,
    pub steps: Vec<Step>,
    pub head: Vec<Slot>,
    pub indexes: Vec<(TableId, usize)>,
    /// Whether some atom has no bound variable when it is reached, so that earlier bindings do not narrow it down.
    pub scans: bool,
}

pub enum Step {
    Atom(Lookup, Pattern),
    Not(Lookup),
    Test(Comparison, Formula, Formula),
    Assign(Slot, Formula),
    Unpack { whole: Slot, branch: Option<Slot>, width: usize, fields: Pattern },
    Pack { whole: Slot, branch: Option<Slot>, fields: Vec<Slot> },
    Range(Slot, Vec<Formula>),
    InRange(Slot, Vec<Formula>),
    Aggregate(Box<Group>, Pattern),
}

pub struct Lookup {
    pub table: TableId,
    /// Which facts the lookup sees in a round of semi-naive evaluation.
    pub view: View,
    pub key: Vec<Slot>,
    pub access: Access,
}

#[derive(Clone, Copy)]
pub enum Access {
    Scan,
    Index(usize),
    WholeRow,
    /// The table is borrowed, and this is the number of the lookup into it.
    Borrowed(usize),
}

/// How a row is matched against the frame. The columns in `binds` are copied to their slots, and then the columns in
/// `checks` are compared with theirs.
#[derive(Default)]
pub struct Pattern {
    pub binds: Vec<(usize, Slot)>,
    pub checks: Vec<(usize, Slot)>,
}

pub enum Formula {
    Slot(Slot),
    Call(Functor, Vec<Formula>),
}

pub struct Group {
    /// The aggregate's address in memory, which identifies it for as long as its rule lives.
    pub address: usize,
    pub aggregator: Aggregator,
    pub is_running: bool,
    pub outer: Vec<Slot>,
    pub target: Option<Slot>,
    pub steps: Vec<Step>,
    /// The variables that identify a member of the group. They are given only if a wildcard could make the steps find
    /// the same member twice.
    pub member: Option<Vec<Slot>>,
}

impl Pattern {
    #[inline]
    pub fn matches(&self, row: &[Word], frame: &mut [Word]) -> bool {
        for &(column, slot) in &self.binds {
            frame[slot] = row[column];
        }
        self.checks.iter().all(|&(column, slot)| frame[slot] == row[column])
    }
}

impl Plan {
    /// Plans `rule` for the present sizes of the tables, starting from a row that matches `seed`. If `delta` is given,
    /// that row is the match of the literal at that position. The literal is then left out, and the atoms before it see
    /// only the stable facts.
    pub fn new(rule: &Rule, seed: &[Term], delta: Option<usize>, database: &mut Database) -> Plan {
        let variables = rule.variables.len();
        let (frame, bound) = (vec![0; variables], vec![false; variables]);
        let mut planner = Planner { database, frame, bound, indexes: Vec::new(), scans: false };
        let seed = planner.pattern(seed);
        let view = |position| if Some(position) < delta { View::Stable } else { View::Recent };
        let steps = planner.steps(&rule.body, delta, &view);
        let head = rule.head.terms.iter().filter_map(|term| planner.known(term)).collect();
        Plan { frame: planner.frame, seed, steps, head, indexes: planner.indexes, scans: planner.scans }
    }
}

struct Planner<'a> {
    database: &'a mut Database,
    frame: Vec<Word>,
    bound: Vec<bool>,
    indexes: Vec<(TableId, usize)>,
    scans: bool,
}

impl Planner<'_> {
    fn steps(&mut self, body: &[Literal], skip: Option<usize>, view: &dyn Fn(usize) -> View) -> Vec<Step> {
        let mut pending: Vec<usize> = (0..body.len()).filter(|&position| Some(position) != skip).collect();
        let mut steps = Vec::new();
        while !pending.is_empty() {
            let next = take_next(body, &mut pending, &self.bound, |atom| cost(atom, &self.bound, self.database));
            steps.push(self.step(&body[next], view(next)));
        }
        steps
    }

    fn step(&mut self, literal: &Literal, view: View) -> Step {
        match literal {
            Literal::Atom(atom) => {
                self.scans |= !atom.variables().any(|variable| self.bound[variable]);
                let rest = |term: &Term| if is_known(term, &self.bound) { Term::Any } else { term.clone() };
                let rest: Vec<Term> = atom.terms.iter().map(rest).collect();
                Step::Atom(self.lookup(atom, view), self.pattern(&rest))
            }
            Literal::Not(atom) => Step::Not(self.lookup(atom, View::Now)),
            Literal::Compare(comparison, a, b) => match (a, b) {
                (&Expression::Variable(free), other) | (other, &Expression::Variable(free)) if !self.bound[free] => {
                    self.bound[free] = true;
                    Step::Assign(free, self.formula(other))
                }
                _ => Step::Test(*comparison, self.formula(a), self.formula(b)),
            },
            &Literal::Record { whole, ref branch, ref fields } => {
                let branch = branch.as_ref().map(|name| self.constant(&Value::Symbol(name.text())));
                if std::mem::replace(&mut self.bound[whole], true) {
                    Step::Unpack { whole, branch, width: fields.len(), fields: self.pattern(fields) }
                } else {
                    Step::Pack { whole, branch, fields: fields.iter().filter_map(|term| self.known(term)).collect() }
                }
            }
            Literal::Range { variable, arguments } => {
                let arguments = arguments.iter().map(|argument| self.formula(argument)).collect();
                match std::mem::replace(&mut self.bound[*variable], true) {
                    true => Step::InRange(*variable, arguments),
                    false => Step::Range(*variable, arguments),
                }
            }
            Literal::Aggregate(aggregate) => {
                Step::Aggregate(Box::new(self.group(aggregate)), self.pattern(&[Term::Variable(aggregate.result)]))
            }
        }
    }

    fn group(&mut self, aggregate: &Aggregate) -> Group {
        let Aggregate { aggregator, target, ref outer, ref body, is_running, .. } = *aggregate;
        let wild = body.iter().any(|literal| matches!(literal, Literal::Atom(atom) if atom.terms.contains(&Term::Any)));
        Group {
            address: std::ptr::from_ref(aggregate).addr(),
            aggregator,
            is_running,
            outer: outer.clone(),
            target,
            steps: self.steps(body, None, &|_| View::Now),
            member: wild.then(|| body.iter().flat_map(Literal::variables).collect()),
        }
    }

    fn lookup(&mut self, atom: &Atom, view: View) -> Lookup {
        let (table, columns) = (self.database.table_of(atom), known_columns(atom, &self.bound));
        let access = match columns.len() {
            _ if self.database.borrowed.version(table).is_some() => {
                Access::Borrowed(self.database.borrowed.lookup(table, columns))
            }
            0 => Access::Scan,
            all if all == atom.terms.len() => Access::WholeRow,
            _ => {
                let index = self.database[table].index(&columns);
                self.indexes.push((table, index));
                Access::Index(index)
            }
        };
        Lookup { table, view, key: atom.terms.iter().filter_map(|term| self.known(term)).collect(), access }
    }

    fn pattern(&mut self, terms: &[Term]) -> Pattern {
        let mut pattern = Pattern::default();
        for (column, term) in terms.iter().enumerate() {
            if let Some(slot) = self.known(term) {
                pattern.checks.push((column, slot));
            } else if let Some(variable) = term.variable() {
                self.bound[variable] = true;
                pattern.binds.push((column, variable));
            }
        }
        pattern
    }

    fn formula(&mut self, expression: &Expression) -> Formula {
        match expression {
            Expression::Variable(variable) => Formula::Slot(*variable),
            Expression::Constant(value) => Formula::Slot(self.constant(value)),
            Expression::Call(functor, arguments) => {
                Formula::Call(*functor, arguments.iter().map(|argument| self.formula(argument)).collect())
            }
        }
    }

    fn known(&mut self, term: &Term) -> Option<Slot> {
        match term {
            Term::Constant(value) => Some(self.constant(value)),
            _ => term.variable().filter(|&variable| self.bound[variable]),
        }
    }

    fn constant(&mut self, value: &Value) -> Slot {
        self.frame.push(self.database.dictionary.word(value));
        self.frame.len() - 1
    }
}

fn is_known(term: &Term, bound: &[bool]) -> bool {
    term.variable().map_or(*term != Term::Any, |variable| bound[variable])
}

/// The columns that hold a constant or a bound variable.
pub fn known_columns(atom: &Atom, bound: &[bool]) -> Vec<usize> {
    (0..atom.terms.len()).filter(|&column| is_known(&atom.terms[column], bound)).collect()
}

/// Whether joining the atom next is a cross product, and about how many rows it multiplies the matches by.
fn cost(atom: &Atom, bound: &[bool], database: &mut Database) -> (bool, usize) {
    if atom.variables().all(|variable| bound[variable]) {
        return (false, 0);
    }
    let (table, columns) = (database.table_of(atom), known_columns(atom, bound));
    let joined = atom.variables().any(|variable| bound[variable]);
    let rows = if columns.is_empty() {
        database.size(table)
    } else {
        let constant =
            |term: &Term| if let Term::Constant(value) = term { Some(database.dictionary.word(value)) } else { None };
        let key: Vec<Word> = atom.terms.iter().filter_map(constant).collect();
        let key = (!joined).then_some(&key[..]);
        if database.borrowed.version(table).is_some() {
            database.borrowed.matches(table, &columns, key)
        } else {
            let index = database[table].index(&columns);
            database[table].matches(index, key)
        }
    };
    (!joined && rows > 1, rows)
}
