//! What a program declares with `.functor`, the handle by which rules and plans name it, and the checks
//! that hold each call to the declaration.

use std::collections::BTreeSet;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::functor::misapplied;
use super::{Fault, Value, numeric, text};

/// What a user functor takes or gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kind {
    Number,
    Unsigned,
    Float,
    /// A symbol or an RDF term.
    Symbol,
    /// A record, `nil`, or a branch of an algebraic type.
    Record,
}

impl Kind {
    pub fn of(value: &Value) -> Kind {
        match value {
            Value::Number(_) => Kind::Number,
            Value::Unsigned(_) => Kind::Unsigned,
            Value::Float(_) => Kind::Float,
            Value::Symbol(_) | Value::Rdf(_) => Kind::Symbol,
            Value::Nil | Value::Record(_) | Value::Branch(..) => Kind::Record,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Kind::Number => "number",
            Kind::Unsigned => "unsigned",
            Kind::Float => "float",
            Kind::Symbol => "symbol",
            Kind::Record => "record",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Signature {
    /// The name, without the `@`.
    pub name: String,
    pub parameters: Vec<Kind>,
    pub result: Kind,
    /// Whether the functor is declared `stateful`, so that Soufflé would pass it the tables of symbols and records.
    pub stateful: bool,
}

/// The code behind the user functors of one process.
pub trait Implementations: Send + Sync {
    /// Calls `functor` on arguments of the kinds in its signature. The call may panic, or return a value of any kind.
    fn call(&self, functor: UserFunctor, arguments: &[Value]) -> Result<Value, Fault>;
}

/// A declared functor. It compares, hashes and serialises as its signature, and knows no implementation.
///
/// Each distinct signature is kept once, for the life of the process, so that the handle can be `Copy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserFunctor(&'static Declared);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Declared {
    signature: Signature,
    spelling: String,
}

impl UserFunctor {
    pub fn new(signature: Signature) -> UserFunctor {
        static KNOWN: Mutex<BTreeSet<&'static Declared>> = Mutex::new(BTreeSet::new());
        let declared = Declared { spelling: format!("@{}", signature.name), signature };
        let mut known = KNOWN.lock();
        let kept = known.get(&declared).copied().unwrap_or_else(|| Box::leak(Box::new(declared)));
        known.insert(kept);
        UserFunctor(kept)
    }

    pub fn signature(self) -> &'static Signature {
        &self.0.signature
    }

    /// The functor's name with an `@` before it.
    pub fn spelling(self) -> &'static str {
        &self.0.spelling
    }

    pub(super) fn call(self, implementations: &dyn Implementations, arguments: &mut [Value]) -> Result<Value, Fault> {
        let (Signature { parameters, result, .. }, name) = (self.signature(), self.spelling());
        if arguments.len() != parameters.len() || !arguments.iter_mut().zip(parameters).all(convert) {
            return Err(misapplied(name, arguments));
        }
        let call = || format!("`{name}({})`", arguments.iter().map(text::excerpt).collect::<Vec<_>>().join(", "));
        let value = match catch_unwind(AssertUnwindSafe(|| implementations.call(self, arguments))) {
            Ok(Err(Fault::Undefined(why))) => {
                return Err(Fault::Undefined(format!("{} has no result ({why})", call())));
            }
            Ok(outcome) => outcome?,
            Err(panic) => {
                let said = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
                return Err(Fault::Limit(format!("{} panicked: {:?}", call(), said.unwrap_or("no reason given"))));
            }
        };
        if Kind::of(&value) != *result {
            let (value, kind) = (text::excerpt(&value), Kind::of(&value));
            return Err(Fault::Limit(format!(
                "{} gave the {kind} {value}, but its result is declared as {result}",
                call()
            )));
        }
        if text::of(&value).is_some_and(|text| text.len() > text::MAX_STRING_BYTES) {
            return Err(text::too_long());
        }
        Ok(value)
    }
}

/// Converts a number to the declared `kind` if it can, and returns whether `value` then has that kind. Undeclared
/// relations hold numbers where a functor may want unsigneds or floats.
fn convert((value, kind): (&mut Value, &Kind)) -> bool {
    match (&*value, kind) {
        (&Value::Number(number @ 0..), Kind::Unsigned) => *value = Value::Unsigned(number as u64),
        (_, Kind::Float) if let Some(float) = numeric::float(value) => *value = float.into(),
        _ => {}
    }
    Kind::of(value) == *kind
}

impl Serialize for UserFunctor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.signature().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for UserFunctor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<UserFunctor, D::Error> {
        Signature::deserialize(deserializer).map(UserFunctor::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn functor(name: &str, result: Kind) -> UserFunctor {
        UserFunctor::new(Signature { name: name.into(), parameters: vec![Kind::Symbol], result, stateful: false })
    }

    #[test]
    fn a_handle_stands_for_its_signature() {
        let (late, early) = (functor("z", Kind::Number), functor("a", Kind::Number));
        assert!(early < late);
        assert_ne!(early, functor("a", Kind::Float));
        assert_eq!(early.spelling(), "@a");
        let back: UserFunctor = bincode::deserialize(&bincode::serialize(&late).unwrap()).unwrap();
        assert!(std::ptr::eq(back.signature(), late.signature()));
    }
}
