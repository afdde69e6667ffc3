//! Turns an instance of a component into the plain statements that it stands for.
//!
//! The bodies of the component and its bases are copied with their parameters replaced. Then every name that the copy
//! declares gets the instance's name in front. Any other name is left for an enclosing instance, or the program.

use rustc_hash::{FxHashMap, FxHashSet};

use super::declarations::Declared;
use super::{count, fault, warning};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::Name;
use crate::model::suggest::Suggest;
use crate::syntax::tree::{Component, Form, Mention, Qualifier, Signature, Statement, TypeBody};
use crate::syntax::walk::Node;

const MAX_DEPTH: usize = 64;

/// The most names and expressions that the instances of one batch may copy.
const MAX_SIZE: usize = 1_000_000;

/// What a component's body can name besides the program's own declarations.
#[derive(Clone, Default)]
struct Scope<'a> {
    parameters: FxHashMap<Name, Name>,
    nested: Vec<&'a Component>,
    depth: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Namespace {
    Relation,
    Type,
    Branch,
}

/// Where a copied statement was written.
#[derive(Clone, Copy, PartialEq)]
enum Writer {
    /// In the component, or in one of its bases.
    Component,
    NestedInstance,
}

pub struct Instances<'a> {
    components: &'a Declared,
    size: usize,
    pub warnings: Vec<Error>,
}

impl<'a> Instances<'a> {
    pub fn new(components: &'a Declared) -> Instances<'a> {
        Instances { components, size: 0, warnings: Vec::new() }
    }

    pub fn expand(&mut self, name: &Mention, of: &Signature, trusted: bool) -> Result<Vec<Statement>, Error> {
        let statements = self.instance(name, of, &Scope::default())?;
        let names_file = |statement: &Statement| match statement {
            Statement::Output(_, options) => !options.is_empty(),
            _ => matches!(statement, Statement::Input(..)),
        };
        if !trusted && statements.iter().any(names_file) {
            let message =
                format!("an instance of `{}` is not accepted here: this batch may not use files", of.component);
            return Err(Error::new(ErrorKind::Unsupported, message).at(&name.place, ""));
        }
        Ok(statements)
    }

    fn instance(&mut self, name: &Mention, of: &Signature, scope: &Scope<'a>) -> Result<Vec<Statement>, Error> {
        let mut copied = Vec::new();
        self.copy(of, scope, &mut copied)?;
        let mut statements = Vec::from_iter(copied.into_iter().map(|(statement, _)| statement));
        let mut declared = FxHashSet::default();
        for statement in &statements {
            match statement {
                Statement::Relation { name, .. } => drop(declared.insert((Namespace::Relation, name.name.clone()))),
                Statement::Type(name, body) => {
                    declared.insert((Namespace::Type, name.name.clone()));
                    if let TypeBody::Branches(branches) = body {
                        declared.extend(branches.iter().map(|(branch, _)| (Namespace::Branch, branch.name.clone())));
                    }
                }
                _ => {}
            }
        }
        for statement in &mut statements {
            rename(statement, &mut |namespace, inner| {
                if declared.contains(&(namespace, inner.clone())) {
                    *inner = format!("{name}.{inner}").into();
                }
            });
        }
        Ok(statements)
    }

    /// Adds the statements of a component and its bases, and returns the components that are nested in them.
    fn copy(
        &mut self,
        of: &Signature,
        outer: &Scope<'a>,
        into: &mut Vec<(Statement, Writer)>,
    ) -> Result<Vec<&'a Component>, Error> {
        let (component, mut scope) = self.enter(of, outer)?;
        let own = component.body.iter().filter_map(|statement| match statement {
            Statement::Component(nested) => Some(&**nested),
            _ => None,
        });
        let (start, mut nested) = (into.len(), Vec::new());
        for base in &component.bases {
            nested.extend(self.copy(base, &scope, into)?);
        }
        nested.extend(own);
        scope.nested.extend(&nested);
        for statement in &component.body {
            if let Statement::Override(relation) = statement {
                let mut inherited = into.split_off(start);
                self.warnings.extend(override_in(&mut inherited, relation)?);
                into.append(&mut inherited);
            }
        }
        for statement in &component.body {
            match statement {
                Statement::Component(_) | Statement::Override(_) => {}
                Statement::Instance { name, of, .. } => into
                    .extend(self.instance(name, of, &scope)?.into_iter().map(|inner| (inner, Writer::NestedInstance))),
                _ => {
                    let mut copy = statement.clone();
                    copy.walk_mut(&mut |_| self.size += 1);
                    rename(&mut copy, &mut |namespace, name| {
                        self.size += 1;
                        if let (Namespace::Type, Some(argument)) = (namespace, scope.parameters.get(name)) {
                            *name = argument.clone();
                        }
                    });
                    into.push((copy, Writer::Component));
                }
            }
        }
        Ok(nested)
    }

