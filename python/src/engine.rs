//! The engine and its batches. `tidelog/engine.py` gives them their Python form.

use std::cell::Cell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError, Weak};
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use tidelog::{Destination, Error, Interrupt, Options, ProgramOptions, Question, RelationChanges, Syntax, Value};

use crate::facts::Facts;
use crate::waiting::wait_for;
use crate::{errors, values};

thread_local!(static IS_IN_FUNCTOR: Cell<bool> = const { Cell::new(false) });

#[pyclass(module = "tidelog._native")]
#[derive(Default)]
pub struct Batch(tidelog::Batch);

#[pyclass(frozen, eq, hash, str = "{0}", module = "tidelog._native")]
#[derive(PartialEq, Hash)]
pub struct Watch(tidelog::Watch);

#[pyclass(frozen, weakref, module = "tidelog._native")]
pub struct Engine {
    /// It is `None` once it is closed.
    engine: Mutex<Option<tidelog::Engine>>,
    /// The interrupts of the work in flight.
    running: Mutex<Vec<Weak<Interrupt>>>,
    timeout: Option<Duration>,
    /// A process that was forked from this one has none of the engine's threads.
    process: u32,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Settings {
    workers: Option<usize>,
    live: bool,
    data_dir: Option<PathBuf>,
    fact_dir: Option<PathBuf>,
    max_facts: Option<u64>,
    max_rounds: Option<u64>,
    max_memory: Option<u64>,
    timeout: Option<Duration>,
    functors: HashMap<String, Py<PyAny>>,
}

/// A relation, the names of its columns, and some of its facts.
type Named = (String, Vec<String>, Facts);

#[derive(IntoPyObject)]
struct Changes {
    epoch: u64,
    relations: Vec<[Named; 2]>,
    watched: Vec<(Watch, [Named; 2])>,
    warnings: Vec<Py<PyAny>>,
    ended: Vec<(Watch, Py<PyAny>)>,
}

fn syntax(is_prolog: bool) -> Syntax {
    if is_prolog { Syntax::Prolog } else { Syntax::Souffle }
}

fn named(engine: &tidelog::Engine, relation: &str, facts: tidelog::Facts) -> Named {
    (relation.to_owned(), engine.column_names(relation).unwrap_or_default(), Facts(facts))
}

fn question(atom: &str, parameters: &Bound<PyDict>) -> PyResult<Question> {
    parameters.iter().try_fold(Question::new(atom), |question, (name, value)| {
        Ok(question.bind(name.extract::<String>()?, values::from_python(&value)?))
    })
}

fn call(function: &Py<PyAny>, arguments: &[Value]) -> Result<Value, String> {
    let result = Python::try_attach(|py| {
        IS_IN_FUNCTOR.set(true);
        let result = values::tuple(py, arguments)
            .and_then(|arguments| values::from_python(&function.bind(py).call1(arguments)?));
        IS_IN_FUNCTOR.set(false);
        result.map_err(|error| error.to_string())
    });
    result.unwrap_or_else(|| Err("Python is shutting down".into()))
}

impl Batch {
    fn add(&mut self, py: Python, parse: impl FnOnce() -> Result<tidelog::Batch, Error> + Send) -> PyResult<()> {
        wait_for(py, &Interrupt::new(), parse).map(|batch| self.0.append(batch))
    }
}

#[pymethods]
impl Batch {
    #[new]
    fn new() -> Batch {
        Batch::default()
    }

    /// Adds statements with or without their signs.
    fn add_text(&mut self, py: Python, name: &str, text: &str, is_prolog: bool) -> PyResult<()> {
        let mut options = ProgramOptions::default();
        options.syntax = Some(syntax(is_prolog));
        let as_batch = || tidelog::Batch::parse_in(syntax(is_prolog), name, text);
        let as_program = || tidelog::Batch::program_with(name, text, &options);
        self.add(py, || match text.trim_start().starts_with(['+', '-']) {
            true => as_batch(),
            false => as_program().or_else(|error| as_batch().map_err(|_| error)),
        })
    }

    fn add_file(&mut self, py: Python, path: PathBuf, is_prolog: Option<bool>) -> PyResult<()> {
        let mut options = ProgramOptions::default();
        options.syntax = is_prolog.map(syntax);
        self.add(py, || tidelog::Batch::program_file(path, &options))
    }

    fn add_rule_set(&mut self, py: Python, name: &str) -> PyResult<()> {
        self.0.add_rule_set(name).map_err(|error| errors::raise(py, &error))
    }

    fn add_facts(&mut self, relation: &str, facts: &Facts, insert: bool) {
        if insert {
            self.0.insert_all(relation, facts.0.clone())
        } else {
            self.0.retract_all(relation, facts.0.clone())
        }
    }

