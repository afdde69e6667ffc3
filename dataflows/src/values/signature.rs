//! What a program declares with `.functor`, and the handle by which rules and plans name it.

use std::collections::BTreeSet;
use std::fmt;

use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Value;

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
    /// Without the `@`.
    pub name: String,
    pub parameters: Vec<Kind>,
    pub result: Kind,
    /// Whether Soufflé would pass it its tables of symbols and records.
    pub stateful: bool,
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

    /// Its name after an `@`.
    pub fn spelling(self) -> &'static str {
        &self.0.spelling
    }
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
