//! Reads that need neither the engine nor its thread.
//!
//! | file | job |
//! |---|---|
//! | `publish` | Makes snapshots from the engine's mirror |
//! | `question` | Queries with parameters, and pages of their answers |
//! | `look_up` | Answers from a relation that the mirror has |
//! | `derive` | Answers by demand, straight from the mirror's indexes |
//! | `compute` | Answers on a dataflow of its own, where that proves cheaper |

mod compute;
mod derive;
mod look_up;
mod publish;
mod question;

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Arc, Mutex};

use tidelog_dataflows::guard::Guard;
use tidelog_dataflows::values::{Dictionary, Rows};

use self::derive::Recipes;
pub use self::publish::Publisher;
pub use self::question::{Answer, Question};
use super::{budget, read};
use crate::check::Program;
use crate::demand::Shape;
use crate::mirror::{Patience, Version, Versions};
use crate::model::evaluator::{Budget, stopped_by};
use crate::model::ir::{Name, Query};
use crate::{Error, Facts, Interrupt, Options, Proof, Syntax};

/// One epoch of an [`Engine`](crate::Engine), which any number of threads can read while the engine goes on. Cloning is
/// cheap.
///
/// ```
/// use tidelog::{Batch, Engine, Options, Question};
///
/// let mut engine = Engine::new(Options::default())?;
/// engine.commit(Batch::program("paths", "edge(1, 2). path(x, y) :- edge(x, y).")?)?;
/// let snapshot = engine.snapshot()?;
/// engine.commit(Batch::parse("batch", "+edge(1, 3).")?)?;
///
/// let answers = snapshot.ask(&[Question::new("path(from, to)").bind("from", 1)])?;
/// assert_eq!(answers[0].facts.len(), 1);
/// # Ok::<(), tidelog::Error>(())
/// ```
#[derive(Clone)]
pub struct Snapshot {
    state: Arc<State>,
    interrupt: Interrupt,
}

struct State {
    epoch: Option<u64>,
    options: Arc<Options>,
    program: Program,
    versions: Versions,
    /// It has the value of every word in `versions`. Readers may add values, which a later sweep frees.
    dictionary: Arc<Dictionary>,
    recipes: Arc<Recipes>,
    /// The last computed answer that was longer than its page, for the requests for further pages.
    paged: Mutex<Option<(Query, Arc<Facts>)>>,
}

/// One call that reads a snapshot.
struct Reading<'a> {
    state: &'a State,
    budget: Budget,
    patience: Patience,
}

/// Why a reading gave no answer.
enum Unanswered {
    /// It would not have been brief.
    Impatient,
    Failed(Error),
}

impl From<Error> for Unanswered {
    fn from(error: Error) -> Unanswered {
        Unanswered::Failed(error)
    }
}

impl Snapshot {
    /// The epoch that it shows, or `None` if no batch had been accepted.
    pub fn epoch(&self) -> Option<u64> {
        self.state.epoch
    }

    /// A clone whose reads `interrupt` can stop. Other reads have no deadline.
    pub fn with_interrupt(&self, interrupt: Interrupt) -> Snapshot {
        Snapshot { state: self.state.clone(), interrupt }
    }

    /// As [`Engine::program`](crate::Engine::program).
    pub fn program(&self) -> String {
        self.state.program.to_text()
    }

    /// As [`Engine::syntax`](crate::Engine::syntax).
    pub fn syntax(&self) -> Syntax {
        self.state.program.query_syntax()
    }

    /// Answers each question, or fails as a whole.
    ///
    /// Base facts and the relations that the engine keeps are read through indexes, which are made when first needed and
    /// then stay. Anything else is derived on demand, at once for all questions of one shape.
    pub fn ask(&self, questions: &[Question]) -> Result<Vec<Answer>, Error> {
        self.answer(questions, self.budget()?, Patience::Long).expect("a patient reading ends")
    }

    /// Like [`Snapshot::ask`], but gives `None` instead of working or waiting for more than some tenths of a
    /// millisecond. An event loop can try this before it turns to another thread.
    pub fn ask_briefly(&self, questions: &[Question]) -> Option<Result<Vec<Answer>, Error>> {
        self.answer(questions, budget::of(&self.state.options, Arc::default()), Patience::Brief)
    }

