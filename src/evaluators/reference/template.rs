//! The query-subquery (QSQ) template: adorned rules with their input, supplementary and answer tables. Both QSQR and
//! tabling run on it.
//!
//! A rule is cut into stages before each literal that reads a derived relation. With `x` bound,
//! `tc(x, z) :- edge(x, y), tc(y, z).` becomes
//!
//! ```text
//! sup(x, y)     :- inputs(x), edge(x, y).
//! answers(x, z) :- sup(x, y), answers(y, z).      after calling inputs(y) for each row of sup
//! ```
//!
//! A value that comes only from a subquery may be copied, taken apart and looked up, but no new value is computed from
//! it until it has matched a fact. So there are finitely many subqueries whenever there are finitely many facts.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::Word;

use super::clause::Clause;
use super::database::{Database, TableId};
use super::order::{bind_all, strata, take_next};
use super::plan::known_columns;
use super::table::RowId;
use crate::model::ir::{Atom, Comparison, Effect, Expression, Literal, Name, Rule, Term};

/// Once a relation has this many binding patterns, a subquery with a new pattern asks for the whole relation.
const MAX_PATTERNS: usize = 64;

/// A base atom with more matches than this, on average, waits until derived atoms have narrowed it down.
const MANY_MATCHES: usize = 64;

pub type GoalId = usize;
pub type StageId = usize;

/// A derived relation with some of its columns bound.
pub struct Goal {
    pub relation: Name,
    pub columns: Vec<usize>,
    pub stratum: usize,
    /// The table with a row for each subquery, which holds the values of the bound columns.
    pub inputs: TableId,
    pub answers: TableId,
    /// The stages of the relation's rules for this goal, in order.
    pub stages: Vec<StageId>,
    input_name: Name,
    answer_name: Name,
    arity: usize,
}

pub struct Stage {
    /// The clause's first read is the goal's table of inputs, or the head of the previous stage.
    pub clause: Clause,
    pub goal: GoalId,
    /// The subqueries to make for a row of the first read, before the clause can run on it.
    pub calls: Vec<Call>,
    /// Whether the clause's second read is a table of answers in the same stratum, which may grow after the stage has
    /// run.
    pub recursive: bool,
    pub first: bool,
    pub last: bool,
}

pub struct Call {
    pub goal: GoalId,
    arguments: Vec<Argument>,
}

enum Argument {
    Column(usize),
    Constant(Word),
}

pub struct Template {
    pub goals: Vec<Goal>,
    pub stages: Vec<Stage>,
    derived: FxHashMap<Name, Derived>,
    /// Whether all goals of a relation have one table of answers.
    pub shares_answers: bool,
}

#[derive(Default)]
struct Derived {
    stratum: usize,
    rules: Vec<Arc<Rule>>,
    /// Equivalent rules, for goals whose last column is bound.
    backwards: Option<Vec<Arc<Rule>>>,
    goals: Vec<GoalId>,
}

impl Template {
    pub fn new(rules: &[Arc<Rule>], shares_answers: bool) -> Template {
        let mut derived: FxHashMap<Name, Derived> = FxHashMap::default();
        for (stratum, rules) in strata(rules).into_iter().enumerate() {
            for rule in rules {
                let relation = derived.entry(rule.head.relation.clone()).or_default();
                relation.stratum = stratum;
                relation.rules.push(rule);
            }
        }
        Template { goals: Vec::new(), stages: Vec::new(), derived, shares_answers }
    }

    pub fn is_derived(&self, relation: &Name) -> bool {
        self.derived.contains_key(relation)
    }

    pub fn goals_of(&self, relation: &Name) -> &[GoalId] {
        self.derived.get(relation).map_or(&[], |derived| &derived.goals)
    }

    /// Gives a derived relation a second, equivalent set of rules, to use when its last column is bound.
    pub fn set_backwards(&mut self, rules: Vec<Arc<Rule>>) {
        let derived = self.derived.get_mut(&rules[0].head.relation).expect("a derived relation");
        derived.backwards = Some(rules);
    }

    /// Adds the one rule of a new relation that no rule reads.
    pub fn add_root(&mut self, rule: Rule) {
        let (relation, stratum) = (rule.head.relation.clone(), self.derived.len());
        self.derived.insert(relation, Derived { stratum, rules: vec![Arc::new(rule)], ..Derived::default() });
    }

