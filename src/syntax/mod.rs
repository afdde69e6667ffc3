//! Text to syntax tree: the lexer feeds the preprocessor, which feeds a recursive-descent parser.

pub(crate) mod batch;
mod call;
mod constant;
mod directive;
pub(crate) mod display;
mod expression;
mod formula;
mod lexer;
mod parser;
mod preprocess;
mod reader;
pub(crate) mod rule_sets;
mod run;
pub(crate) mod spellings;
mod splitter;
mod statement;
pub(crate) mod tree;
pub(crate) mod walk;

use std::path::{Path, PathBuf};

pub(crate) use parser::{Mode, Parser};
pub(crate) use preprocess::Tokens;
pub use reader::BatchReader;
pub(crate) use run::FactRun;

pub(crate) use crate::model::schema::MAX_ARITY;

/// How deeply expressions, groups, aggregates and components may nest.
pub(crate) const MAX_NESTING: usize = 256;

/// The way in which rules are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Syntax {
    /// Soufflé's: a bare name is a variable, and `!` negates.
    #[default]
    Souffle,
    /// Prolog's: `Upper` is a variable, `lower` is a constant, `not` and `\+` negate, and `%` starts a comment.
    Prolog,
}

impl Syntax {
    /// Prolog's for `.lp`, `.pl` and `.P` in either case, and otherwise Soufflé's.
    pub fn of_path(path: impl AsRef<Path>) -> Syntax {
        let extension = path.as_ref().extension().unwrap_or_default();
        let prolog = ["lp", "pl", "p"].iter().any(|known| extension.eq_ignore_ascii_case(known));
        if prolog { Syntax::Prolog } else { Syntax::Souffle }
    }
}

/// How [`Batch::program_file`](crate::Batch::program_file) reads a program. Start from the default and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ProgramOptions {
    /// The syntax of the program. If it is `None`, the file's extension decides.
    pub syntax: Option<Syntax>,
    /// Where `#include` and `.include` look, after the folder of the including file.
    pub include_dirs: Vec<PathBuf>,
    /// Macros to define first, each as its name and its text.
    pub macros: Vec<(String, String)>,
    /// The code page, such as `windows-1252`, of files that are neither UTF-8 nor UTF-16.
    pub encoding: Option<String>,
}

/// How a dump begins. A text that begins so is refused unless it ends with `commit`.
pub const DUMP_HEADING: &str = "// tidelog dump";
