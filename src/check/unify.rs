//! Classes of expressions that must have one type, and what is known of that type.

use super::catalog::describe;
use super::fault;
use crate::model::error::{Error, Place};
use crate::model::ir::Name;
use crate::model::schema::Type;

/// A set of kinds of value.
pub type Kinds = u8;

pub const NUMBER: Kinds = 1;
pub const UNSIGNED: Kinds = 2;
pub const FLOAT: Kinds = 4;
pub const SYMBOL: Kinds = 8;
pub const RECORD: Kinds = 16;
pub const BRANCH: Kinds = 32;
pub const INTEGER: Kinds = NUMBER | UNSIGNED;
pub const NUMERIC: Kinds = INTEGER | FLOAT;
pub const SCALAR: Kinds = NUMERIC | SYMBOL;
pub const ANY: Kinds = SCALAR | RECORD | BRANCH;

pub type Class = usize;

#[derive(Clone)]
pub struct Knowledge {
    pub kinds: Kinds,
    /// The declared record or algebraic type.
    pub compound: Option<Name>,
    /// The place of the expression that last narrowed the type, for errors.
    reason: Option<Place>,
}

impl Knowledge {
    pub fn new(kinds: Kinds, compound: Option<Name>) -> Knowledge {
        Knowledge { kinds, compound, reason: None }
    }

    pub fn describe(&self) -> String {
        match (&self.compound, self.kinds) {
            (Some(name), _) => describe(&Type::Compound(name.clone())),
            (_, UNSIGNED) => describe(&Type::Unsigned),
            (_, FLOAT) => describe(&Type::Float),
            (_, SYMBOL) => describe(&Type::Symbol),
            (_, INTEGER) => "an integer".into(),
            (_, SCALAR) => "a number or a symbol".into(),
            (_, RECORD) => "a record".into(),
            (_, BRANCH) => "a branch of an algebraic type".into(),
            (_, kinds) if kinds & NUMBER == 0 => describe(&Type::Unsigned),
            _ => describe(&Type::Number),
        }
    }
}

/// A union-find forest.
#[derive(Default)]
pub struct Classes {
    parents: Vec<Class>,
    known: Vec<Knowledge>,
}

impl Classes {
    pub fn add(&mut self, knowledge: Knowledge) -> Class {
        self.parents.push(self.known.len());
        self.known.push(knowledge);
        self.known.len() - 1
    }

    pub fn root(&mut self, mut class: Class) -> Class {
        while self.parents[class] != class {
            self.parents[class] = self.parents[self.parents[class]];
            class = self.parents[class];
        }
        class
    }

    pub fn known(&mut self, class: Class) -> &Knowledge {
        let root = self.root(class);
        &self.known[root]
    }

    /// The one kind that the class gets: the first that it may have, which is `number` where nothing says otherwise.
    pub fn kind(&mut self, class: Class) -> Kinds {
        1 << self.known(class).kinds.trailing_zeros()
    }

    /// Narrows the class `wanted` by `actual`, which is what is known of the expression at `place`. Fails if the two
    /// conflict.
    pub fn narrow(&mut self, wanted: Class, actual: Knowledge, place: &Place) -> Result<(), Error> {
        let root = self.root(wanted);
        let known = &mut self.known[root];
        let kinds = known.kinds & actual.kinds;
        if kinds == 0 || known.compound.as_ref().zip(actual.compound.as_ref()).is_some_and(|(a, b)| a != b) {
            return Err(mismatch(known, &actual, place));
        }
        if kinds != known.kinds || known.reason.is_none() {
            known.reason = Some(place.clone());
        }
        known.kinds = kinds;
        known.compound = known.compound.take().or(actual.compound);
        Ok(())
    }

    /// Merges the class `actual`, of the expression at `place`, into the class `wanted`. Fails if their types conflict.
    pub fn merge(&mut self, wanted: Class, actual: Class, place: &Place) -> Result<(), Error> {
        let (wanted, actual) = (self.root(wanted), self.root(actual));
        if wanted != actual {
            let known = self.known[actual].clone();
            let (kinds, reason) = (known.kinds, known.reason.clone());
            self.narrow(wanted, known, place)?;
            if self.known[wanted].kinds == kinds && reason.is_some() {
                self.known[wanted].reason = reason;
            }
            self.parents[actual] = wanted;
        }
        Ok(())
    }
}

fn mismatch(wanted: &Knowledge, actual: &Knowledge, place: &Place) -> Error {
    let text: String = place.text().chars().take_while(|&next| next != '\n').take(60).collect();
    let mut error =
        fault(place, format!("`{text}` is {}, but {} is needed here", actual.describe(), wanted.describe()));
    for side in [actual, wanted] {
        if let Some(reason) = side.reason.as_ref().filter(|reason| reason.span != place.span) {
            error = error.at(reason, format!("this is {}", side.describe()));
        }
    }
    let conversion = match wanted.kinds {
        SYMBOL => "to_string",
        FLOAT => "to_float",
        UNSIGNED => "to_unsigned",
        _ => "to_number",
    };
    if (wanted.kinds | actual.kinds) & !SCALAR == 0 {
        error.note(format!("`{conversion}` converts a value"))
    } else {
        error
    }
}