    fn load(&mut self, py: Python, relation: &str, path: PathBuf, options: Vec<(String, String)>) -> PyResult<()> {
        let options = Vec::from_iter(options.iter().map(|(key, value)| (&**key, &**value)));
        self.0.load_with(relation, path, &options).map_err(|error| errors::raise(py, &error))
    }
}

impl Engine {
    /// Waits for the turn of this thread, and hears Ctrl-C meanwhile.
    fn lock(&self, py: Python) -> PyResult<MutexGuard<'_, Option<tidelog::Engine>>> {
        let wrong = |why| Err(errors::new(py, "UsageError", why));
        if IS_IN_FUNCTOR.get() {
            return wrong("a functor must be a pure function, and cannot use an engine");
        } else if self.process != std::process::id() {
            return wrong("an engine cannot be used in a forked process; make a new one there");
        }
        loop {
            match self.engine.try_lock() {
                Ok(engine) => return Ok(engine),
                Err(TryLockError::Poisoned(engine)) => return Ok(engine.into_inner()),
                Err(TryLockError::WouldBlock) => py.detach(|| std::thread::sleep(Duration::from_micros(200))),
            }
            py.check_signals()?;
        }
    }

    /// Runs `look`, which is quick, on the engine.
    fn look<T>(&self, py: Python, look: impl FnOnce(&mut tidelog::Engine) -> PyResult<T>) -> PyResult<T> {
        look(self.lock(py)?.as_mut().ok_or_else(|| errors::new(py, "UsageError", "the engine is closed"))?)
    }

    /// Runs `work` with an interrupt that Ctrl-C and [`Engine::cancel`] set off.
    fn stoppable<T: Send>(&self, py: Python, work: impl FnOnce(Interrupt) -> Result<T, Error> + Send) -> PyResult<T> {
        let interrupt = Arc::new(Interrupt::new());
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        running.retain(|other| other.strong_count() > 0);
        running.push(Arc::downgrade(&interrupt));
        drop(running);
        wait_for(py, &interrupt, || work(Interrupt::clone(&interrupt)))
    }

