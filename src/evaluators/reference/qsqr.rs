//! Recursive query-subquery evaluation (QSQR). It works on a set of bindings at a time, depth first, with an explicit
//! stack.
//!
//! A subquery into a lower stratum is repeated until that stratum has nothing new, so its answers are complete before
//! a negation or aggregate reads them. Each join takes only the rows that it has not seen.

use super::clause::{Action, JoinStart};
use super::database::Database;
use super::template::{GoalId, StageId, Template};
use crate::model::error::Error;

enum Task {
    /// Evaluates all rules of a goal.
    Rules(GoalId),
    /// Passes the new bindings of a stage to its subqueries.
    Call(StageId),
    /// Joins a stage with the answers of its subqueries.
    Join(StageId),
    /// Evaluates the goals of a stratum again, if any has unseen rows.
    Repeat { stratum: usize, round: u64 },
}

/// How far a stage has come through its tables.
#[derive(Clone, Copy, Default)]
struct Seen {
    /// How many rows of the stage's first read have been passed to its subqueries.
    called: usize,
    /// How many rows of the first read have been joined.
    bindings: usize,
    /// How many rows of the second read, a table of answers, have been joined.
    answers: usize,
}

/// Computes all answers to the `roots`, which must be goals with no bound column.
pub fn solve(template: &mut Template, roots: &[GoalId], database: &mut Database) -> Result<(), Error> {
    let mut seen = vec![Seen::default(); template.stages.len()];
    let mut strata: Vec<Vec<StageId>> = Vec::new();
    for goal in &template.goals {
        strata.resize(strata.len().max(goal.stratum + 1), Vec::new());
        strata[goal.stratum].extend(&goal.stages);
    }
    let evaluate = |stages: &[StageId], stack: &mut Vec<Task>| {
        stack.extend(stages.iter().rev().flat_map(|&stage| [Task::Join(stage), Task::Call(stage)]));
    };
    for &root in roots {
        database[template.goals[root].inputs].insert(&[]);
        let mut stack = vec![Task::Repeat { stratum: template.goals[root].stratum, round: 0 }, Task::Rules(root)];
        while let Some(task) = stack.pop() {
            match task {
                Task::Rules(goal) => evaluate(&template.goals[goal].stages, &mut stack),
                Task::Call(stage) => {
                    let own = template.goals[template.stages[stage].goal].stratum;
                    for goal in call(template, stage, &mut seen[stage], database)? {
                        let stratum = template.goals[goal].stratum;
                        stack.extend((stratum < own).then_some(Task::Repeat { stratum, round: 0 }));
                        stack.push(Task::Rules(goal));
                    }
                }
                Task::Join(stage) => join(template, stage, &mut seen[stage], database)?,
                Task::Repeat { stratum, round } => {
                    let unseen = |&&id: &&StageId| {
                        let (stage, seen) = (&template.stages[id], seen[id]);
                        let rows = |read: usize| database[stage.clause.reads[read].table].added.len();
                        seen.bindings < rows(0) || stage.recursive && seen.answers < rows(1)
                    };
                    if let Some(&stage) = strata[stratum].iter().find(unseen) {
                        database.check_round(round, &template.stages[stage].clause.source)?;
                        stack.push(Task::Repeat { stratum, round: round + 1 });
                        evaluate(&strata[stratum], &mut stack);
                    }
                }
            }
        }
    }
    Ok(())
}

/// Makes the subqueries for the new rows of a stage, and returns the goals whose inputs grew. The goal of the lowest
/// stratum comes last, so it is popped first, and is evaluated before a higher goal relies on its answers.
fn call(template: &Template, stage: StageId, seen: &mut Seen, database: &mut Database) -> Result<Vec<GoalId>, Error> {
    let clause = &template.stages[stage].clause;
    let mut grown = Vec::new();
    while let Some(&id) = database[clause.reads[0].table].added.get(seen.called) {
        seen.called += 1;
        for (goal, row) in template.subqueries(stage, id, database) {
            if database.derive(template.goals[goal].inputs, &row, &clause.source)?.is_some() && !grown.contains(&goal) {
                grown.push(goal);
            }
        }
    }
    grown.sort_by_key(|&goal| std::cmp::Reverse(template.goals[goal].stratum));
    Ok(grown)
}

fn join(template: &mut Template, stage: StageId, seen: &mut Seen, database: &mut Database) -> Result<(), Error> {
    let stage = &mut template.stages[stage];
    let bindings = database[stage.clause.reads[0].table].added[seen.bindings..seen.called].to_vec();
    if stage.recursive {
        let answers = database[stage.clause.reads[1].table].added[seen.answers..].to_vec();
        seen.answers += answers.len();
        if seen.bindings > 0 {
            stage.clause.run(JoinStart::Read(1), &answers, Action::Derive, database)?;
        }
    }
    seen.bindings = seen.called;
    stage.clause.run(JoinStart::Read(0), &bindings, Action::Derive, database)
}
