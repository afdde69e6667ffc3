//! The syntax tree. It is the same for both syntaxes, and macros and includes are gone from it.

use std::path::PathBuf;

use super::FactRun;
use crate::model::error::Place;
use crate::model::ir::{Aggregator, Comparison, Functor, Name, Value};
use crate::model::schema::FileOptions;

/// The name of a relation, type or component where it is written.
#[derive(Clone, Debug)]
pub struct Mention {
    pub name: Name,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub form: Form,
    pub place: Place,
    /// The length of the longest path down from here. The parser bounds it, so walks may recurse.
    pub height: usize,
    /// The class of expressions of one type to which type inference assigns this one.
    pub class: usize,
}

#[derive(Clone, Debug)]
pub enum Form {
    Variable(Name),
    Any,
    /// Until types are inferred, a [`Value::Number`] may turn out to be an unsigned or a float.
    Constant(Value),
    /// `prefix:local`, or `"lexical"^^prefix:local`.
    Prefixed {
        prefix: Name,
        local: Name,
        lexical: Option<Name>,
    },
    Call(Functor, Vec<Expression>),
    /// `@name(arguments)`. It becomes a [`Form::Call`] once types are inferred.
    UserCall(Box<Mention>, Vec<Expression>),
    /// `autoinc()` or `$`.
    Counter,
    Range(Vec<Expression>),
    Cast(Box<Expression>, Mention),
    /// A record, or a branch if it has a name.
    Record(Option<Name>, Vec<Expression>),
    Aggregate(Box<Aggregate>),
}

#[derive(Clone, Debug)]
pub struct Aggregate {
    pub aggregator: Aggregator,
    pub target: Option<Expression>,
    pub body: Vec<Formula>,
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub relation: Mention,
    pub arguments: Vec<Expression>,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub enum Formula {
    Atom(Atom),
    Compare(Comparison, Box<[Expression; 2]>),
    Not(Box<Formula>),
    /// Alternatives, each a conjunction.
    Group(Vec<Vec<Formula>>),
}

/// A rule with one head, or a fact that is not written as plain values.
#[derive(Clone, Debug)]
pub struct Clause {
    pub head: Atom,
    /// In a subsumptive clause, the atom after `<=`.
    pub dominator: Option<Atom>,
    pub body: Vec<Formula>,
    pub place: Place,
}

/// A column of a relation, or a field of a record or branch.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: Name,
    pub of: Mention,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Qualifier {
    Eqrel,
    Inline,
    NoInline,
    Magic,
    NoMagic,
    Overridable,
}

pub const QUALIFIERS: [(&str, Qualifier); 6] = [
    ("eqrel", Qualifier::Eqrel),
    ("inline", Qualifier::Inline),
    ("no_inline", Qualifier::NoInline),
    ("magic", Qualifier::Magic),
    ("no_magic", Qualifier::NoMagic),
    ("overridable", Qualifier::Overridable),
];

#[derive(Clone, Debug)]
pub enum TypeBody {
    Subtype(Mention),
    /// With one member, an alias.
    Union(Vec<Mention>),
    Record(Vec<Field>),
    Branches(Vec<(Mention, Vec<Field>)>),
}

#[derive(Clone, Debug)]
pub struct FunctorDeclaration {
    pub name: Mention,
    /// The types of the parameters.
    pub parameters: Vec<Mention>,
    pub result: Mention,
    pub stateful: bool,
}

/// A component's name with its parameters or arguments, as in `Graph<N>`.
#[derive(Clone, Debug)]
pub struct Signature {
    pub component: Mention,
    pub arguments: Vec<Mention>,
}

#[derive(Clone, Debug)]
pub struct Component {
    pub signature: Signature,
    pub bases: Vec<Signature>,
    pub body: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub enum Statement {
    Facts(Box<FactRun>),
    Clause(Box<Clause>),
    Query(Atom),
    Relation {
        name: Mention,
        columns: Vec<Field>,
        qualifiers: Vec<Qualifier>,
        /// The positions of the columns of each choice domain.
        choices: Vec<Vec<usize>>,
    },
    Functor(Box<FunctorDeclaration>),
    /// `.limitsize`. Only a retraction may leave out the size, and then drops all limits of the relation.
    Limit(Mention, Option<u64>),
    Type(Mention, TypeBody),
    Component(Box<Component>),
    /// An instance that is not `trusted` may not name files.
    Instance {
        name: Mention,
        of: Signature,
        trusted: bool,
    },
    Override(Mention),
    Input(Mention, FileOptions),
    Output(Mention, FileOptions),
    PrintSize(Mention),
    Load {
        relation: Name,
        path: PathBuf,
        options: FileOptions,
        place: Option<Place>,
    },
    Prefix(Name, Name),
    Pragma(Mention, Name),
    /// Drops all outputs and queries so far.
    SetAside,
}

impl Expression {
    pub fn leaf(form: Form, place: Place) -> Expression {
        Expression { form, place, height: 1, class: 0 }
    }

    /// The expression's operands or fields. The parts of an aggregate are in another scope, and are not among them.
    pub fn operands(&self) -> &[Expression] {
        match &self.form {
            Form::Call(_, operands)
            | Form::UserCall(_, operands)
            | Form::Range(operands)
            | Form::Record(_, operands) => operands,
            Form::Cast(operand, _) => std::slice::from_ref(operand),
            _ => &[],
        }
    }

    pub fn operands_mut(&mut self) -> &mut [Expression] {
        match &mut self.form {
            Form::Call(_, operands)
            | Form::UserCall(_, operands)
            | Form::Range(operands)
            | Form::Record(_, operands) => operands,
            Form::Cast(operand, _) => std::slice::from_mut(operand),
            _ => &mut [],
        }
    }

    /// Visits the expression and all expressions within it, but does not enter aggregates.
    pub fn visit_scope<'a>(&'a self, visit: &mut dyn FnMut(&'a Expression)) {
        visit(self);
        self.operands().iter().for_each(|operand| operand.visit_scope(visit));
    }
}

impl Formula {
    /// The arguments of an atom, negated or not, or the sides of a comparison. A group has none.
    pub fn operands(&self) -> &[Expression] {
        match self {
            Formula::Atom(atom) => &atom.arguments,
            Formula::Compare(_, sides) => &**sides,
            Formula::Not(inner) => inner.operands(),
            Formula::Group(_) => &[],
        }
    }

    pub fn operands_mut(&mut self) -> &mut [Expression] {
        match self {
            Formula::Atom(atom) => &mut atom.arguments,
            Formula::Compare(_, sides) => &mut **sides,
            Formula::Not(inner) => inner.operands_mut(),
            Formula::Group(_) => &mut [],
        }
    }
}

impl Expression {
    /// For `min(e)` or `max(e)`, which only a head may have: whether it is `max`, and `e`.
    pub fn as_best(&self) -> Option<(bool, &Expression)> {
        match &self.form {
            Form::Call(functor @ (Functor::Min | Functor::Max), operands) if operands.len() == 1 => {
                Some((*functor == Functor::Max, &operands[0]))
            }
            _ => None,
        }
    }
}

impl Clause {
    /// The column of the head that is written `min(e)` or `max(e)`, and whether it is `max`.
    pub fn best(&self) -> Option<(usize, bool)> {
        self.head.arguments.iter().enumerate().find_map(|(column, argument)| Some((column, argument.as_best()?.0)))
    }

    /// Whether it says that some facts of its relation dominate others.
    pub fn subsumes(&self) -> bool {
        self.dominator.is_some() || self.best().is_some()
    }
}