    /// Finds the component, and makes the scope of its body.
    fn enter(&mut self, of: &Signature, outer: &Scope<'a>) -> Result<(&'a Component, Scope<'a>), Error> {
        let place = &of.component.place;
        self.size += 10 + outer.nested.len();
        if outer.depth >= MAX_DEPTH {
            let error = Error::new(ErrorKind::Limit, format!("components nest or inherit more than {MAX_DEPTH} deep"));
            return Err(error.at(place, "").note("a component cannot contain itself, or inherit from itself"));
        }
        if self.size > MAX_SIZE {
            return Err(
                Error::new(ErrorKind::Limit, "components expand to over a million names and terms").at(place, "")
            );
        }
        let actual = |written: &Mention| outer.parameters.get(&written.name).unwrap_or(&written.name).clone();
        let name = actual(&of.component);
        let nested = outer.nested.iter().rfind(|nested| nested.signature.component.name == name);
        let (component, mut scope) = match (nested, self.components.get(&name).map(|statement| &**statement)) {
            (Some(&nested), _) => (nested, outer.clone()),
            (None, Some(Statement::Component(component))) => (&**component, Scope::default()),
            _ => {
                let error = fault(place, format!("the component `{name}` is not declared"));
                return Err(error.suggest(&name, self.components.keys().map(|name| &**name)));
            }
        };
        let parameters = &component.signature.arguments;
        if parameters.len() != of.arguments.len() {
            let wanted = count(parameters.len(), "argument");
            return Err(fault(place, format!("the component `{name}` takes {wanted}, not {}", of.arguments.len())));
        }
        scope
            .parameters
            .extend(parameters.iter().map(|parameter| parameter.name.clone()).zip(of.arguments.iter().map(actual)));
        scope.depth = outer.depth + 1;
        Ok((component, scope))
    }
}

/// Applies an `.override`: drops the inherited clauses for `relation`, or for the relations of an instance of that
/// name. Clauses from a nested instance are dropped only if `relation` is a dotted name. As in Soufflé, the relation
/// may be declared outside the component. Returns a warning if the name matches no declaration and no clause.
fn override_in(inherited: &mut Vec<(Statement, Writer)>, relation: &Mention) -> Result<Option<Error>, Error> {
    let is_meant = |name: &Mention| {
        name.name.strip_prefix(&*relation.name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let (before, mut is_declared) = (inherited.len(), false);
    for (statement, writer) in inherited.iter() {
        if let Statement::Relation { name, qualifiers, .. } = statement
            && is_meant(name)
        {
            if *writer == Writer::Component && !qualifiers.contains(&Qualifier::Overridable) {
                let error = fault(&relation.place, format!("`{relation}` is not declared as `overridable`"));
                return Err(error.at(&name.place, "declared here"));
            }
            is_declared = true;
        }
    }
    inherited.retain(|(statement, writer)| {
        !matches!(statement, Statement::Clause(clause) if is_meant(&clause.head.relation)
            && (*writer == Writer::Component || relation.name.contains('.')))
    });
    let is_idle = !is_declared && inherited.len() == before;
    Ok(is_idle.then(|| warning(&relation.place, format!("no base component declares or defines `{relation}`"))))
}

/// Offers every name of a relation, type or branch in `statement` to `change`.
fn rename(statement: &mut Statement, change: &mut dyn FnMut(Namespace, &mut Name)) {
    let mut fields = Vec::new();
    match statement {
        Statement::Relation { name, columns, .. } => {
            change(Namespace::Relation, &mut name.name);
            fields.extend(columns);
        }
        Statement::Input(name, _)
        | Statement::Output(name, _)
        | Statement::PrintSize(name)
        | Statement::Limit(name, _) => {
            change(Namespace::Relation, &mut name.name);
        }
        Statement::Functor(functor) => {
            let types = functor.parameters.iter_mut().chain([&mut functor.result]);
            types.for_each(|of| change(Namespace::Type, &mut of.name));
        }
        Statement::Type(name, body) => {
            change(Namespace::Type, &mut name.name);
            match body {
                TypeBody::Subtype(base) => change(Namespace::Type, &mut base.name),
                TypeBody::Union(members) => {
                    members.iter_mut().for_each(|member| change(Namespace::Type, &mut member.name))
                }
                TypeBody::Record(own) => fields.extend(own),
                TypeBody::Branches(branches) => {
                    for (branch, own) in branches {
                        change(Namespace::Branch, &mut branch.name);
                        fields.extend(own);
                    }
                }
            }
        }
        _ => statement.walk_mut(&mut |node| match node {
            Node::Atom(atom) => change(Namespace::Relation, &mut atom.relation.name),
            Node::Expression(expression) => match &mut expression.form {
                Form::Cast(_, to) => change(Namespace::Type, &mut to.name),
                Form::Record(Some(branch), _) => change(Namespace::Branch, branch),
                _ => {}
            },
        }),
    }
    fields.into_iter().for_each(|field| change(Namespace::Type, &mut field.of.name));
}
