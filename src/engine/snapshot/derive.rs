//! Answers queries by demand, on the reader's own thread.
//!
//! The rules that lead from the mirror's relations to the queried one are rewritten for the shape of the queries, and
//! evaluated semi-naively. Their joins read the mirror in place, so a query costs only the facts that it reaches. That
//! evaluator is plain, though, and the rewrite is a guess. So once it has done about as much work as copying its inputs
//! would take, it gives way to `compute`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::tuning::{Path, Tuning};
use tidelog_dataflows::values::{Dictionary, Rows, Table, Word};

use super::look_up::BRIEF_FACTS;
use super::{Reading, State, Unanswered};
use crate::check::Program;
use crate::demand::{self, Rewriter, Shape, Wanted};
use crate::evaluators::reference::bottom_up::Stratum;
use crate::evaluators::reference::clause::Clause;
use crate::evaluators::reference::database::{Database, TableId};
use crate::evaluators::reference::order;
use crate::mirror::{Mirror, Patience, Version};
use crate::model::evaluator::Budget;
use crate::model::ir::{Name, Query, Rule};
use crate::{Error, Facts, Functors};

/// The rows that the joins of a brief reading may look at, and those that any reading may for each of its queries.
const BRIEF_WORK: u64 = 4_000;
/// The further rows that they may look at, in all and for each fact of their inputs.
const LEAST_WORK: u64 = 100_000;
const WORK_PER_FACT: u64 = 4;
/// A brief reading does not rewrite more rules than this.
const BRIEF_RULES: usize = 16;
const MAX_SHAPES: usize = 1024;
/// A recipe is made again when an input has grown or shrunk by this factor, counting from [`SMALL`] facts.
const DRIFT: usize = 8;
const SMALL: usize = 64;

/// The recipes for one set of rules, one set of mirrored relations and one table of values.
pub struct Recipes {
    rules: Arc<[Arc<Rule>]>,
    pub dictionary: Arc<Dictionary>,
    /// The rules of each relation that the mirror does not have in full.
    unkept: FxHashMap<Name, Vec<Arc<Rule>>>,
    by_shape: Mutex<BTreeMap<Shape, Arc<Recipe>>>,
    pub tuning: Tuning,
}

/// How to answer the queries of one shape.
pub struct Recipe {
    pub wanted: Wanted,
    /// The relations that the rules read, each with its arity and the facts that the mirror had of it.
    pub inputs: Vec<(Name, usize, usize)>,
    /// The rewritten rules, or `None` if only the dataflow evaluates such rules well.
    rewritten: Option<Vec<Arc<Rule>>>,
    calls_users_code: bool,
    /// Solvers that no reader is using. They keep their plans.
    spare: Mutex<Vec<Solver>>,
}

struct Solver {
    database: Database,
    strata: Vec<Stratum>,
    /// The table of each input, and whether rules add to it, so that it must be a copy.
    inputs: Vec<(TableId, bool)>,
    seeds: TableId,
    view: TableId,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no panic under this lock")
}

impl Recipes {
    pub fn new(program: &Program, mirror: &Mirror, dictionary: Arc<Dictionary>) -> Recipes {
        let mut unkept: FxHashMap<Name, Vec<Arc<Rule>>> = FxHashMap::default();
        for rule in program.rules().iter().filter(|rule| mirror.derived(&rule.head.relation).is_none()) {
            unkept.entry(rule.head.relation.clone()).or_default().push(rule.clone());
        }
        Recipes {
            rules: program.rules().clone(),
            dictionary,
            unkept,
            by_shape: Mutex::default(),
            tuning: mirror.tuning,
        }
    }

    pub fn are_for(&self, rules: &Arc<[Arc<Rule>]>, table: &Arc<Table>) -> bool {
        Arc::ptr_eq(&self.rules, rules) && Arc::ptr_eq(&self.dictionary.table(), table)
    }

    pub fn must_derive(&self, relation: &Name) -> bool {
        self.unkept.contains_key(relation)
    }

