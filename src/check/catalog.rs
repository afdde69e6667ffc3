//! Declarations with their names resolved: which values each type holds, and the type of each column and field.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tidelog_dataflows::values::{Kind, Signature, UserFunctor};

use super::declarations::{Declarations, Declared};
use super::fault;
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::{Functor, Name};
use crate::model::schema::{Column, Compound, Type};
use crate::model::suggest::Suggest;
use crate::syntax::MAX_NESTING;
use crate::syntax::tree::{Field, FunctorDeclaration, Mention, Qualifier, Statement, TypeBody};

const PRIMITIVES: [(&str, Type); 4] =
    [("number", Type::Number), ("unsigned", Type::Unsigned), ("float", Type::Float), ("symbol", Type::Symbol)];

/// A type's line of descent, from a primitive or compound type down through subtypes.
pub type Lineage = Arc<[Name]>;

/// The values that a type holds. Subtypes form a tree, and a union is a set of nodes of that tree.
#[derive(Debug)]
pub struct Domain {
    pub name: Name,
    pub kind: Type,
    pub members: Vec<Lineage>,
}

/// A column or field.
#[derive(Clone, Debug)]
pub struct Slot {
    pub name: Name,
    pub domain: Arc<Domain>,
}

#[derive(Debug)]
pub struct Relation {
    pub name: Mention,
    pub slots: Vec<Slot>,
    qualifiers: Vec<Qualifier>,
    /// The columns of each choice domain.
    pub choices: BTreeSet<Vec<usize>>,
}

/// A functor that the program declares.
#[derive(Clone, Debug)]
pub struct Callable {
    pub name: Mention,
    pub parameters: Vec<Arc<Domain>>,
    pub result: Arc<Domain>,
    pub functor: Functor,
}

#[derive(Clone, Debug)]
pub struct Branch {
    pub of: Name,
    pub slots: Vec<Slot>,
}

#[derive(Clone, Debug)]
pub struct Catalog {
    types: FxHashMap<Name, Arc<Domain>>,
    pub records: FxHashMap<Name, Vec<Slot>>,
    pub branches: FxHashMap<Name, Branch>,
    pub relations: FxHashMap<Name, Arc<Relation>>,
    functors: FxHashMap<Name, Callable>,
    pub compounds: Arc<BTreeMap<Name, Compound>>,
    /// Whether there are subtypes, and no pragma turns their checking off.
    pub checks_subtypes: bool,
}

impl Default for Catalog {
    fn default() -> Catalog {
        let primitive = |(name, kind): (&str, Type)| (Name::from(name), root(&name.into(), kind));
        Catalog {
            types: PRIMITIVES.into_iter().map(primitive).collect(),
            records: FxHashMap::default(),
            branches: FxHashMap::default(),
            relations: FxHashMap::default(),
            functors: FxHashMap::default(),
            compounds: Arc::default(),
            checks_subtypes: false,
        }
    }
}

fn root(name: &Name, kind: Type) -> Arc<Domain> {
    Arc::new(Domain { name: name.clone(), kind, members: vec![Arc::new([name.clone()])] })
}

fn passed_as(kind: &Type) -> Kind {
    match kind {
        Type::Number => Kind::Number,
        Type::Unsigned => Kind::Unsigned,
        Type::Float => Kind::Float,
        Type::Symbol => Kind::Symbol,
        Type::Compound(_) => Kind::Record,
        Type::Any => unreachable!("no declared type holds any value"),
    }
}

pub fn columns(slots: &[Slot]) -> Vec<Column> {
    slots.iter().map(|slot| Column { name: slot.name.clone(), kind: slot.domain.kind.clone() }).collect()
}

/// A type as a message names it, such as "a number".
pub fn describe(kind: &Type) -> String {
    match kind {
        Type::Any => "a value of any type".into(),
        Type::Number => "a number".into(),
        Type::Unsigned => "an unsigned".into(),
        Type::Float => "a float".into(),
        Type::Symbol => "a symbol".into(),
        Type::Compound(name) => format!("a value of type `{name}`"),
    }
}