    /// As [`Engine::why`](crate::Engine::why).
    pub fn why(&self, fact: &str) -> Result<Proof, Error> {
        let State { program, dictionary, .. } = &*self.state;
        read::why(fact, program, dictionary, self.budget()?, |relation, arity| {
            Ok(self.state.base_facts(relation, arity))
        })
    }

    /// As [`Engine::dump`](crate::Engine::dump).
    pub fn dump(&self, out: &mut dyn Write) -> Result<(), Error> {
        let (State { epoch, program, dictionary, .. }, guard) = (&*self.state, self.budget()?.guard);
        read::dump(*epoch, program, dictionary, out, |relation, arity| {
            guard.check().map_err(|why| stopped_by("the dump", why))?;
            Ok(self.state.base_facts(relation, arity))
        })
    }

    fn budget(&self) -> Result<Budget, Error> {
        let guard = Guard::new(budget::memory(&self.state.options).for_reads());
        guard.watch(self.interrupt.clone());
        guard.check_interrupt().map_err(|why| stopped_by("the query", why))?;
        Ok(budget::of(&self.state.options, Arc::new(guard)))
    }

    fn answer(&self, questions: &[Question], budget: Budget, patience: Patience) -> Option<Result<Vec<Answer>, Error>> {
        match (Reading { state: &self.state, budget, patience }).answer(questions) {
            Ok(answers) => Some(Ok(answers)),
            Err(Unanswered::Failed(error)) => Some(Err(error)),
            Err(Unanswered::Impatient) => None,
        }
    }
}

impl State {
    fn base_facts(&self, relation: &Name, arity: usize) -> Rows {
        self.base(relation, arity).rows()
    }

    fn base(&self, relation: &Name, arity: usize) -> Version {
        let known = self.versions.base.get(relation).filter(|version| version.width() == arity);
        known.cloned().unwrap_or_else(|| Version::empty(arity))
    }

    /// The facts that the mirror has of a relation: all of them if the engine keeps it, and otherwise its base facts.
    fn given(&self, relation: &Name, arity: usize) -> Version {
        self.versions.derived.get(relation).cloned().unwrap_or_else(|| self.base(relation, arity))
    }

    /// Facts of the mirror that include the whole answer to `query`, if it has any such.
    fn holder(&self, query: &Query) -> Option<Version> {
        if !self.recipes.must_derive(&query.relation) {
            return Some(self.given(&query.relation, query.terms.len()));
        }
        let view = self.program.queries().contains(query).then(|| Shape::of(query, true).view())?;
        self.versions.derived.get(&view).cloned()
    }
}

impl Reading<'_> {
    fn answer(&self, questions: &[Question]) -> Result<Vec<Answer>, Unanswered> {
        let queries = question::resolve(questions, &self.state.program)?;
        let paged = || self.state.paged.lock().expect("no panic under this lock");
        let (mut answers, mut by_shape) =
            (vec![Answer::default(); queries.len()], BTreeMap::<Shape, Vec<usize>>::new());
        for (number, (query, question)) in queries.iter().zip(questions).enumerate() {
            let known = || paged().as_ref().filter(|(paged, _)| paged == query).map(|(_, facts)| facts.clone());
            if let Some(version) = self.state.holder(query) {
                answers[number] = question.page(self.look_up(&version, query, question)?);
            } else if let Some(facts) = question.is_paged().then(known).flatten() {
                answers[number] = question.page_of(&facts);
            } else {
                by_shape.entry(Shape::of(query, false)).or_default().push(number);
            }
        }
        for (shape, numbers) in by_shape {
            let derived = self.derive(&shape, &Vec::from_iter(numbers.iter().map(|&number| &queries[number])))?;
            for (number, facts) in numbers.into_iter().zip(derived) {
                let question = &questions[number];
                if !question.is_paged() {
                    answers[number] = question.page(facts);
                    continue;
                }
                answers[number] = question.page_of(&facts);
                if answers[number].has_more {
                    *paged() = Some((queries[number].clone(), Arc::new(facts)));
                }
            }
        }
        Ok(answers)
    }
}
