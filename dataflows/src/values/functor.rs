//! The built-in functions and tests. They look at the kinds of their operands, so one plan serves every column type.

use serde::{Deserialize, Serialize};

use super::Value;

/// Why an operation has no result.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fault {
    /// The derivation yields nothing and draws a warning. The text reads like "division by zero".
    Undefined(String),
    /// A stated limit was passed, and the batch is rejected. The text reads like "it makes a string over 16 MiB".
    Limit(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Functor {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Negate,
    BitAnd,
    BitOr,
    BitXor,
    BitNot,
    ShiftLeft,
    ShiftRight,
    ShiftRightUnsigned,
    And,
    Or,
    Xor,
    Not,
    Min,
    Max,
    Cat,
    Strlen,
    Substr,
    ToNumber,
    ToUnsigned,
    ToFloat,
    ToString,
    /// `as` to a numeric type: the same 64 bits, read as that type.
    AsNumber,
    AsUnsigned,
    AsFloat,
}

impl Functor {
    /// How a program writes it, such as `+`, `band` or `strlen`.
    pub fn spelling(self) -> &'static str {
        todo!()
    }

    /// Whether it can be undefined on operands of the right types.
    pub fn is_partial(self) -> bool {
        matches!(
            self,
            Functor::Divide | Functor::Remainder | Functor::ToNumber | Functor::ToUnsigned | Functor::ToFloat
        )
    }

    pub fn apply(self, arguments: &[Value]) -> Result<Value, Fault> {
        todo!("{arguments:?}")
    }

    /// What [`Functor::apply`] gives on two numbers, or `None` to ask it.
    #[inline]
    pub fn on_numbers(self, a: i64, b: i64) -> Option<i64> {
        todo!("{a} {b}")
    }
}

/// `a > b` is written as `b < a`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Comparison {
    /// The same value, exactly as a join matches.
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Match,
    NotMatch,
    Contains,
    NotContains,
}

impl Comparison {
    /// How a program writes it, such as `<=` or `!match`.
    pub fn spelling(self) -> &'static str {
        todo!()
    }

    pub fn holds(self, a: &Value, b: &Value) -> Result<bool, Fault> {
        todo!("{a} {b}")
    }
}

/// The values of `range(from, to)` or `range(from, to, step)`. More than `most` of them is a [`Fault::Limit`], at once.
pub fn range(arguments: &[Value], most: u64) -> Result<impl Iterator<Item = Value> + use<>, Fault> {
    let _ = (arguments, most);
    Ok(std::iter::empty())
}
