//! The rule sets that are built in, and the directive that names one.
//!
//! `.rules owl2rl` stands for a pragma and two outputs. The checker turns the pragma into the rules, so a stored program
//! holds just the pragma.

use super::batch::Batch;
use super::tree::{Mention, Statement};
use crate::model::error::{Error, ErrorKind, Place};
use crate::model::ir::Name;
use crate::model::schema::FileOptions;
use crate::model::suggest::Suggest;

pub const PRAGMA: &str = "rules";
pub const TRIPLE: &str = "triple";
pub const INCONSISTENT: &str = "inconsistent";

/// The relations that all rule sets share with the program. Their others start with the name of the set and a dot.
pub const SHARED: [&str; 2] = [TRIPLE, INCONSISTENT];

pub struct RuleSet {
    name: &'static str,
    /// What messages and proofs call its text.
    file: &'static str,
    text: &'static str,
}

static RULE_SETS: [RuleSet; 2] = [
    RuleSet { name: "rdfs", file: "<rdfs>", text: include_str!("../../data/rules/rdfs.dl") },
    RuleSet { name: "owl2rl", file: "<owl2rl>", text: include_str!("../../data/rules/owl2rl.dl") },
];

impl RuleSet {
    /// The rule set `name`. An error points to `place`.
    pub fn named(name: &str, place: &Place) -> Result<&'static RuleSet, Error> {
        RULE_SETS.iter().find(|set| set.name == name).ok_or_else(|| {
            let error = Error::new(ErrorKind::Program, format!("there is no rule set `{name}`")).at(place, "");
            error.suggest(name, RULE_SETS.iter().map(|set| set.name)).note("the rule sets are `rdfs` and `owl2rl`")
        })
    }

    pub fn parse(&self) -> Result<Batch, Error> {
        Batch::program(self.file, self.text)
    }
}

/// The statements that `.rules name` stands for.
pub(super) fn directive(Mention { name, place }: Mention) -> Result<Vec<Statement>, Error> {
    RuleSet::named(&name, &place)?;
    let mention = |name: &str| Mention { name: Name::from(name), place: place.clone() };
    let outputs = SHARED.map(|relation| Statement::Output(mention(relation), FileOptions::new()));
    Ok([Statement::Pragma(mention(PRAGMA), name)].into_iter().chain(outputs).collect())
}

/// Whether the relation of an output comes from [`directive`], which gives it the place of the rule set's name.
pub fn is_implied(output: &Mention) -> bool {
    RULE_SETS.iter().any(|set| set.name == output.place.text().trim_matches('"'))
}

pub fn is_built_in(place: &Place) -> bool {
    RULE_SETS.iter().any(|set| set.file == place.source.name)
}

/// The name of the built-in rule at `place`, which is in the annotation before it, as in `@[cax-sco]`.
pub fn name_of_rule(place: &Place) -> Option<&str> {
    let before = place.source.text[..place.span.start].trim_end().strip_suffix(']').filter(|_| is_built_in(place))?;
    Some(before.rsplit_once("@[")?.1)
}