    /// Returns the goal of a derived relation with `columns` bound. It makes that goal, and every goal that it leads
    /// to, if they are new.
    pub fn adorn(&mut self, relation: &Name, columns: Vec<usize>, database: &mut Database) -> GoalId {
        let mut next = self.goals.len();
        let root = self.goal(relation, columns, database);
        while let Some(goal) = self.goals.get(next) {
            let Derived { rules, backwards, .. } = &self.derived[&goal.relation];
            let rules =
                backwards.as_ref().filter(|_| goal.columns.contains(&(goal.arity - 1))).unwrap_or(rules).clone();
            let table = database.table(&goal.relation, goal.arity);
            if database[table].facts() > 0 {
                let head =
                    Atom { relation: goal.relation.clone(), terms: (0..goal.arity).map(Term::Variable).collect() };
                let variables = (0..goal.arity).map(|column| format!("x{column}").into()).collect();
                let body = vec![Literal::Atom(head.clone())];
                let base = Arc::new(Rule { head, body, effect: Effect::Derive, variables, origin: None });
                let body = vec![Literal::Atom(self.input_atom(next, &base)), base.body[0].clone()];
                self.add_stage(next, &base, None, body, Vec::new(), database);
            }
            rules.iter().for_each(|rule| self.add_rule(next, rule, database));
            next += 1;
        }
        root
    }

    /// The subqueries of a stage for one row of its first read.
    pub fn subqueries(&self, stage: StageId, id: RowId, database: &Database) -> Vec<(GoalId, Vec<Word>)> {
        let Stage { clause, calls, .. } = &self.stages[stage];
        let row = database[clause.reads[0].table].row(id);
        let word = |argument: &Argument| match *argument {
            Argument::Column(column) => row[column],
            Argument::Constant(word) => word,
        };
        calls.iter().map(|call| (call.goal, call.arguments.iter().map(word).collect())).collect()
    }

    fn goal(&mut self, relation: &Name, mut columns: Vec<usize>, database: &mut Database) -> GoalId {
        let derived = self.derived.get_mut(relation).expect("a derived relation");
        let find = |columns: &[usize]| derived.goals.iter().copied().find(|&goal| self.goals[goal].columns == columns);
        if derived.goals.len() >= MAX_PATTERNS && find(&columns).is_none() {
            columns.clear();
        }
        find(&columns).unwrap_or_else(|| {
            let (id, arity) = (self.goals.len(), derived.rules[0].head.terms.len());
            derived.goals.push(id);
            let input_name: Name = format!("#inputs#{id}").into();
            let answer_name: Name =
                format!("#answers#{}", if self.shares_answers { derived.goals[0] } else { id }).into();
            let (inputs, answers) = (database.table(&input_name, columns.len()), database.table(&answer_name, arity));
            let (relation, stratum, stages) = (relation.clone(), derived.stratum, Vec::new());
            self.goals.push(Goal {
                relation,
                columns,
                stratum,
                inputs,
                answers,
                stages,
                input_name,
                answer_name,
                arity,
            });
            id
        })
    }

    fn input_atom(&self, goal: GoalId, rule: &Rule) -> Atom {
        let Goal { input_name, columns, .. } = &self.goals[goal];
        Atom {
            relation: input_name.clone(),
            terms: columns.iter().map(|&column| rule.head.terms[column].clone()).collect(),
        }
    }

    fn add_rule(&mut self, goal: GoalId, rule: &Arc<Rule>, database: &mut Database) {
        let input = self.input_atom(goal, rule);
        let mut known = vec![false; rule.variables.len()];
        input.variables().for_each(|variable| known[variable] = true);
        let order = sideways(&rule.body, known.clone(), self, database);
        let (mut body, mut calls) = (vec![Literal::Atom(input)], Vec::new());
        for (done, &literal) in order.iter().enumerate() {
            let mut literal = literal.clone();
            if literal.atoms().iter().any(|(atom, _)| self.is_derived(&atom.relation)) {
                let mut kept: Vec<usize> = order[done..].iter().flat_map(|literal| literal.variables()).collect();
                kept.extend(rule.head.variables());
                kept.retain(|&variable| known[variable]);
                kept.sort_unstable();
                kept.dedup();
                let relation = format!("#sup#{}", self.stages.len()).into();
                let sup = Atom { relation, terms: kept.iter().copied().map(Term::Variable).collect() };
                let before = std::mem::replace(&mut body, vec![Literal::Atom(sup.clone())]);
                self.add_stage(goal, rule, Some(sup), before, std::mem::take(&mut calls), database);
                self.redirect(&mut literal, &known, &kept, &mut calls, database);
            }
            literal.variables().into_iter().for_each(|variable| known[variable] = true);
            body.push(literal);
        }
        self.add_stage(goal, rule, None, body, calls, database);
    }

