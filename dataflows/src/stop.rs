//! Why an epoch is given up.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::values::Fault;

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
    /// A cycle improves a least or greatest value for ever. `key` lists the columns of a key on it, if one is known.
    Cycle {
        is_greatest: bool,
        key: Option<String>,
    },
    /// A sum within a recursion has this member, which could make it shrink.
    NegativeMember(String),
    Memory(u64),
    AddressSpace(u64),
    Timeout(Duration),
    Cancelled,
}

/// One of the budgets that options set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passed {
    MaxRounds,
    MaxFacts,
    MaxMemory,
    Timeout,
}

impl Stop {
    /// The stop that `fault` causes, or else the reason for the warning that it draws.
    pub fn of(fault: Fault) -> Result<Stop, String> {
        match fault {
            Fault::Undefined(reason) => Err(reason),
            Fault::Limit(why) => Ok(Stop::FixedLimit(why)),
            Fault::LongRange(most) => Ok(Stop::LongRange(most)),
            Fault::NegativeMember(member) => Ok(Stop::NegativeMember(member)),
        }
    }

    /// The budget that would have to be raised, if any would help.
    pub fn passed(&self) -> Option<Passed> {
        match self {
            Stop::Rounds(_) => Some(Passed::MaxRounds),
            Stop::Facts(_) | Stop::FactsAndSubstitutions(_) | Stop::BytesOfValues(_) | Stop::LongRange(_) => {
                Some(Passed::MaxFacts)
            }
            Stop::Memory(_) | Stop::AddressSpace(_) => Some(Passed::MaxMemory),
            Stop::Timeout(_) => Some(Passed::Timeout),
            Stop::FixedLimit(_) | Stop::Cycle { .. } | Stop::NegativeMember(_) | Stop::Cancelled => None,
        }
    }

    /// Whether the [`Guard`](crate::guard::Guard) caused the stop, and so would stop other rules in their place too.
    pub fn is_from_guard(&self) -> bool {
        matches!(self, Stop::Memory(_) | Stop::AddressSpace(_) | Stop::Timeout(_) | Stop::Cancelled)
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
            Stop::Cycle { is_greatest, key } => {
                let (sign, verb) = if *is_greatest { ("positive", "raises") } else { ("negative", "lowers") };
                let through = key.as_ref().map(|key| format!(" through the key ({key})")).unwrap_or_default();
                write!(f, "a {sign} cycle{through} {verb} its values without end")
            }
            Stop::NegativeMember(member) => {
                write!(f, "a sum within a recursion needs members of 0 or more, but it has the member {member}")
            }
            Stop::Memory(most) => {
                write!(f, "it would need more than the {} MiB of memory that are allowed", most >> 20)
            }
            Stop::AddressSpace(most) => {
                write!(f, "it would need more than the {} MiB of address space that are allowed", most >> 20)
            }
            Stop::Timeout(most) => write!(f, "it did not finish within {} s", most.as_secs_f64()),
            Stop::Cancelled => f.write_str("it was cancelled"),
        }
    }
}
