//! Prefixes, pragmas, components, types and relations, as they were declared.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use super::{fault, same_statement, warning};
use crate::formats;
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Name, Value};
use crate::model::suggest::Suggest;
use crate::syntax::rule_sets;
use crate::syntax::tree::{Form, Mention, Statement};
use crate::syntax::walk::{Change, Node};

const BUILT_IN_PREFIXES: [(&str, &str); 4] = [
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

const PRAGMAS: [&str; 6] =
    ["magic-transform", "magic-transform-exclude", "legacy", "query-syntax", "dynamic", rule_sets::PRAGMA];

/// Soufflé's options that change no result.
const HINT_PRAGMAS: [&str; 10] = [
    "jobs",
    "no-warn",
    "suppress-warnings",
    "disable-transformers",
    "inline-exclude",
    "RamSIPS",
    "SIPS",
    "verbose",
    "compile",
    "auto-schedule",
];

/// Soufflé's options that would change what is read or written, each with what to do instead.
const REFUSED_PRAGMAS: [(&str, &str); 7] = [
    ("fact-dir", "it counts only in a program file; name the file in full, or pass -F"),
    ("output-dir", "it counts only in a program file; pass -D"),
    ("include-dir", "it counts only in a program file; name the file in full"),
    ("macro", "use #define"),
    ("provenance", "use `tidelog why`"),
    ("libraries", "no batch can load a library; pass -l"),
    ("library-dir", "no batch can load a library; pass -L"),
];

pub type Declared = BTreeMap<Name, Arc<Statement>>;

#[derive(Clone, Debug, Default)]
pub struct Declarations {
    prefixes: BTreeMap<Name, Name>,
    pragmas: BTreeSet<(Name, Name)>,
    pub components: Declared,
    pub types: Declared,
    pub functors: Declared,
    pub relations: Declared,
    /// Each `.limitsize`, by its relation and size.
    pub limits: BTreeMap<(Name, u64), Mention>,
}

impl Declarations {
    /// Whether a pragma's list, such as `"a, b"` or `"*"`, holds `item`.
    pub fn pragma_lists(&self, pragma: &str, item: &str) -> bool {
        let lists = self.pragmas.iter().filter(|(key, _)| **key == *pragma);
        lists.flat_map(|(_, list)| list.split(',')).any(|listed| ["*", item].contains(&listed.trim()))
    }

    pub fn has_pragma(&self, pragma: &str) -> bool {
        self.pragmas.iter().any(|(key, _)| **key == *pragma)
    }

    pub fn is_legacy(&self) -> bool {
        self.pragmas.iter().any(|(key, value)| &**key == "legacy" && &**value != "false")
    }

    /// Turns each prefixed name that `walk` meets into its RDF term.
    pub fn resolve_prefixes(&self, walk: impl FnOnce(Change)) -> Result<(), Error> {
        let known = || self.prefixes.iter().map(|(prefix, iri)| (&**prefix, &**iri)).chain(BUILT_IN_PREFIXES);
        let mut result = Ok(());
        walk(&mut |node| {
            let Node::Expression(expression) = node else { return };
            let Form::Prefixed { prefix, local, lexical } = &expression.form else { return };
            match (known().find(|(name, _)| **name == **prefix), lexical) {
                (Some((_, iri)), None) => {
                    expression.form = Form::Constant(Value::Rdf(format!("<{iri}{local}>").into()))
                }
                (Some((_, iri)), Some(lexical)) => {
                    expression.form = Form::Constant(formats::literal(lexical, None, Some(&format!("{iri}{local}"))));
                }
                (None, _) if result.is_ok() => {
                    let error = fault(&expression.place, format!("the prefix `{prefix}:` is not declared"));
                    let error = error.suggest(prefix, known().map(|(name, _)| name));
                    result =
                        Err(error.note(format!("declare it before its first use: `.prefix {prefix}: <http://…>`")));
                }
                (None, _) => {}
            }
        });
        result
    }

    /// Adds or removes a declaration of any kind. `this` is copied only if it changes.
    pub fn change(
        this: &mut Arc<Self>,
        insert: bool,
        statement: Statement,
        warnings: &mut Vec<Error>,
    ) -> Result<(), Error> {
        let (what, name, table): (_, _, fn(&mut Self) -> &mut Declared) = match &statement {
            Statement::Relation { name, .. } => ("relation", name, |all| &mut all.relations),
            Statement::Type(name, _) => ("type", name, |all| &mut all.types),
            Statement::Functor(functor) => ("functor", &functor.name, |all| &mut all.functors),
            Statement::Limit(relation, size) => {
                Declarations::change_limit(this, insert, relation, *size, warnings);
                return Ok(());
            }
            Statement::Component(component) => ("component", &component.signature.component, |all| &mut all.components),
            Statement::Pragma(key, value) => return Declarations::change_pragma(this, insert, key, value, warnings),
            Statement::Prefix(prefix, iri) => {
                if insert && this.prefixes.get(prefix) != Some(iri) {
                    Arc::make_mut(this).prefixes.insert(prefix.clone(), iri.clone());
                } else if !insert && this.prefixes.contains_key(prefix) {
                    Arc::make_mut(this).prefixes.remove(prefix);
                }
                return Ok(());
            }
            _ => return Ok(()),
        };
        let present = match statement {
            Statement::Relation { .. } => &this.relations,
            Statement::Type(..) => &this.types,
            Statement::Functor(_) => &this.functors,
            _ => &this.components,
        };
        match (present.get(&name.name), insert) {
            (Some(present), true) if same_statement(present, &statement) => {}
            (Some(present), true) => {
                let error = fault(&name.place, format!("the {what} `{name}` is already declared differently"));
                return Err(match &**present {
                    Statement::Relation { name, .. } | Statement::Type(name, _) => {
                        error.at(&name.place, "declared here")
                    }
                    Statement::Functor(functor) => error.at(&functor.name.place, "declared here"),
                    _ => error,
                });
            }
            (None, true) => drop(table(Arc::make_mut(this)).insert(name.name.clone(), Arc::new(statement))),
            (Some(_), false) => drop(table(Arc::make_mut(this)).remove(&name.name)),
            (None, false) => {
                warnings.push(warning(&name.place, format!("there is no declared {what} `{name}` to retract")))
            }
        }
        Ok(())
    }

    fn change_limit(
        this: &mut Arc<Self>,
        insert: bool,
        relation: &Mention,
        size: Option<u64>,
        warnings: &mut Vec<Error>,
    ) {
        let is_meant = |limit: &(Name, u64)| limit.0 == relation.name && size.is_none_or(|size| size == limit.1);
        match (this.limits.keys().any(is_meant), insert) {
            (false, true) => {
                Arc::make_mut(this).limits.extend(size.map(|size| ((relation.name.clone(), size), relation.clone())))
            }
            (true, false) => Arc::make_mut(this).limits.retain(|limit, _| !is_meant(limit)),
            (false, false) => warnings.push(warning(&relation.place, "there is no such `.limitsize` to drop")),
            (true, true) => {}
        }
    }

    fn change_pragma(
        this: &mut Arc<Self>,
        insert: bool,
        key: &Mention,
        value: &Name,
        warnings: &mut Vec<Error>,
    ) -> Result<(), Error> {
        let pragma = (key.name.clone(), value.clone());
        if let Some((_, advice)) = REFUSED_PRAGMAS.iter().find(|(refused, _)| **refused == *key.name) {
            let error = Error::new(ErrorKind::Unsupported, format!("the pragma `{key}` is not supported"));
            return Err(error.at(&key.place, "").note(*advice));
        } else if HINT_PRAGMAS.contains(&&*key.name) {
        } else if !PRAGMAS.contains(&&*key.name) {
            let unknown = warning(&key.place, format!("the pragma `{key}` means nothing to tidelog"));
            warnings.push(unknown.suggest(&key.name, PRAGMAS));
        } else if this.pragmas.contains(&pragma) != insert {
            let pragmas = &mut Arc::make_mut(this).pragmas;
            if !pragmas.remove(&pragma) {
                pragmas.insert(pragma);
            }
        }
        Ok(())
    }

    pub fn write(&self, line: &mut dyn FnMut(&dyn Display)) {
        self.prefixes.iter().for_each(|(prefix, iri)| line(&Statement::Prefix(prefix.clone(), iri.clone())));
        for (key, value) in &self.pragmas {
            line(&format_args!(".pragma \"{key}\" {}", Value::Symbol(value.text())));
        }
        [&self.types, &self.functors, &self.components, &self.relations]
            .into_iter()
            .flat_map(Declared::values)
            .filter(|each| !super::rule_sets::is_helper(each))
            .for_each(|each| line(each));
        self.limits.iter().for_each(|((_, size), relation)| line(&Statement::Limit(relation.clone(), Some(*size))));
    }
}
