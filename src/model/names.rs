//! Which names a program can write, and the roles of the relations that tidelog makes up.
//!
//! A made-up name holds a `#`, which no program can write, and starts with the name of the relation that it serves.

use super::ir::Name;

/// The purpose that a made-up relation serves for the user's relation `r`. The front end and proofs make up such
/// relations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The base facts of `r`, where they must be told from derived ones.
    Given,
    /// The facts of `r` before a choice or subsumption selects among them.
    All,
    /// The facts of `r` that a subsumptive clause removes.
    Dominated,
    /// The pairs of which an `eqrel` is the closure.
    Link,
    /// The single steps of a transitive closure.
    Step,
    /// The matches of one rule, with their numbers from `autoinc`. Each rule has its own.
    Numbered,
}

impl Role {
    const EVERY: [Role; 6] = [Role::Given, Role::All, Role::Dominated, Role::Link, Role::Step, Role::Numbered];

    fn word(self) -> &'static str {
        match self {
            Role::Given => "given",
            Role::All => "all",
            Role::Dominated => "dominated",
            Role::Link => "link",
            Role::Step => "step",
            Role::Numbered => "number",
        }
    }

    /// The name of the relation that has this role for `relation`.
    pub fn name_for(self, relation: &str) -> Name {
        format!("{relation}#{}", self.word()).into()
    }

    /// The name of one of many relations with the role [`Role::Numbered`].
    pub fn numbered(relation: &str, rule: u64) -> Name {
        format!("{}#{rule:x}", Role::Numbered.name_for(relation)).into()
    }

    /// The role for which `name` was made, if any.
    pub fn of(name: &str) -> Option<Role> {
        if name.split('#').skip(1).any(|word| word == Role::Numbered.word()) {
            return Some(Role::Numbered);
        }
        let (_, last) = name.rsplit_once('#')?;
        Role::EVERY.into_iter().find(|role| role.word() == last)
    }
}

pub fn is_made_up(name: &str) -> bool {
    name.contains('#')
}

/// The name of the user's relation that a made-up one serves: `same` for `same#link`. Other names are returned as they
/// are.
pub fn user_name(relation: &str) -> &str {
    relation.split_once('#').map_or(relation, |(user, _)| user)
}

pub fn is_word_start(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

pub fn is_word_part(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '?' | '\u{300}'..='\u{36F}')
}

/// Whether a batch could spell `name` as a relation.
pub fn is_relation_name(name: &str) -> bool {
    let is_word =
        |part: &str| part.starts_with(|first| is_word_start(first) || first == '?') && part.chars().all(is_word_part);
    name.split('.').all(is_word)
}