impl Catalog {
    pub fn new(declarations: &Declarations) -> Result<Catalog, Error> {
        let mut catalog = Catalog::default();
        let types = declarations.types.values().filter_map(|statement| match &**statement {
            Statement::Type(name, body) => Some((name, body)),
            _ => None,
        });
        for (name, _) in types.clone() {
            if PRIMITIVES.iter().any(|(primitive, _)| **primitive == *name.name) {
                return Err(fault(&name.place, format!("the type `{name}` is built in, and cannot be declared")));
            }
            catalog.resolve(name, &declarations.types, &mut Vec::new())?;
        }
        for (name, body) in types {
            catalog.add_compound(name, body)?;
        }
        catalog.checks_subtypes &= !declarations.is_legacy();
        for statement in declarations.functors.values() {
            if let Statement::Functor(functor) = &**statement {
                catalog.add_functor(functor)?;
            }
        }
        catalog.with_relations(declarations, declarations.relations.keys())
    }

    /// Updates the relations in `names` from `declarations`. No other declaration may have changed since the catalog
    /// was made.
    pub fn with_relations<'a>(
        mut self,
        declarations: &Declarations,
        names: impl Iterator<Item = &'a Name>,
    ) -> Result<Catalog, Error> {
        for name in names {
            let Some(Statement::Relation { name, columns, qualifiers, choices }) =
                declarations.relations.get(name).map(|statement| &**statement)
            else {
                self.relations.remove(name);
                continue;
            };
            let slots = self.slots(columns)?;
            let pairs = matches!(&slots[..], [a, b] if a.domain.kind == b.domain.kind);
            if qualifiers.contains(&Qualifier::Eqrel) && !pairs {
                return Err(fault(&name.place, format!("`{name}` is an `eqrel`, so it needs two columns of one type")));
            }
            // A choice domain of all columns excludes nothing. As in Soufflé, neither does a domain of an `eqrel`.
            let excludes = |domain: &&Vec<usize>| domain.len() < slots.len() && !qualifiers.contains(&Qualifier::Eqrel);
            let choices = choices.iter().filter(excludes).cloned().collect();
            let relation = Relation { name: name.clone(), slots, qualifiers: qualifiers.clone(), choices };
            self.relations.insert(name.name.clone(), Arc::new(relation));
        }
        Ok(self)
    }

    pub fn has(&self, relation: &str, qualifier: Qualifier) -> bool {
        self.relations.get(relation).is_some_and(|relation| relation.qualifiers.contains(&qualifier))
    }

    /// Whether the declaration of `relation` asks for its rules to be put in the place of its atoms.
    pub fn is_inline(&self, relation: &str) -> bool {
        let overruled = || self.has(relation, Qualifier::NoInline) || self.has(relation, Qualifier::Eqrel);
        self.has(relation, Qualifier::Inline) && !overruled()
    }

    /// Whether the declaration of `relation` asks for more rules than those that are written, as `eqrel` and choice
    /// domains do.
    pub fn needs_plumbing(&self, relation: &str) -> bool {
        self.has(relation, Qualifier::Eqrel)
            || self.relations.get(relation).is_some_and(|relation| !relation.choices.is_empty())
    }

    pub fn slots_of(&self, relation: &str) -> Option<&[Slot]> {
        self.relations.get(relation).map(|relation| &*relation.slots)
    }

    pub fn domain(&self, name: &Mention) -> Result<&Arc<Domain>, Error> {
        self.types.get(&name.name).ok_or_else(|| unknown_type(name, self.types.keys()))
    }

    pub fn functor(&self, name: &Mention) -> Result<&Callable, Error> {
        self.functors.get(&name.name).ok_or_else(|| {
            let error = fault(&name.place, format!("the functor `{name}` is not declared"));
            let error = error.suggest(&name.name, self.functors.keys().map(|name| &**name));
            error.note(format!("declare it with its types, as in `.functor {name}(x: number): symbol`"))
        })
    }

    fn add_functor(&mut self, declared: &FunctorDeclaration) -> Result<(), Error> {
        let FunctorDeclaration { name, parameters, result, stateful } = declared;
        let parameters = parameters.iter().map(|of| self.domain(of).cloned()).collect::<Result<Vec<_>, _>>()?;
        let result = self.domain(result)?.clone();
        let functor = Functor::User(UserFunctor::new(Signature {
            name: name.to_string(),
            parameters: parameters.iter().map(|domain| passed_as(&domain.kind)).collect(),
            result: passed_as(&result.kind),
            stateful: *stateful,
        }));
        self.functors.insert(name.name.clone(), Callable { name: name.clone(), parameters, result, functor });
        Ok(())
    }

    fn slots(&self, fields: &[Field]) -> Result<Vec<Slot>, Error> {
        fields
            .iter()
            .map(|field| Ok(Slot { name: field.name.clone(), domain: self.domain(&field.of)?.clone() }))
            .collect()
    }

    /// Returns the domain of the type `name`, and adds it to the catalog if it is new. `open` holds the types that are
    /// being resolved and whose definitions lead here.
    fn resolve(&mut self, name: &Mention, declared: &Declared, open: &mut Vec<Name>) -> Result<Arc<Domain>, Error> {
        if let Some(domain) = self.types.get(&name.name) {
            return Ok(domain.clone());
        }
        let Some(Statement::Type(_, body)) = declared.get(&name.name).map(|statement| &**statement) else {
            return Err(unknown_type(name, self.types.keys().chain(declared.keys())));
        };
        if open.contains(&name.name) {
            return Err(fault(&name.place, format!("the type `{name}` is defined in terms of itself")));
        }
        let too_deep =
            || Error::new(ErrorKind::Limit, format!("types nest more than {MAX_NESTING} deep")).at(&name.place, "");
        if open.len() >= MAX_NESTING {
            return Err(too_deep());
        }
        open.push(name.name.clone());
        let domain = match body {
            TypeBody::Record(_) | TypeBody::Branches(_) => root(&name.name, Type::Compound(name.name.clone())),
            TypeBody::Subtype(base) => {
                let parent = self.resolve(base, declared, open)?;
                let [lineage] = &parent.members[..] else {
                    return Err(fault(&base.place, format!("`{base}` is a union, and cannot have subtypes")));
                };
                if lineage.len() > MAX_NESTING {
                    return Err(too_deep());
                }
                self.checks_subtypes = true;
                let members = vec![lineage.iter().chain([&name.name]).cloned().collect()];
                Arc::new(Domain { name: name.name.clone(), kind: parent.kind.clone(), members })
            }
            TypeBody::Union(parts) => {
                let mut union = Domain { name: name.name.clone(), kind: Type::Any, members: Vec::new() };
                for part in parts {
                    let member = self.resolve(part, declared, open)?;
                    if union.kind != Type::Any && union.kind != member.kind {
                        let (this, others) = (describe(&member.kind), describe(&union.kind));
                        let error = fault(&part.place, format!("the union `{name}` mixes {others} with {this}"));
                        return Err(error.note("an algebraic type can: `.type T = A { x: number } | B { y: symbol }`"));
                    }
                    union.kind = member.kind.clone();
                    union.members.extend(member.members.iter().cloned());
                }
                union.members.sort();
                union.members.dedup();
                Arc::new(union)
            }
        };
        open.pop();
        self.types.insert(name.name.clone(), domain.clone());
        Ok(domain)
    }

    fn add_compound(&mut self, name: &Mention, body: &TypeBody) -> Result<(), Error> {
        let compound = match body {
            TypeBody::Record(fields) => {
                let slots = self.slots(fields)?;
                let compound = Compound::Record(columns(&slots));
                self.records.insert(name.name.clone(), slots);
                compound
            }
            TypeBody::Branches(branches) => {
                let mut all = BTreeMap::new();
                for (branch, fields) in branches {
                    let slots = self.slots(fields)?;
                    all.insert(branch.name.clone(), columns(&slots));
                    if let Some(other) =
                        self.branches.insert(branch.name.clone(), Branch { of: name.name.clone(), slots })
                    {
                        return Err(fault(&branch.place, format!("`{branch}` is already a branch of `{}`", other.of)));
                    }
                }
                Compound::Branches(all)
            }
            _ => return Ok(()),
        };
        Arc::make_mut(&mut self.compounds).insert(name.name.clone(), compound);
        Ok(())
    }
}

fn unknown_type<'a>(name: &Mention, known: impl Iterator<Item = &'a Name>) -> Error {
    let error =
        fault(&name.place, format!("the type `{name}` is not declared")).suggest(&name.name, known.map(|name| &**name));
    error.note("the built-in types are number, unsigned, float and symbol")
}
