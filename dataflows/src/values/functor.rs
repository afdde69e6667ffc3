//! The built-in functions. They look at the kinds of their operands, so one plan serves every column type.

use serde::{Deserialize, Serialize};

use super::numeric::{self, Pair};
use super::{Filter, Size, UserFunctor, Value, math, ord, order, strings, terms, text, xsd};

/// Why an operation has no result.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fault {
    /// The derivation yields nothing and draws a warning. The text reads like "division by zero".
    Undefined(String),
    /// A stated limit was passed, or a user's functor broke its contract, and the batch is rejected. The text reads like
    /// "it makes a string over 16 MiB".
    Limit(String),
    /// A range has more values than this budget of facts, and the batch is rejected.
    LongRange(u64),
    /// A sum within a recursion has this member, and the batch is rejected.
    NegativeMember(String),
}

impl Fault {
    pub fn negative_member(member: &Value) -> Fault {
        Fault::NegativeMember(text::excerpt(member))
    }
}

/// Applies one of a group of functors. It returns `None` if the operands are of the wrong kinds.
type Family = fn(Functor, &[Value]) -> Result<Option<Value>, Fault>;

/// Defines [`Functor`] from a list of the functors that need nothing but their operands, each with its spelling.
macro_rules! functors {
    ($($(#[$doc:meta])* $name:ident = $spelling:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Functor {
            $($(#[$doc])* $name,)*
            /// Gives a `number` that identifies its operand, which may be any value.
            Ord,
            /// Gives a number for its operand's word. No two words have the same, and their order is as good as random.
            /// No program can write this functor.
            Label,
            /// A user's functor, written `@name`. Only a [`Dictionary`](super::Dictionary) can apply it.
            User(UserFunctor),
            /// A part of a filter, which evaluates a disjunction of tests as one expression.
            Filter(Filter),
        }

        impl Functor {
            /// The functors that need nothing but their operands.
            pub const SELF_CONTAINED: &[Functor] = &[$(Functor::$name,)*];

            /// How a program writes the functor, such as `+`, `band` or `strlen`.
            pub fn spelling(self) -> &'static str {
                match self {
                    $(Functor::$name => $spelling,)*
                    Functor::Ord => "ord",
                    Functor::Label => "label",
                    Functor::User(functor) => functor.spelling(),
                    Functor::Filter(_) => "filter",
                }
            }
        }
    };
}

functors! {
    Add = "+",
    Subtract = "-",
    Multiply = "*",
    Divide = "/",
    Remainder = "%",
    Power = "^",
    Negate = "-",
    BitAnd = "band",
    BitOr = "bor",
    BitXor = "bxor",
    BitNot = "bnot",
    ShiftLeft = "bshl",
    ShiftRight = "bshr",
    ShiftRightUnsigned = "bshru",
    And = "land",
    Or = "lor",
    Xor = "lxor",
    Not = "lnot",
    Min = "min",
    Max = "max",
    Cat = "cat",
    Strlen = "strlen",
    Substr = "substr",
    ToNumber = "to_number",
    ToUnsigned = "to_unsigned",
    ToFloat = "to_float",
    ToString = "to_string",
    /// `as` to a numeric type: the same 64 bits, read as that type.
    AsNumber = "as",
    AsUnsigned = "as",
    AsFloat = "as",
    /// Gives a number for the class of its operand. `<` never holds between values of different classes. No program can
    /// write this functor.
    OrderClass = "order_class",
    /// Like `to_number`, but undefined where that would drop a fraction. Type inference puts it in.
    ToWhole = "to_number",
    Abs = "abs",
    Sign = "sign",
    Round = "round",
    Floor = "floor",
    Ceil = "ceil",
    Sqrt = "sqrt",
    Exp = "exp",
    Log = "log",
    Log2 = "log2",
    Log10 = "log10",
    Sin = "sin",
    Cos = "cos",
    Tan = "tan",
    Atan2 = "atan2",
    Ucase = "ucase",
    Lcase = "lcase",
    Trim = "trim",
    Replace = "replace",
    RegexReplace = "regex_replace",
    Split = "split",
    SplitCount = "split_count",
    StrStarts = "strstarts",
    StrEnds = "strends",
    StrBefore = "strbefore",
    StrAfter = "strafter",
    EncodeForUri = "encode_for_uri",
    LangMatches = "lang_matches",
    Str = "str",
    Lang = "lang",
    Datatype = "datatype",
    Iri = "iri",
    Bnode = "bnode",
    StrDt = "strdt",
    StrLang = "strlang",
    ToLiteral = "to_literal",
    IsIri = "is_iri",
    IsBlank = "is_blank",
    IsLiteral = "is_literal",
    IsNumeric = "is_numeric",
    IsWellFormed = "is_well_formed",
    Canonical = "canonical",
    InDatatype = "in_datatype",
    Year = "year",
    Month = "month",
    Day = "day",
    Weekday = "weekday",
    Hours = "hours",
    Minutes = "minutes",
    Seconds = "seconds",
    Tz = "tz",
    Timezone = "timezone",
    YearsBetween = "years_between",
    MonthsBetween = "months_between",
    DaysBetween = "days_between",
    SecondsBetween = "seconds_between",
    ToDateTime = "to_datetime",
    ToDate = "to_date",
}

impl Functor {
    /// Whether the functor can be undefined on operands of the right types, as are `0 ^ -1` and a `substr` that splits
    /// a character. A user's functor counts too, since it may rely on the rest of its rule to keep bad operands away.
    pub fn is_partial(self) -> bool {
        use Functor::*;
        match self {
            Divide | Remainder | Power | Substr | ToNumber | ToUnsigned | ToFloat | ToWhole => true,
            User(_) | Filter(self::Filter::Try) => true,
            Abs | Sign | IsIri | IsBlank | IsLiteral | IsNumeric | IsWellFormed | Canonical | InDatatype => false,
            _ => self.family().is_some(),
        }
    }

    /// Whether the functor gives 1 for yes and 0 for no.
    pub fn is_test(self) -> bool {
        use Functor::*;
        matches!(self, IsIri | IsBlank | IsLiteral | IsNumeric | IsWellFormed | InDatatype)
            || matches!(self, StrStarts | StrEnds | LangMatches)
    }

    /// The function that applies this functor, if another module defines it.
    fn family(self) -> Option<Family> {
        use Functor::*;
        Some(match self {
            Abs | Sign | Round | Floor | Ceil | Sqrt | Exp | Log | Log2 | Log10 | Sin | Cos | Tan | Atan2 => {
                math::apply
            }
            Ucase | Lcase | Trim | Replace | RegexReplace | Split | SplitCount | StrStarts | StrEnds | StrBefore
            | StrAfter | EncodeForUri | LangMatches => strings::apply,
            Str | Lang | Datatype | Iri | Bnode | StrDt | StrLang | ToLiteral | IsIri | IsBlank | IsLiteral
            | IsNumeric | IsWellFormed | Canonical | InDatatype => terms::apply,
            Year | Month | Day | Weekday | Hours | Minutes | Seconds | Tz | Timezone | YearsBetween | MonthsBetween
            | DaysBetween | SecondsBetween | ToDateTime | ToDate => xsd::calendar::apply,
            _ => return None,
        })
    }

    /// Whether a call on constants may be replaced by its result before any engine sees it. An engine must see each
    /// operand of `ord`, to tell if two share a result.
    pub fn can_fold(self) -> bool {
        !matches!(self, Functor::Ord | Functor::Label | Functor::User(_))
    }

    pub fn apply(self, arguments: &[Value]) -> Result<Value, Fault> {
        use Functor::*;
        let result = match (self, arguments) {
            (User(functor), _) => return Err(Fault::Undefined(format!("`{}` is not built in", functor.spelling()))),
            (Filter(filter), _) => Some(filter.apply(arguments)?),
            (Ord, [operand]) => Some(ord::of(operand).into()),
            (Min, _) => arguments.iter().min_by(|a, b| order::total(a, b)).cloned(),
            (Max, _) => arguments.iter().max_by(|a, b| order::total(a, b)).cloned(),
            _ if let Some(apply) = self.family() => apply(self, arguments)?,
            (Add | Subtract | Multiply | Divide | Remainder | Power, [a, b]) if xsd::are_operands(a, b) => {
                xsd::compute(self, a, b)?
            }
            (Negate | ToNumber | ToUnsigned | ToFloat | ToWhole, [Value::Rdf(spelling)])
                if let Some(typed) = xsd::read(spelling) =>
            {
                xsd::convert(self, typed, &arguments[0])?
            }
            (Cat, _) | (Add, [Value::Symbol(_) | Value::Rdf(_), _]) => text::concatenate(arguments)?,
            (Substr, [whole, start, length]) => text::substring(whole, start, length)?,
            (OrderClass, [operand]) => Some(Value::Number(Size::of(operand).class().into())),
            (_, [operand]) => self.unary(operand)?,
            (_, [a, b]) => self.binary(a, b)?,
            _ => None,
        };
        result.ok_or_else(|| misapplied(self.spelling(), arguments))
    }

    /// A shortcut for [`Functor::apply`] on two numbers. `None` means that the caller must use `apply`.
    #[inline]
    pub fn on_numbers(self, a: i64, b: i64) -> Option<i64> {
        Some(match self {
            Functor::Add => a.wrapping_add(b),
            Functor::Subtract => a.wrapping_sub(b),
            Functor::Multiply => a.wrapping_mul(b),
            Functor::Divide if b != 0 => a.wrapping_div(b),
            Functor::Remainder if b != 0 => a.wrapping_rem(b),
            Functor::Power if b >= 0 || a.unsigned_abs() == 1 => power(a as u64, b.unsigned_abs()) as i64,
            Functor::Power if a != 0 => 0,
            Functor::BitAnd => a & b,
            Functor::BitOr => a | b,
            Functor::BitXor => a ^ b,
            Functor::ShiftLeft => a.wrapping_shl(b as u32),
            Functor::ShiftRight => a.wrapping_shr(b as u32),
            Functor::ShiftRightUnsigned => (a as u64).wrapping_shr(b as u32) as i64,
            Functor::And => i64::from(a != 0 && b != 0),
            Functor::Or => i64::from(a != 0 || b != 0),
            Functor::Xor => i64::from((a != 0) != (b != 0)),
            Functor::Min => a.min(b),
            Functor::Max => a.max(b),
            _ => return None,
        })
    }

    #[inline]
    pub(super) fn on_unsigneds(self, a: u64, b: u64) -> Option<u64> {
        match self {
            Functor::Divide => a.checked_div(b),
            Functor::Remainder => a.checked_rem(b),
            Functor::Power => Some(power(a, b)),
            Functor::ShiftRight => Some(a.wrapping_shr(b as u32)),
            Functor::Min => Some(a.min(b)),
            Functor::Max => Some(a.max(b)),
            _ => self.on_numbers(a as i64, b as i64).map(|bits| bits as u64),
        }
    }

    pub(super) fn on_floats(self, a: f64, b: f64) -> Option<f64> {
        Some(match self {
            Functor::Add => a + b,
            Functor::Subtract => a - b,
            Functor::Multiply => a * b,
            Functor::Divide => a / b,
            Functor::Remainder => a % b,
            Functor::Power => a.powf(b),
            _ => return None,
        })
    }

    /// Applies an arithmetic or logical functor to two operands. Returns `None` if they are of the wrong kinds.
    fn binary(self, a: &Value, b: &Value) -> Result<Option<Value>, Fault> {
        let result = match numeric::promote(a, b) {
            Some(Pair::Numbers(a, b)) => self.on_numbers(a, b).map(Value::Number),
            Some(Pair::Unsigneds(a, b)) => self.on_unsigneds(a, b).map(Value::Unsigned),
            Some(Pair::Floats(a, b)) => self.on_floats(a, b).map(Value::from),
            None => return Ok(None),
        };
        if result.is_none() && matches!(self, Functor::Divide | Functor::Remainder | Functor::Power) {
            return Err(Fault::Undefined("division by zero".into()));
        }
        Ok(result)
    }

    /// Applies the functor to one operand. Returns `None` if that is of the wrong kind.
    fn unary(self, operand: &Value) -> Result<Option<Value>, Fault> {
        use Value::{Float, Number, Rdf, Symbol, Unsigned};
        let unfit = || Fault::Undefined(format!("`{}` cannot convert {}", self.spelling(), text::excerpt(operand)));
        let integer = || match operand {
            Float(float) => float.is_finite().then_some(*float as i128),
            _ => text::leading_integer(operand),
        };
        let bits = match *operand {
            Number(number) => Some(number as u64),
            Unsigned(number) => Some(number),
            Float(float) => Some(super::value::canonical(float).to_bits()),
            _ => None,
        };
        Ok(Some(match (self, operand) {
            (Functor::Negate, Number(number)) => Number(number.wrapping_neg()),
            (Functor::Negate, Unsigned(number)) => Unsigned(number.wrapping_neg()),
            (Functor::Negate, Float(float)) => Value::from(-float),
            (Functor::BitNot, Number(number)) => Number(!number),
            (Functor::BitNot, Unsigned(number)) => Unsigned(!number),
            (Functor::Not, Number(number)) => Number((*number == 0).into()),
            (Functor::Not, Unsigned(number)) => Unsigned((*number == 0).into()),
            (Functor::Strlen, Symbol(text) | Rdf(text)) => Number(text.len() as i64),
            (Functor::ToNumber, Number(_) | Unsigned(_)) | (Functor::AsNumber, _) => {
                return Ok(bits.map(|bits| Number(bits as i64)));
            }
            (Functor::ToUnsigned, Number(_) | Unsigned(_)) | (Functor::AsUnsigned, _) => return Ok(bits.map(Unsigned)),
            (Functor::AsFloat, _) => return Ok(bits.map(|bits| f64::from_bits(bits).into())),
            (Functor::ToNumber, _) => Number(integer().and_then(|wide| wide.try_into().ok()).ok_or_else(unfit)?),
            (Functor::ToUnsigned, _) => Unsigned(integer().and_then(|wide| wide.try_into().ok()).ok_or_else(unfit)?),
            (Functor::ToFloat, _) => {
                numeric::float(operand).or_else(|| text::leading_float(operand)).ok_or_else(unfit)?.into()
            }
            (Functor::ToWhole, Number(_) | Unsigned(_)) => return Functor::ToNumber.unary(operand),
            (Functor::ToWhole, Float(float)) if float.fract() == 0.0 => return Functor::ToNumber.unary(operand),
            (Functor::ToWhole, _) => return Err(not_whole(operand)),
            (Functor::ToString, _) => text::to_symbol(operand)?,
            _ => return Ok(None),
        }))
    }
}

fn power(mut base: u64, mut exponent: u64) -> u64 {
    let mut result: u64 = 1;
    while exponent > 0 {
        if exponent & 1 == 1 {
            result = result.wrapping_mul(base);
        }
        base = base.wrapping_mul(base);
        exponent >>= 1;
    }
    result
}

pub(super) fn not_whole(value: &Value) -> Fault {
    Fault::Undefined(format!("a whole number is needed, but there is {}", text::excerpt(value)))
}

/// The fault of an operation on operands of the wrong kinds.
pub(super) fn misapplied(spelling: &str, operands: &[Value]) -> Fault {
    let operands: Vec<String> = operands.iter().map(text::excerpt).collect();
    Fault::Undefined(format!("`{spelling}` does not apply to {}", operands.join(" and ")))
}

#[cfg(test)]
mod tests {
    use super::Functor::*;
    use super::*;
    use Value::Unsigned;

    macro_rules! call {
        ($functor:expr, $($argument:expr),*) => { $functor.apply(&[$(Value::from($argument)),*]) };
    }

    #[track_caller]
    fn gives(result: Result<Value, Fault>, expected: impl Into<Value>) {
        assert_eq!(result, Ok(expected.into()));
    }

    #[track_caller]
    fn undefined(result: Result<Value, Fault>) {
        assert!(matches!(result, Err(Fault::Undefined(_))), "{result:?}");
    }

    #[test]
    fn integers_wrap_and_round_toward_zero() {
        gives(call!(Add, i64::MAX, 1), i64::MIN);
        gives(call!(Divide, i64::MIN, -1), i64::MIN);
        gives(call!(Remainder, i64::MIN, -1), 0);
        gives(call!(Negate, i64::MIN), i64::MIN);
        gives(call!(Divide, -7, 2), -3);
        gives(call!(Remainder, -7, 2), -1);
        gives(call!(Divide, Unsigned(u64::MAX), Unsigned(2)), Unsigned(u64::MAX / 2));
        undefined(call!(Divide, 1, 0));
        undefined(call!(Remainder, Unsigned(1), Unsigned(0)));
        gives(call!(Divide, 1.0, 0.0), f64::INFINITY);
    }

    #[test]
    fn powers_are_exact() {
        gives(call!(Power, 3, 39), 4_052_555_153_018_976_267_i64);
        gives(call!(Power, 2, i64::MAX), 0);
        gives(call!(Power, 2, -3), 0);
        gives(call!(Power, -1, -3), -1);
        undefined(call!(Power, 0, -1));
    }

    #[test]
    fn shifts_count_modulo_the_width() {
        gives(call!(ShiftLeft, 1, 65), 2);
        gives(call!(ShiftRight, -8, 1), -4);
        gives(call!(ShiftRightUnsigned, -1, 63), 1);
        gives(call!(ShiftRight, Unsigned(u64::MAX), Unsigned(63)), Unsigned(1));
        gives(call!(Xor, 2, 4), 0);
    }

    #[test]
    fn mixed_kinds_are_promoted_or_undefined() {
        gives(call!(Add, 1, 0.5), 1.5);
        gives(call!(Add, Unsigned(1), 2), Unsigned(3));
        gives(call!(Add, Unsigned(1), -2), -1);
        gives(call!(Min, 3, 2.5, Unsigned(7)), 2.5);
        gives(call!(Max, "ab", "b"), "b");
        undefined(call!(Add, "a", 1));
        undefined(call!(BitAnd, 1.0, 1));
        undefined(call!(Strlen, 5));
    }

    #[test]
    fn strings_count_bytes() {
        gives(call!(Add, "a", "b"), "ab");
        gives(call!(Cat, "a", Value::Rdf("<b>".into()), "c"), "a<b>c");
        gives(call!(Strlen, "añb"), 4);
        gives(call!(Substr, "añb", 1, 2), "ñ");
        gives(call!(Substr, "abc", 1, -1), "bc");
        gives(call!(Substr, "abc", 1, i64::MAX), "bc");
        gives(call!(Substr, "abc", 4, 1), "");
        gives(call!(Substr, "abc", -1, 1), "");
        undefined(call!(Substr, "añb", 2, 1));
        let half = "x".repeat(8 << 20);
        assert!(call!(Cat, &*half, &*half).is_ok());
        assert!(matches!(call!(Cat, &*half, &*half, "x"), Err(Fault::Limit(_))));
    }

    #[test]
    fn conversions_read_a_leading_number() {
        gives(call!(ToNumber, " -12 apples"), -12);
        gives(call!(ToNumber, "-0x1F"), -31);
        gives(call!(ToNumber, "0b101"), 5);
        gives(call!(ToNumber, "0xygen"), 0);
        gives(call!(ToNumber, "010"), 10);
        gives(call!(ToNumber, Value::Rdf("\"5\"^^<http://x/int>".into())), 5);
        gives(call!(ToNumber, -2.9), -2);
        gives(call!(ToUnsigned, -1), Unsigned(u64::MAX));
        gives(call!(ToFloat, "-1.5e2x"), -150.0);
        gives(call!(ToFloat, "2e"), 2.0);
        gives(call!(ToFloat, "-inf"), f64::NEG_INFINITY);
        gives(call!(ToFloat, "nan"), f64::NAN);
        gives(call!(ToString, 0.5), "0.500000");
        gives(call!(AsNumber, 1.0), 1.0_f64.to_bits() as i64);
        undefined(call!(ToNumber, "word"));
        undefined(call!(ToNumber, "9223372036854775808"));
        undefined(call!(ToNumber, f64::NAN));
        undefined(call!(ToUnsigned, "-1"));
        undefined(call!(ToFloat, "1e999"));
        undefined(call!(ToFloat, "information"));
    }
}
