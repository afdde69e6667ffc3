//! The code behind the functors that programs declare: Rust functions, and libraries in Soufflé's C convention.
//!
//! All this code comes with an engine's options, and so before any batch. A batch can only name what is already there.

#[cfg(all(unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod convention;
#[cfg(all(unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod library;
#[cfg(not(all(unix, any(target_arch = "x86_64", target_arch = "aarch64"))))]
#[path = "no_library.rs"]
mod library;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Dictionary, Fault, Implementations, Kind, Signature, UserFunctor};

use self::library::Library;
use crate::model::ir::{Expression, Functor, Literal, Rule};
use crate::{Error, ErrorKind, Value};

/// The most parameters that a functor from a library may have.
const MAX_C_PARAMETERS: usize = 16;

type Function = dyn Fn(&[Value]) -> Result<Value, String> + Send + Sync;

/// The implementations of the functors that a program declares with `.functor`. Each engine has its own, in
/// [`Options`](crate::Options).
///
/// ```
/// use tidelog::{Batch, Engine, Options, Value};
///
/// let mut options = Options::default();
/// options.functors.register("shout", |arguments| match arguments {
///     [Value::Symbol(text)] => Ok(text.to_uppercase().into()),
///     _ => Err("it is not plain text".into()),
/// });
/// let mut engine = Engine::new(options)?;
/// let program = ".functor shout(text: symbol): symbol  word(\"hi\").  loud(@shout(w)) :- word(w).";
/// engine.commit(Batch::program("loud.dl", program)?)?;
/// assert_eq!(engine.read("loud")?.get(0), Some(vec!["HI".into()]));
/// # Ok::<(), tidelog::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Functors {
    functions: FxHashMap<String, Arc<Function>>,
    libraries: Vec<Arc<Library>>,
}

// The functions are pure, so a panic can leave nothing half done.
impl UnwindSafe for Functors {}
impl RefUnwindSafe for Functors {}

impl fmt::Debug for Functors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let libraries = self.libraries.iter().map(|library| library.name());
        f.debug_set().entries(self.functions.keys()).entries(libraries).finish()
    }
}

impl Functors {
    /// Makes `function` the functor `@name`, in place of any other and ahead of all libraries.
    ///
    /// The function gets values of the kinds that the program declares, on any thread and any number of times. It must
    /// be pure, since a retraction calls it again to learn what was derived. After an `Err` the derivation yields no
    /// fact, and the text goes into a warning. A panic, or a result of another kind than is declared, rejects the
    /// batch.
    pub fn register(
        &mut self,
        name: &str,
        function: impl Fn(&[Value]) -> Result<Value, String> + Send + Sync + 'static,
    ) {
        self.functions.insert(name.to_owned(), Arc::new(function));
    }

    /// Loads a shared library of stateless functors that was built for Soufflé with 64-bit numbers. The system searches
    /// for a bare file name in its usual folders. The library stays until the process ends.
    ///
    /// # Safety
    /// The library's code runs in this process, from now on. Whoever sends batches can call each function that the
    /// library exports, with any arguments, and must declare it with the types that it really has.
    pub unsafe fn load_library(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        // SAFETY: the caller vouches for the library.
        self.libraries.push(Arc::new(unsafe { Library::open(path.as_ref()) }?));
        Ok(())
    }

    /// An empty dictionary that calls these functors.
    pub(crate) fn dictionary(&self) -> Arc<Dictionary> {
        Arc::new(Dictionary::calling(Arc::new(self.clone())))
    }

    /// Returns an error for the first functor in `rules` that cannot be called.
    pub(crate) fn require(&self, rules: &[Arc<Rule>]) -> Result<(), Error> {
        for rule in rules {
            let mut used = Vec::new();
            find_functors(&rule.body, &mut used);
            for functor in used {
                let Some(lack) = self.lack(functor.signature()) else { continue };
                let error = self.explain(lack, functor.signature());
                return Err(rule.origin.iter().fold(error, |error, place| error.at(place, "this rule calls it")));
            }
        }
        Ok(())
    }

    pub(crate) fn are_called_by(rules: &[Arc<Rule>]) -> bool {
        let mut used = Vec::new();
        rules.iter().for_each(|rule| find_functors(&rule.body, &mut used));
        !used.is_empty()
    }