    fn get(&self, shape: &Shape, state: &State, patience: Patience) -> Option<Arc<Recipe>> {
        let is_current = |(relation, arity, then): &(Name, usize, usize)| {
            let now = state.given(relation, *arity).facts();
            now.max(*then) <= DRIFT * now.min(*then).max(SMALL)
        };
        let known = locked(&self.by_shape).get(shape).cloned();
        known.filter(|recipe| recipe.inputs.iter().all(is_current)).or_else(|| {
            let recipe = Arc::new(self.make(shape, state, patience)?);
            let mut by_shape = locked(&self.by_shape);
            if by_shape.len() >= MAX_SHAPES {
                by_shape.pop_first();
            }
            by_shape.insert(shape.clone(), recipe.clone());
            Some(recipe)
        })
    }

    fn make(&self, shape: &Shape, state: &State, patience: Patience) -> Option<Recipe> {
        let (mut rules, mut arities) = (Vec::new(), BTreeMap::new());
        let mut unvisited = vec![(&shape.relation, shape.arity())];
        while let Some((relation, arity)) = unvisited.pop() {
            if arities.insert(relation, arity).is_none() {
                for rule in self.unkept.get(relation).into_iter().flatten() {
                    unvisited.extend(rule.dependencies().iter().map(|(atom, _)| (&atom.relation, atom.terms.len())));
                    rules.push(rule.clone());
                }
            }
        }
        if patience == Patience::Brief && rules.len() > BRIEF_RULES {
            return None;
        }
        let (mut rewriter, mut inputs) = (Rewriter::for_snapshots(self.dictionary.clone()), Vec::new());
        for (relation, arity) in arities {
            if !self.must_derive(relation) || state.versions.base.contains_key(relation) {
                let version = state.given(relation, arity);
                rewriter.assume(relation, version.facts(), |count| version.sample(count));
                inputs.push((relation.clone(), arity, version.facts()));
            }
        }
        let with_facts = inputs.iter().map(|(relation, ..)| relation).filter(|relation| self.must_derive(relation));
        let is_plain = !rules.iter().any(|rule| rule.needs_whole_recursion());
        let calls_users_code = Functors::are_called_by(&rules);
        let wanted = Wanted::for_shape(rules.into(), with_facts.cloned().collect(), shape.clone());
        let rewritten = is_plain.then(|| rewriter.rewrite(&wanted, &Default::default()).executable.rules.clone());
        Some(Recipe { wanted, inputs, rewritten, calls_users_code, spare: Mutex::default() })
    }
}

impl Solver {
    fn new(
        rules: &[Arc<Rule>],
        inputs: &[(Name, usize, usize)],
        (shape, seeds): (&Shape, &Rows),
        mut database: Database,
    ) -> Solver {
        let stratum = |rules: Vec<Arc<Rule>>| {
            Stratum::new(rules.into_iter().map(|rule| Clause::new(rule.clone(), rule, &mut database)).collect())
        };
        let strata: Vec<Stratum> = order::strata(rules).into_iter().map(stratum).collect();
        let heads = FxHashSet::from_iter(strata.iter().flat_map(|stratum| &stratum.heads));
        let tables = inputs.iter().map(|(relation, arity, _)| database.table(relation, *arity));
        let inputs = tables.map(|table| (table, heads.contains(&table))).collect();
        let (seeds, view) = (database.table(&shape.seed(), seeds.width), database.table(&shape.view(), shape.arity()));
        Solver { database, strata, inputs, seeds, view }
    }

    /// Returns the facts that match any of `seeds`, and leaves the tables empty again.
    fn solve(&mut self, seeds: &Rows, inputs: impl Iterator<Item = Version>) -> Result<Rows, Error> {
        let database = &mut self.database;
        database.start_epoch();
        seeds.iter().for_each(|seed| _ = database[self.seeds].insert(seed));
        let fill = |(version, &(table, is_copy)): (Version, _)| {
            if is_copy {
                database.spend(version.facts() as u64, None)?;
                version.rows().iter().for_each(|row| _ = database[table].insert(row));
            } else {
                database.borrowed.lend(table, version);
            }
            Ok(())
        };
        let filled: Result<(), Error> = inputs.zip(&self.inputs).try_for_each(fill);
        let solved =
            filled.and_then(|()| self.strata.iter_mut().try_for_each(|own| own.semi_naive(database, |_| true)));
        let rows = solved.map(|()| database[self.view].rows(0..database[self.view].end()));
        database.clear();
        rows
    }
}

