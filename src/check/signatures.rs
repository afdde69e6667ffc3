//! The types of the built-in functors.

use super::unify::{ANY, FLOAT, INTEGER, Kinds, NUMBER, NUMERIC, SCALAR, SYMBOL, UNSIGNED};
use crate::model::ir::Functor;

/// The kinds of a functor's result and of its operands. The last entry of the list holds for all further operands. If
/// the list is empty, the operands have the type of the result.
pub fn signature(functor: Functor) -> (Kinds, &'static [Kinds]) {
    use Functor::*;
    match functor {
        Add | Min | Max => (SCALAR, &[]),
        Subtract | Multiply | Divide | Power => (NUMERIC, &[]),
        Negate => (NUMBER | FLOAT, &[]),
        Remainder | BitAnd | BitOr | BitXor | BitNot | ShiftLeft | ShiftRight | ShiftRightUnsigned => (INTEGER, &[]),
        And | Or | Xor | Not => (INTEGER, &[]),
        Cat => (SYMBOL, &[SYMBOL]),
        Strlen => (NUMBER, &[SYMBOL]),
        Substr => (SYMBOL, &[SYMBOL, NUMBER]),
        ToNumber | AsNumber => (NUMBER, &[SCALAR]),
        ToUnsigned | AsUnsigned => (UNSIGNED, &[SCALAR]),
        ToFloat | AsFloat => (FLOAT, &[SCALAR]),
        Filter(_) => (NUMBER, &[]),
        Ord => (NUMBER, &[ANY]),
        OrderClass | ToWhole | Functor::Label | User(_) => unreachable!("the parser makes no such call"),
        ToString | Str | Lang | Datatype | ToLiteral | Canonical | StrDt | ToDateTime | ToDate => (SYMBOL, &[SCALAR]),
        Abs | Sign | Round | Floor | Ceil => (NUMERIC, &[]),
        Sqrt | Exp | Log | Log2 | Log10 | Sin | Cos | Tan | Atan2 => (FLOAT, &[NUMERIC]),
        Ucase | Lcase | Trim | Replace | RegexReplace | StrBefore | StrAfter | EncodeForUri => (SYMBOL, &[SYMBOL]),
        Split => (SYMBOL, &[SYMBOL, SYMBOL, NUMBER]),
        SplitCount | StrStarts | StrEnds | LangMatches => (NUMBER, &[SYMBOL]),
        Iri | Bnode | StrLang | Tz | Timezone => (SYMBOL, &[SYMBOL]),
        IsIri | IsBlank | IsLiteral | IsNumeric | IsWellFormed | InDatatype => (NUMBER, &[ANY]),
        Year | Month | Day | Weekday | Hours | Minutes => (NUMBER, &[SYMBOL]),
        YearsBetween | MonthsBetween | DaysBetween => (NUMBER, &[SYMBOL]),
        Seconds | SecondsBetween => (NUMERIC, &[SYMBOL]),
    }
}
