//! The columns of a declared relation, as files are read into it and written from it.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::ir::Name;

/// The most columns of a relation, fields of a record, and arguments of a functor.
pub const MAX_ARITY: usize = 255;

/// A type with subtypes, unions and aliases resolved away.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    /// The type of a column of an undeclared relation, which may hold any value.
    Any,
    Number,
    Unsigned,
    Float,
    Symbol,
    /// A record or algebraic type, by its name in [`Schema::compounds`].
    Compound(Name),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub name: Name,
    pub kind: Type,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Compound {
    Record(Vec<Column>),
    Branches(BTreeMap<Name, Vec<Column>>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schema {
    pub columns: Vec<Column>,
    pub compounds: Arc<BTreeMap<Name, Compound>>,
}

/// The options of one `.input`, `.output` or `.load`, such as `filename` and `delimiter`.
pub type FileOptions = BTreeMap<String, String>;

impl Schema {
    /// The schema of an undeclared relation, whose columns are named by their positions.
    pub fn untyped(arity: usize) -> Schema {
        let column = |position: usize| Column { name: (position + 1).to_string().into(), kind: Type::Any };
        Schema { columns: (0..arity).map(column).collect(), ..Schema::default() }
    }
}