impl Reading<'_> {
    /// The sorted answer to each of `queries`, which all have the given shape.
    pub(super) fn derive(&self, shape: &Shape, queries: &[&Query]) -> Result<Vec<Facts>, Unanswered> {
        let State { recipes, dictionary, .. } = self.state;
        let recipe = recipes.get(shape, self.state, self.patience).ok_or(Unanswered::Impatient)?;
        let seeds = seeds(queries, dictionary);
        match self.solve(&recipe, shape, &seeds) {
            Some(rows) if self.patience == Patience::Long || rows.len <= BRIEF_FACTS => {
                Ok(deal_out(rows, shape, &seeds, dictionary))
            }
            _ if self.patience == Patience::Brief => Err(Unanswered::Impatient),
            _ => {
                recipes.tuning.note(Path::PrivateDataflow);
                Ok(self.compute(&recipe, shape, queries)?)
            }
        }
    }

    /// Returns `None` if the evaluation takes too long or fails. The dataflow then says whether the query must fail.
    fn solve(&self, recipe: &Recipe, shape: &Shape, seeds: &Rows) -> Option<Rows> {
        let State { recipes, dictionary, options, .. } = self.state;
        let rules = recipe.rewritten.as_ref()?;
        if recipe.calls_users_code && (self.patience == Patience::Brief || options.functors.require(rules).is_err()) {
            return None;
        }
        let facts: u64 = recipe.inputs.iter().map(|(.., facts)| *facts as u64).sum();
        let work = match self.patience {
            _ if recipes.tuning.is_lowered => WORK_PER_FACT * facts,
            Patience::Brief => BRIEF_WORK,
            Patience::Long => BRIEF_WORK * seeds.len as u64 + LEAST_WORK + WORK_PER_FACT * facts,
        };
        let budget = Budget { facts: self.budget.facts.min(work), ..self.budget.clone() };
        let spare = locked(&recipe.spare).pop();
        let new =
            || Solver::new(rules, &recipe.inputs, (shape, seeds), Database::new(dictionary.clone(), budget.clone()));
        let mut solver = spare.unwrap_or_else(new);
        (solver.database.budget, solver.database.most_work) = (budget, work);
        solver.database.borrowed.patience = self.patience;
        let rows =
            solver.solve(seeds, recipe.inputs.iter().map(|(relation, arity, _)| self.state.given(relation, *arity)));
        locked(&recipe.spare).push(solver);
        rows.ok()
    }
}

/// The constants of each query, which all have one shape.
pub fn seeds(queries: &[&Query], dictionary: &Dictionary) -> Rows {
    let mut seeds = Rows::new(demand::constants(queries[0]).count());
    queries.iter().for_each(|query| seeds.push(demand::constants(query).map(|(_, value)| dictionary.word(value))));
    seeds
}

/// For each seed, the sorted `rows` that have its constants.
pub fn deal_out(rows: Rows, shape: &Shape, seeds: &Rows, dictionary: &Dictionary) -> Vec<Facts> {
    if seeds.len == 1 {
        return vec![Facts::from_rows(rows, dictionary)];
    }
    let mut by_seed: FxHashMap<&[Word], Rows> = seeds.iter().map(|seed| (seed, Rows::new(shape.arity()))).collect();
    let mut seed = Vec::new();
    for row in rows.iter() {
        seed.clear();
        seed.extend(row.iter().zip(&shape.pattern.0).filter(|(_, is_bound)| **is_bound).map(|(word, _)| word));
        by_seed.get_mut(&seed[..]).expect("every row matches a seed").push_row(row);
    }
    seeds.iter().map(|seed| Facts::from_rows(by_seed[seed].clone(), dictionary)).collect()
}
