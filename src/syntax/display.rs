//! Prints the syntax tree in Soufflé's syntax, as text that parses back to the same tree.

use std::fmt::{self, Display, Formatter};

use super::tree::{
    Atom, Clause, Expression, Field, Form, Formula, FunctorDeclaration, Mention, QUALIFIERS, Signature, Statement,
    TypeBody,
};
use crate::model::ir::Value;
use crate::model::print::{
    TIGHTEST, constant_precedence, joined, precedence, write_call, write_comparison, write_record,
};
use crate::model::schema::FileOptions;

fn list<T: Display>(items: &[T]) -> impl Display {
    joined(items.iter(), ", ")
}

fn either(alternatives: &[Vec<Formula>]) -> impl Display {
    joined(alternatives.iter().map(|each| list(each)), "; ")
}

fn body(formulas: &[Formula]) -> impl Display {
    fmt::from_fn(move |f| match formulas {
        [Formula::Group(alternatives)] if alternatives.len() > 1 => either(alternatives).fmt(f),
        _ => list(formulas).fmt(f),
    })
}

fn options(options: &FileOptions) -> impl Display {
    let pairs = options.iter().map(|(key, value)| format!("{key}={}", Value::from(value.as_str())));
    fmt::from_fn(move |f| if options.is_empty() { Ok(()) } else { write!(f, "({})", joined(pairs.clone(), ", ")) })
}

impl Display for Mention {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Display for Field {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name, self.of)
    }
}

impl Display for Signature {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.component.fmt(f)?;
        if self.arguments.is_empty() { Ok(()) } else { write!(f, "<{}>", list(&self.arguments)) }
    }
}

impl Display for Expression {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.form {
            Form::Variable(name) => f.write_str(name),
            Form::Any => f.write_str("_"),
            Form::Constant(Value::Unsigned(number)) => write!(f, "{number}u"),
            Form::Constant(value) => value.fmt(f),
            Form::Prefixed { prefix, local, lexical } => {
                lexical.iter().try_for_each(|lexical| write!(f, "{}^^", Value::Symbol(lexical.text())))?;
                write!(f, "{prefix}:{local}")
            }
            Form::Call(functor, operands) => write_call(f, *functor, operands, |operand| match &operand.form {
                Form::Call(functor, _) => (operand, precedence(*functor)),
                // Without parentheses `-(1)` would read back as one constant.
                Form::Constant(_) if *functor == crate::model::ir::Functor::Negate => (operand, 0),
                Form::Constant(value) => (operand, constant_precedence(value)),
                _ => (operand, TIGHTEST),
            }),
            Form::UserCall(name, arguments) => write!(f, "@{name}({})", list(arguments)),
            Form::Counter => f.write_str("autoinc()"),
            Form::Range(arguments) => write!(f, "range({})", list(arguments)),
            Form::Cast(operand, to) => write!(f, "as({operand}, {to})"),
            Form::Record(branch, fields) => write_record(f, branch.as_ref(), list(fields)),
            Form::Aggregate(aggregate) => {
                write!(f, "{} ", aggregate.aggregator.spelling())?;
                match &aggregate.target {
                    Some(target) if matches!(target.form, Form::Variable(_)) => write!(f, "{target} ")?,
                    Some(target) => write!(f, "({target}) ")?,
                    None => {}
                }
                write!(f, ": {{ {} }}", body(&aggregate.body))
            }
        }
    }
}

impl Display for Atom {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.relation, list(&self.arguments))
    }
}

impl Display for Formula {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Formula::Atom(atom) => atom.fmt(f),
            Formula::Compare(comparison, sides) => write_comparison(f, *comparison, &sides[0], &sides[1]),
            Formula::Not(inner) => write!(f, "!{inner}"),
            Formula::Group(alternatives) => write!(f, "({})", either(alternatives)),
        }
    }
}

impl Display for Clause {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.head.fmt(f)?;
        self.dominator.iter().try_for_each(|dominator| write!(f, " <= {dominator}"))?;
        if self.body.is_empty() { f.write_str(".") } else { write!(f, " :- {}.", body(&self.body)) }
    }
}

impl Display for TypeBody {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            TypeBody::Subtype(base) => write!(f, "<: {base}"),
            TypeBody::Union(members) => write!(f, "= {}", joined(members.iter(), " | ")),
            TypeBody::Record(fields) => write!(f, "= [{}]", list(fields)),
            TypeBody::Branches(branches) => {
                let branches = branches.iter().map(|(name, fields)| format!("{name} {{{}}}", list(fields)));
                write!(f, "= {}", joined(branches, " | "))
            }
        }
    }
}

/// Statements that no program keeps, such as facts and loads, are written as nothing.
impl Display for Statement {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Statement::Clause(clause) => clause.fmt(f),
            Statement::Query(atom) => write!(f, "?- {atom}."),
            Statement::Relation { name, columns, qualifiers, choices } => {
                write!(f, ".decl {name}({})", list(columns))?;
                let mut given = QUALIFIERS.iter().filter(|(_, qualifier)| qualifiers.contains(qualifier));
                given.try_for_each(|(spelling, _)| write!(f, " {spelling}"))?;
                let domain =
                    |domain: &Vec<usize>| format!("({})", joined(domain.iter().map(|&at| &columns[at].name), ", "));
                if choices.is_empty() {
                    Ok(())
                } else {
                    write!(f, " choice-domain {}", joined(choices.iter().map(domain), ", "))
                }
            }
            Statement::Functor(functor) => {
                let FunctorDeclaration { name, parameters, result, stateful } = &**functor;
                write!(f, ".functor {name}({}): {result}{}", list(parameters), if *stateful { " stateful" } else { "" })
            }
            Statement::Limit(relation, Some(size)) => write!(f, ".limitsize {relation}(n={size})"),
            Statement::Limit(relation, None) => write!(f, ".limitsize {relation}"),
            Statement::Type(name, body) => write!(f, ".type {name} {body}"),
            Statement::Component(component) => {
                let colon = if component.bases.is_empty() { "" } else { " : " };
                writeln!(f, ".comp {}{colon}{} {{", component.signature, list(&component.bases))?;
                component.body.iter().try_for_each(|statement| writeln!(f, "    {statement}"))?;
                f.write_str("}")
            }
            Statement::Instance { name, of, .. } => write!(f, ".init {name} = {of}"),
            Statement::Override(relation) => write!(f, ".override {relation}"),
            Statement::Input(relation, given) => write!(f, ".input {relation}{}", options(given)),
            Statement::Output(relation, given) => write!(f, ".output {relation}{}", options(given)),
            Statement::PrintSize(relation) => write!(f, ".printsize {relation}"),
            Statement::Prefix(prefix, iri) => write!(f, ".prefix {prefix}: <{iri}>"),
            Statement::Pragma(key, value) => {
                write!(f, ".pragma {} {}", Value::Symbol(key.name.text()), Value::Symbol(value.text()))
            }
            Statement::Facts(_) | Statement::Load { .. } | Statement::SetAside => Ok(()),
        }
    }
}
