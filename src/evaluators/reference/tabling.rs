//! Top-down evaluation with tabling, one binding at a time.
//!
//! A subquery that is already in the table of inputs is not evaluated again. With subsumption, neither is a subquery
//! that a more general one covers. The rule that asked it stays suspended as a row of a supplementary table, and each
//! new answer resumes it. Lower strata always go first, so their subqueries are complete before a negation or aggregate
//! reads the answers. Within a stratum, subqueries go depth first, and answers are handed out in the order in which
//! they were found.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::Word;

use super::clause::{Action, JoinStart};
use super::database::{Database, TableId};
use super::table::RowId;
use super::template::{GoalId, StageId, Template};
use crate::model::error::Error;
use crate::model::ir::Name;

pub struct Tabling {
    /// Subsumptive tabling is used if `template.shares_answers` is set, since it needs all goals of a relation to share
    /// one table of answers.
    pub template: Template,
    /// The pending work of each stratum.
    agendas: BTreeMap<usize, Agenda>,
    /// The recursive stages that read each table of answers.
    consumers: FxHashMap<TableId, Vec<StageId>>,
}

#[derive(Default)]
struct Agenda {
    tasks: Vec<Task>,
    /// One entry for each answer that is still to be handed out: its table, and the round in which it was found.
    answers: VecDeque<(TableId, u64)>,
    round: u64,
}

enum Task {
    Call(StageId, RowId),
    Join(StageId, RowId),
}

impl Tabling {
    pub fn new(template: Template) -> Tabling {
        Tabling { template, agendas: BTreeMap::new(), consumers: FxHashMap::default() }
    }

    /// Finds all facts of a derived relation, or stops as soon as it finds `fact`. Returns the table of answers.
    pub fn solve(&mut self, relation: &Name, fact: Option<&[Word]>, database: &mut Database) -> Result<TableId, Error> {
        let (goals, stages) = (self.template.goals.len(), self.template.stages.len());
        let input = fact.unwrap_or_default();
        let root = self.template.adorn(relation, (0..input.len()).collect(), database);
        for goal in &self.template.goals[goals..] {
            let answers = &mut database[goal.answers];
            answers.recent = answers.recent.min(answers.added.len());
        }
        for (id, stage) in self.template.stages.iter().enumerate().skip(stages).filter(|(_, stage)| stage.recursive) {
            self.consumers.entry(stage.clause.reads[1].table).or_default().push(id);
        }
        let answers = self.template.goals[root].answers;
        if let Some(id) = database[self.template.goals[root].inputs].insert(input) {
            self.start(root, id);
        }
        while !fact.is_some_and(|fact| database[answers].contains(fact)) {
            let Some(mut lowest) = self.agendas.first_entry() else { break };
            let agenda = lowest.get_mut();
            match agenda.tasks.pop() {
                Some(Task::Call(stage, id)) => {
                    agenda.tasks.push(Task::Join(stage, id));
                    self.call(stage, id, database)?;
                }
                Some(Task::Join(stage, id)) => self.join(stage, 0, id, database)?,
                None => match agenda.answers.pop_front() {
                    Some((table, round)) => {
                        agenda.round = round;
                        self.resume(table, database)?;
                    }
                    None => _ = lowest.remove(),
                },
            }
        }
        Ok(answers)
    }

    fn call(&mut self, stage: StageId, id: RowId, database: &mut Database) -> Result<(), Error> {
        for (goal, row) in self.template.subqueries(stage, id, database) {
            let (inputs, rule) = (self.template.goals[goal].inputs, &self.template.stages[stage].clause.source);
            if !self.is_subsumed(goal, &row, database)
                && let Some(id) = database.derive(inputs, &row, rule)?
            {
                self.start(goal, id);
            }
        }
        Ok(())
    }

    fn is_subsumed(&self, goal: GoalId, row: &[Word], database: &Database) -> bool {
        let goal = &self.template.goals[goal];
        self.template.shares_answers
            && self.template.goals_of(&goal.relation).iter().map(|&other| &self.template.goals[other]).any(|other| {
                let words =
                    other.columns.iter().map(|column| goal.columns.binary_search(column).ok().map(|at| row[at]));
                words.collect::<Option<Vec<Word>>>().is_some_and(|general| database[other.inputs].contains(&general))
            })
    }

    fn start(&mut self, goal: GoalId, input: RowId) {
        let goal = &self.template.goals[goal];
        let firsts = goal.stages.iter().rev().filter(|&&stage| self.template.stages[stage].first);
        self.agendas.entry(goal.stratum).or_default().tasks.extend(firsts.map(|&stage| Task::Join(stage, input)));
    }

    /// Hands the next answer in `table` to the stages that wait for it. No stage sees an answer before it is handed
    /// out.
    fn resume(&mut self, table: TableId, database: &mut Database) -> Result<(), Error> {
        let id = database[table].added[database[table].recent];
        database[table].recent += 1;
        for stage in self.consumers.get(&table).cloned().unwrap_or_default() {
            self.join(stage, 1, id, database)?;
        }
        Ok(())
    }

    fn join(&mut self, id: StageId, read: usize, row: RowId, database: &mut Database) -> Result<(), Error> {
        let stage = &mut self.template.stages[id];
        let head = stage.clause.head;
        let before = database[head].added.len();
        stage.clause.run(JoinStart::Read(read), &[row], Action::Derive, database)?;
        let agenda = self.agendas.entry(self.template.goals[stage.goal].stratum).or_default();
        for &new in &database[head].added[before..] {
            if stage.last {
                database.check_round(agenda.round + 1, &stage.clause.source)?;
                agenda.answers.push_back((head, agenda.round + 1));
            } else {
                agenda.tasks.push(Task::Call(id + 1, new));
            }
        }
        Ok(())
    }
}