    fn lack(&self, signature: &Signature) -> Option<WhyUncallable> {
        if self.functions.contains_key(&signature.name) {
            return None;
        }
        let is_exported = || self.libraries.iter().any(|library| library.exports(&signature.name));
        WhyUncallable::of_any_library(signature).or_else(|| (!is_exported()).then_some(WhyUncallable::Code))
    }

    fn explain(&self, lack: WhyUncallable, Signature { name, .. }: &Signature) -> Error {
        let in_rust = "a Rust program can give it with `Options::functors.register`";
        let unsupported = |why: &str| Error::new(ErrorKind::Unsupported, format!("the functor `{name}` {why}"));
        let error = match lack {
            WhyUncallable::Tables => unsupported("is `stateful`, and tidelog has no Soufflé tables to pass to C++")
                .note(
                    "if it only needs symbols and numbers, drop `stateful`, and let it take and return `const char *`",
                ),
            WhyUncallable::Records => unsupported("takes or gives a record, which a C function cannot")
                .note("pass the record's fields one by one"),
            WhyUncallable::Parameters => {
                unsupported(&format!("has more than the {MAX_C_PARAMETERS} parameters that C may have"))
            }
            WhyUncallable::Code => {
                let error = Error::new(ErrorKind::Program, format!("the functor `{name}` has no implementation"));
                let names: Vec<&str> = self.libraries.iter().map(|library| library.name()).collect();
                let error = match names.join(" or ") {
                    names if names.is_empty() => error,
                    names => error.note(format!("it is not an `extern \"C\"` function of {names} itself")),
                };
                error.note("start tidelog with `-l NAME -L DIR` to take it from DIR/libNAME.so")
            }
        };
        error.note(in_rust)
    }
}

/// Why a functor that is not registered cannot be called.
enum WhyUncallable {
    /// It is `stateful`, and so needs Soufflé's tables of symbols and records.
    Tables,
    /// It takes or returns a record.
    Records,
    /// It has too many parameters for a C function.
    Parameters,
    /// No library exports it.
    Code,
}

impl WhyUncallable {
    /// Why no library at all could implement a functor with this signature, if that is so.
    fn of_any_library(Signature { parameters, result, stateful, .. }: &Signature) -> Option<WhyUncallable> {
        if *stateful {
            Some(WhyUncallable::Tables)
        } else if *result == Kind::Record || parameters.contains(&Kind::Record) {
            Some(WhyUncallable::Records)
        } else {
            (parameters.len() > MAX_C_PARAMETERS).then_some(WhyUncallable::Parameters)
        }
    }
}

impl Implementations for Functors {
    fn call(&self, functor: UserFunctor, arguments: &[Value]) -> Result<Value, Fault> {
        let signature = functor.signature();
        if let Some(function) = self.functions.get(&signature.name) {
            return function(arguments).map_err(Fault::Undefined);
        }
        let mut libraries = self.libraries.iter().filter(|_| WhyUncallable::of_any_library(signature).is_none());
        libraries.find_map(|library| library.call(signature, arguments)).unwrap_or_else(|| {
            let advice = "start every process with the same -l and -L, or register the same functions in each";
            Err(Fault::Limit(format!("a process has no implementation of the functor `{}`; {advice}", signature.name)))
        })
    }
}

fn find_functors(body: &[Literal], found: &mut Vec<UserFunctor>) {
    fn search(expression: &Expression, found: &mut Vec<UserFunctor>) {
        if let Expression::Call(functor, arguments) = expression {
            if let Functor::User(functor) = functor {
                found.push(*functor);
            }
            arguments.iter().for_each(|argument| search(argument, found));
        }
    }
    for literal in body {
        match literal {
            Literal::Compare(_, a, b) => [a, b].into_iter().for_each(|side| search(side, found)),
            Literal::Range { arguments, .. } => arguments.iter().for_each(|argument| search(argument, found)),
            Literal::Aggregate(aggregate) => find_functors(&aggregate.body, found),
            Literal::Atom(_) | Literal::Not(_) | Literal::Record { .. } => {}
        }
    }
}
