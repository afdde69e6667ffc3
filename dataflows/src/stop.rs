//! Why an epoch is given up.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The budget or limit that a rule passed. Each number is the most that was allowed.
///
/// `Display` writes the rest of a sentence that starts with "a rule was stopped: ".
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stop {
    Rounds(u64),
    Facts(u64),
    /// The differential interpreter stores substitutions, and counts them with the facts.
    FactsAndSubstitutions(u64),
    BytesOfValues(u64),
    LongRange(u64),
    /// A limit that no option raises. The text reads like "it makes a string over 16 MiB".
    FixedLimit(String),
}

/// One of the two budgets that options set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passed {
    MaxRounds,
    MaxFacts,
}

impl Stop {
    /// The budget that would have to be raised, if any would help.
    pub fn passed(&self) -> Option<Passed> {
        match self {
            Stop::Rounds(_) => Some(Passed::MaxRounds),
            Stop::Facts(_) | Stop::FactsAndSubstitutions(_) | Stop::BytesOfValues(_) | Stop::LongRange(_) => {
                Some(Passed::MaxFacts)
            }
            Stop::FixedLimit(_) => None,
        }
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Stop::Rounds(most) => write!(f, "it still derives new facts after {most} rounds"),
            Stop::Facts(most) => write!(f, "this batch derives more than {most} facts"),
            Stop::FactsAndSubstitutions(most) => write!(f, "with its substitutions, {}", Stop::Facts(*most)),
            Stop::BytesOfValues(most) => write!(f, "this batch makes more than {most} bytes of new values"),
            Stop::LongRange(most) => write!(f, "its range has more than {most} values"),
            Stop::FixedLimit(why) => f.write_str(why),
        }
    }
}
