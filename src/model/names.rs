//! Names, the roles of the relations that tidelog makes up, and which names a program can write.
//!
//! A made-up name holds a `#`, which no program can write, and starts with the name of the relation that it serves.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

/// The name of a relation, a variable or a branch. It compares and hashes as its text.
#[derive(Clone, Default)]
pub struct Name {
    text: Arc<str>,
    role: Option<Role>,
}

impl Name {
    /// The role for which this relation was made up, if it has one.
    pub fn role(&self) -> Option<Role> {
        self.role
    }

    pub fn text(&self) -> Arc<str> {
        self.text.clone()
    }
}

impl<T: Into<Arc<str>>> From<T> for Name {
    fn from(text: T) -> Name {
        Name { text: text.into(), role: None }
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.text
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        self
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Name) -> bool {
        self.text == other.text
    }
}

impl Eq for Name {}

impl Ord for Name {
    fn cmp(&self, other: &Name) -> Ordering {
        self.text.cmp(&other.text)
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Name) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.text)
    }
}

/// The purpose that a made-up relation serves for the user's relation `r`. The front end and proofs make up such
/// relations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The base facts of `r`, where they must be told from derived ones.
    Given,
    /// The facts of `r` before a choice or subsumption selects among them.
    All,
    /// The facts of `triple` that rules reason with, before the pairs of small classes are added.
    Core,
    /// The facts of `r` that a subsumptive clause removes.
    Dominated,
    /// The pairs of which an `eqrel` is the closure.
    Link,
    /// The single steps of a transitive closure.
    Step,
    /// The matches of one rule, with their numbers from `autoinc`. Each rule has its own.
    Numbered,
    /// Each member of an equivalence relation, with the label of its class.
    Class,
    /// The labels that reach each member within a recursion, and those of them that were its least in some round.
    Offer,
    Held,
    /// Each class with its number of members.
    Size,
    /// One fact, with the number of pairs in an equivalence relation.
    Pairs,
    /// A part of the body of a rule for `r`, reduced to the classes of one of its variables.
    ByClass,
    /// The members of groups whose members are all equivalent, with their labels, and the least label of each group.
    Labelled,
    Least,
}

impl Role {
    fn word(self) -> &'static str {
        match self {
            Role::Given => "given",
            Role::All => "all",
            Role::Core => "core",
            Role::Labelled => "labelled",
            Role::Least => "least",
            Role::Dominated => "dominated",
            Role::Link => "link",
            Role::Step => "step",
            Role::Numbered => "number",
            Role::Class => "class",
            Role::Offer => "offer",
            Role::Held => "held",
            Role::Size => "size",
            Role::Pairs => "pairs",
            Role::ByClass => "by_class",
        }
    }

    /// The name of the relation that has this role for `relation`.
    pub fn name_for(self, relation: &str) -> Name {
        Name { text: format!("{relation}#{}", self.word()).into(), role: Some(self) }
    }

    /// The name of one of several relations that have this role for `relation`, which `mark` tells apart.
    pub fn marked_name_for(self, relation: &str, mark: u64) -> Name {
        Name { text: format!("{relation}#{}#{mark:x}", self.word()).into(), role: Some(self) }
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
