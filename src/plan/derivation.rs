//! A plan before strata are known. Everything is named by its structure, so equal parts of different rules are one part,
//! and the parts of a rule stay the same whatever happens to other rules.

use tidelog_dataflows::plan::{Formula, Id, Spread};
use tidelog_dataflows::values::Word;

use crate::ir::{Aggregator, Name};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Store {
    /// A relation with its arity.
    Named(Name, usize),
    /// One fact without columns, for bodies without atoms to start from.
    Unit,
    /// The distinct results of part of a body, with their arity.
    Substitutions(usize, Vec<Derivation>),
}

impl Store {
    pub fn arity(&self) -> usize {
        match self {
            Store::Named(_, arity) | Store::Substitutions(arity, _) => *arity,
            Store::Unit => 0,
        }
    }
}

/// What a formula makes of those facts of a store that have certain constants.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Scan {
    pub source: Id,
    pub constants: Vec<(usize, Word)>,
    pub formula: Formula,
}

/// One way in which a store gets facts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Derivation {
    Copy(Scan),
    /// The rows of both scans start with the key. If it `negates`, left rows without a match pass.
    Join {
        sides: [(Scan, Spread); 2],
        key: usize,
        negates: bool,
        formula: Formula,
    },
    /// Each side with the register of each of its columns.
    Triangle {
        sides: [(Scan, Vec<usize>); 3],
        formula: Formula,
    },
    /// Rows of a key and a member. With `keys`, those groups exist even if empty, `delay` rounds before their members.
    Group {
        members: Scan,
        keys: Option<Scan>,
        delay: u32,
        aggregator: Aggregator,
    },
}

impl Derivation {
    pub fn scans(&self) -> Vec<&Scan> {
        match self {
            Derivation::Copy(scan) => vec![scan],
            Derivation::Join { sides, .. } => sides.iter().map(|(scan, _)| scan).collect(),
            Derivation::Triangle { sides, .. } => sides.iter().map(|(scan, _)| scan).collect(),
            Derivation::Group { members, keys, .. } => [members].into_iter().chain(keys).collect(),
        }
    }
}