    fn work<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut tidelog::Engine) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        self.look(py, |engine| {
            self.stoppable(py, |interrupt| {
                engine.set_interrupt(interrupt);
                work(engine)
            })
        })
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python, settings: Settings) -> PyResult<Engine> {
        let mut options = Options::default();
        options.workers = settings.workers.unwrap_or(options.workers);
        options.max_facts = settings.max_facts.unwrap_or(options.max_facts);
        options.max_rounds = settings.max_rounds.unwrap_or(options.max_rounds);
        (options.max_memory, options.timeout) = (settings.max_memory, settings.timeout);
        (options.live, options.list_changes) = (settings.live, settings.live);
        (options.data_dir, options.fact_dir) = (settings.data_dir, settings.fact_dir.unwrap_or_default());
        for (name, function) in settings.functors {
            options.functors.register(&name, move |arguments| call(&function, arguments));
        }
        let engine = wait_for(py, &Interrupt::new(), || tidelog::Engine::new(options))?;
        Ok(Engine {
            engine: Some(engine).into(),
            running: Mutex::default(),
            timeout: settings.timeout,
            process: std::process::id(),
        })
    }

    /// Commits a batch, and leaves it empty. The first one may resume a data folder instead.
    fn commit(&self, py: Python, batch: &mut Batch, is_first: bool) -> PyResult<Changes> {
        let batch = std::mem::take(&mut batch.0);
        let (changes, relations, watched) = self.work(py, |engine| {
            let mut changes = if is_first { engine.start(batch) } else { engine.commit(batch) }?;
            let sides =
                |own: RelationChanges| [own.inserted, own.retracted].map(|facts| named(engine, &own.relation, facts));
            let relations = changes.relations.drain(..).map(sides).collect();
            let watched = changes.watched.drain(..).map(|(watch, own)| (Watch(watch), sides(own))).collect();
            Ok((changes, relations, watched))
        })?;
        let convert = |error: &Error| errors::to_python(py, error).map(Bound::unbind);
        let ended = changes
            .ended
            .into_iter()
            .map(|(watch, why)| Ok((Watch(watch), convert(&why)?)))
            .collect::<PyResult<_>>()?;
        let warnings = changes.warnings.iter().map(convert).collect::<PyResult<_>>()?;
        Ok(Changes { epoch: changes.epoch, relations, watched, warnings, ended })
    }

    /// Answers `atom` for each set of parameters. Only the first call waits for more than a running batch.
    fn query(&self, py: Python, atom: &str, parameters: Vec<Bound<PyDict>>, is_first: bool) -> PyResult<Vec<Named>> {
        let questions = parameters.iter().map(|own| question(atom, own)).collect::<PyResult<Vec<_>>>()?;
        if is_first {
            self.work(py, tidelog::Engine::snapshot)?;
        }
        let (snapshot, relation, columns) = self.look(py, |engine| {
            let both = engine.snapshot().and_then(|snapshot| Ok((snapshot, engine.relation_of(atom)?)));
            let (snapshot, relation) = both.map_err(|error| errors::raise(py, &error))?;
            Ok((snapshot, relation.clone(), engine.column_names(&relation).unwrap_or_default()))
        })?;
        let answers = match (questions.len() == 1).then(|| snapshot.ask_briefly(&questions)).flatten() {
            Some(answers) => answers.map_err(|error| errors::raise(py, &error))?,
            None => self.stoppable(py, |interrupt| {
                snapshot.with_interrupt(interrupt.with_timeout(self.timeout.unwrap_or(Duration::MAX))).ask(&questions)
            })?,
        };
        Ok(answers.into_iter().map(|answer| (relation.clone(), columns.clone(), Facts(answer.facts))).collect())
    }

    fn read(&self, py: Python, relation: &str) -> PyResult<Named> {
        self.work(py, |engine| engine.read(relation).map(|facts| named(engine, relation, facts)))
    }

    fn columns(&self, py: Python, relation: &str) -> PyResult<Option<Vec<String>>> {
        self.look(py, |engine| Ok(engine.column_names(relation)))
    }

    /// The watch and its relation.
    fn watch(&self, py: Python, atom: &str, parameters: &Bound<PyDict>) -> PyResult<(Watch, String)> {
        let question = question(atom, parameters)?;
        self.work(py, |engine| Ok((Watch(engine.watch(&engine.atom_of(&question)?)?), engine.relation_of(atom)?)))
    }

    fn unwatch(&self, py: Python, watch: &Watch) -> PyResult<()> {
        self.work(py, |engine| engine.unwatch(&watch.0))
    }

    /// Whether the fact holds, and the proof as text, as JSON and as a drawing.
    fn why(&self, py: Python, atom: &str, parameters: &Bound<PyDict>) -> PyResult<(bool, String, String, String)> {
        let question = question(atom, parameters)?;
        self.work(py, |engine| {
            let proof = engine.why(&engine.atom_of(&question)?)?;
            Ok((proof.holds(), proof.to_string(), proof.to_json().to_string(), proof.to_dot()))
        })
    }

    /// Returns what the program prints, and the warnings.
    fn write(&self, py: Python, folder: PathBuf, options: Vec<(String, String)>) -> PyResult<(String, Vec<Py<PyAny>>)> {
        let mut printed = Vec::new();
        let warnings = self.work(py, |engine| {
            let destination = options
                .iter()
                .try_fold(Destination::folder(folder), |own, (key, value)| own.with_option(key, value))?;
            engine.write_outputs(&destination, &mut printed)
        })?;
        let warnings = warnings.iter().map(|warning| errors::to_python(py, warning).map(Bound::unbind));
        Ok((String::from_utf8_lossy(&printed).into_owned(), warnings.collect::<PyResult<_>>()?))
    }

    fn dump(&self, py: Python) -> PyResult<String> {
        let mut text = Vec::new();
        self.work(py, |engine| engine.dump(&mut text))?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    fn program(&self, py: Python) -> PyResult<String> {
        self.look(py, |engine| Ok(engine.program()))
    }

    fn epoch(&self, py: Python) -> PyResult<Option<u64>> {
        self.look(py, |engine| Ok(engine.epoch()))
    }

    fn relations(&self, py: Python) -> PyResult<Vec<(String, Vec<String>)>> {
        let with_columns =
            |engine: &tidelog::Engine, name: String| (name.clone(), engine.column_names(&name).unwrap_or_default());
        self.look(py, |engine| Ok(engine.relations().into_iter().map(|(name, _)| with_columns(engine, name)).collect()))
    }

    fn is_prolog(&self, py: Python) -> PyResult<bool> {
        self.look(py, |engine| Ok(engine.syntax() == Syntax::Prolog))
    }

    fn cancel(&self) {
        let running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        running.iter().filter_map(Weak::upgrade).for_each(|interrupt| interrupt.cancel());
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let engine = self.lock(py)?.take();
        py.detach(|| drop(engine));
        Ok(())
    }
}

impl Drop for Engine {
    /// In a forked process, dropping the engine would wait for threads that do not exist.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.engine.get_mut().unwrap_or_else(PoisonError::into_inner).take());
        }
    }
}