    /// Adds a call for each derived atom in `literal`, and makes the atom read the answers of that call.
    fn redirect(
        &mut self,
        literal: &mut Literal,
        known: &[bool],
        kept: &[usize],
        calls: &mut Vec<Call>,
        database: &mut Database,
    ) {
        match literal {
            Literal::Atom(atom) | Literal::Not(atom) if self.is_derived(&atom.relation) => {
                let goal = self.goal(&atom.relation, known_columns(atom, known), database);
                let argument = |&column: &usize| match &atom.terms[column] {
                    Term::Constant(value) => Argument::Constant(database.dictionary.word(value)),
                    term => Argument::Column(kept.partition_point(|&variable| Some(variable) < term.variable())),
                };
                calls.push(Call { goal, arguments: self.goals[goal].columns.iter().map(argument).collect() });
                atom.relation = self.goals[goal].answer_name.clone();
            }
            Literal::Aggregate(aggregate) => {
                aggregate.body.iter_mut().for_each(|literal| self.redirect(literal, known, kept, calls, database));
            }
            _ => {}
        }
    }

    /// Adds a stage to `goal`. Its head is the supplementary atom `sup` or, for the last stage of a rule, the goal's
    /// answers.
    fn add_stage(
        &mut self,
        goal: GoalId,
        source: &Arc<Rule>,
        sup: Option<Atom>,
        body: Vec<Literal>,
        calls: Vec<Call>,
        database: &mut Database,
    ) {
        let last = sup.is_none();
        let head =
            sup.unwrap_or(Atom { relation: self.goals[goal].answer_name.clone(), terms: source.head.terms.clone() });
        let rule = Rule { head, body, effect: Effect::Derive, variables: source.variables.clone(), origin: None };
        let recursive = calls.iter().any(|call| self.goals[call.goal].stratum == self.goals[goal].stratum);
        self.goals[goal].stages.push(self.stages.len());
        let clause = Clause::new(Arc::new(rule), source.clone(), database);
        self.stages.push(Stage { clause, goal, first: calls.is_empty(), calls, recursive, last });
    }
}

/// Orders a body for sideways information passing, given that the subquery binds the variables in `known`.
pub fn sideways<'a>(
    body: &'a [Literal],
    mut known: Vec<bool>,
    template: &Template,
    database: &mut Database,
) -> Vec<&'a Literal> {
    let mut confirmed = vec![false; known.len()];
    let mut pending: Vec<usize> = (0..body.len()).collect();
    let mut order = Vec::new();
    while !pending.is_empty() {
        let passes_on = |&position: &usize| match body[position] {
            Literal::Compare(Comparison::Equal, Expression::Variable(a), Expression::Variable(b)) => {
                known[a] || known[b]
            }
            Literal::Record { whole, .. } => known[whole],
            _ => false,
        };
        let cost = |atom: &Atom| {
            let (columns, derived) = (known_columns(atom, &known), template.is_derived(&atom.relation));
            let joined = atom.variables().any(|variable| known[variable]);
            let wasteful = joined && !derived && columns.len() < atom.terms.len() && {
                let table = database.table_of(atom);
                let index = database[table].index(&columns);
                database[table].matches(index, None) > MANY_MATCHES
            };
            (!joined, wasteful, derived, columns.is_empty(), atom.terms.len() - columns.len())
        };
        let next = match pending.iter().position(passes_on) {
            Some(found) => pending.remove(found),
            None => take_next(body, &mut pending, &confirmed, cost),
        };
        order.push(&body[next]);
        body[next].variables().into_iter().for_each(|variable| known[variable] = true);
        bind_all(order.iter().copied(), &mut confirmed);
    }
    order
}
