//! Shortcuts for functors and comparisons that read their operands in the table, without making a `Value` of each.
//!
//! Each function gives just what [`Functor::apply`] or [`Comparison::holds`] would, or `None` if the caller must use
//! those instead. So operands of mixed kinds, and all faults of functors, are dealt with in one place.

use std::cell::Cell;
use std::cmp::Ordering;

use super::{Comparison, Fault, Filter, Functor, Item, Size, Table, Value, Word, terms, text, word};

/// The buffer for concatenation is kept between calls only up to this size.
const KEPT_BYTES: usize = 64 << 10;

/// Applies `functor` without the table, if the operands and the result are small enough to be their own words.
#[inline]
pub(super) fn apply_small(functor: Functor, arguments: &[Word]) -> Option<Word> {
    if let Functor::Filter(filter) = functor {
        return filter.on_words(arguments);
    }
    if let (Functor::Label, &[operand]) = (functor, arguments) {
        return word::from_number(word::label(operand));
    }
    let [a, b] = *arguments else { return None };
    if let (Some(a), Some(b)) = (word::to_number(a), word::to_number(b)) {
        return word::from_number(functor.on_numbers(a, b)?);
    }
    word::from_unsigned(functor.on_unsigneds(word::to_unsigned(a)?, word::to_unsigned(b)?)?)
}

pub(super) fn apply(table: &Table, functor: Functor, arguments: &[Word]) -> Option<Word> {
    use Item::{Float, Number, Rdf, Symbol, Unsigned};
    let result = match (functor, arguments) {
        (Functor::Filter(filter), _) => return part_of_filter(table, filter, arguments),
        (Functor::Cat, _) => return concatenate(table, arguments),
        (Functor::Min | Functor::Max, &[a, b]) => {
            let order = order_by_size(table, a, b).then_with(|| table.order(a, b));
            return Some(if order.is_lt() == (functor == Functor::Min) { a } else { b });
        }
        (Functor::Substr, &[whole, start, length]) => match [whole, start, length].map(|word| table.item(word)) {
            [Symbol(text) | Rdf(text), Number(start), Number(length)] => {
                Symbol(text::part(text, start.into(), length.into())?)
            }
            _ => return None,
        },
        (_, &[a, b]) => match (table.item(a), table.item(b)) {
            (Number(a), Number(b)) => Number(functor.on_numbers(a, b)?),
            (Unsigned(a), Unsigned(b)) => Unsigned(functor.on_unsigneds(a, b)?),
            (Float(a), Float(b)) => Float(functor.on_floats(a, b)?),
            (Symbol(_), _) | (_, Symbol(_)) if functor == Functor::Add => return concatenate(table, arguments),
            _ => return None,
        },
        (_, &[a]) => match (functor, table.item(a)) {
            (Functor::Label, _) => Number(word::label(a)),
            (Functor::Strlen, Symbol(text) | Rdf(text)) => Number(text.len() as i64),
            (Functor::ToString | Functor::Str, Symbol(_)) | (Functor::ToLiteral, Symbol(_) | Rdf(_)) => return Some(a),
            (Functor::IsIri | Functor::IsBlank | Functor::IsLiteral, item) => {
                Number((terms::test_for(item) == Some(functor)).into())
            }
            (Functor::Negate, Number(number)) => Number(number.wrapping_neg()),
            (Functor::AsNumber, item) | (Functor::ToNumber, item @ (Number(_) | Unsigned(_))) => {
                Number(item.bits()? as i64)
            }
            (Functor::AsUnsigned, item) | (Functor::ToUnsigned, item @ (Number(_) | Unsigned(_))) => {
                Unsigned(item.bits()?)
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(table.enter(result))
}

fn part_of_filter(table: &Table, filter: Filter, arguments: &[Word]) -> Option<Word> {
    // Within a filter, a branch may stand for a fault.
    if arguments.iter().any(|&word| matches!(table.item(word), Item::Branch(..))) {
        return None;
    }
    let holds = match (filter, arguments) {
        (Filter::Test(Comparison::Equal), [a, b]) => a == b,
        (Filter::Test(Comparison::NotEqual), [a, b]) => a != b,
        (Filter::Test(comparison), &[a, b]) => compare(table, comparison, a, b)?.ok()?,
        (Filter::Try, [code, operands @ ..]) => {
            return apply(table, Filter::functor_of(&Value::Number(word::to_number(*code)?))?, operands);
        }
        _ => return None,
    };
    word::from_number(holds.into())
}

fn concatenate(table: &Table, parts: &[Word]) -> Option<Word> {
    thread_local!(static BUFFER: Cell<String> = const { Cell::new(String::new()) });
    let mut whole = BUFFER.take();
    whole.clear();
    for &part in parts {
        whole.push_str(table.item(part).text().filter(|part| whole.len() + part.len() <= text::MAX_STRING_BYTES)?);
    }
    let word = table.enter(Item::Symbol(&whole));
    if whole.capacity() <= KEPT_BYTES {
        BUFFER.set(whole);
    }
    Some(word)
}

/// See [`Size::order`].
pub(super) fn order_by_size(table: &Table, a: Word, b: Word) -> Ordering {
    match (table.item(a), table.item(b)) {
        (x, y) if x.class() == y.class() && !matches!(x, Item::Rdf(_)) => table.order(a, b),
        (x, y) => Size::of_item(x).order(&Size::of_item(y), || table.order(a, b)),
    }
}

pub(super) fn compare(table: &Table, comparison: Comparison, a: Word, b: Word) -> Option<Result<bool, Fault>> {
    let (x, y) = (table.item(a), table.item(b));
    if !matches!(comparison, Comparison::Less | Comparison::LessOrEqual) {
        return comparison.on_texts(x.text()?, y.text()?);
    }
    let order = match (x, y) {
        (Item::Number(x), Item::Number(y)) => Some(x.cmp(&y)),
        (Item::Unsigned(x), Item::Unsigned(y)) => Some(x.cmp(&y)),
        (Item::Float(x), Item::Float(y)) => x.partial_cmp(&y),
        _ => return comparison.on_sizes(&[x, y].map(Size::of_item), || table.order(a, b)).map(Ok),
    };
    Some(Ok(order.is_some_and(|order| if comparison == Comparison::Less { order.is_lt() } else { order.is_le() })))
}
