//! Arithmetic between numbers of different kinds, which only meet in programs without declarations, and `range`.

use super::functor::misapplied;
use super::{Fault, Value};

pub(super) enum Pair {
    Numbers(i64, i64),
    Unsigneds(u64, u64),
    Floats(f64, f64),
}

pub(super) fn integer(value: &Value) -> Option<i128> {
    match *value {
        Value::Number(number) => Some(number.into()),
        Value::Unsigned(number) => Some(number.into()),
        _ => None,
    }
}

pub(super) fn float(value: &Value) -> Option<f64> {
    if let Value::Float(float) = *value { Some(float) } else { integer(value).map(|integer| integer as f64) }
}

/// Converts two numbers to one kind: floats if either is a float, else unsigneds if either is unsigned and neither is
/// negative, else signed numbers.
pub(super) fn promote(a: &Value, b: &Value) -> Option<Pair> {
    Some(match (integer(a), integer(b)) {
        (Some(x), Some(y)) if are_unsigned([a, b].into_iter()) => Pair::Unsigneds(x as u64, y as u64),
        (Some(x), Some(y)) => Pair::Numbers(x as i64, y as i64),
        _ => Pair::Floats(float(a)?, float(b)?),
    })
}

fn are_unsigned<'a>(mut values: impl Iterator<Item = &'a Value> + Clone) -> bool {
    values.clone().any(|value| matches!(value, Value::Unsigned(_)))
        && !values.any(|value| matches!(value, Value::Number(..0)))
}

/// The values of `range(from, to)` or `range(from, to, step)`. If there are more than `most`, it returns a
/// [`Fault::LongRange`] without listing any.
pub fn range(arguments: &[Value], most: u64) -> Result<impl Iterator<Item = Value> + use<>, Fault> {
    if !matches!(arguments.len(), 2 | 3) || arguments.iter().any(|argument| float(argument).is_none()) {
        return Err(misapplied("range", arguments));
    }
    let too_long = || Fault::LongRange(most);
    let (mut integers, mut floats) = (None, None);
    if let Some(Progression { from, step, count, kind }) = Progression::of(arguments) {
        if count > most {
            return Err(too_long());
        }
        integers = Some((0..count).map(move |steps| kind(from + i128::from(steps) * step)));
    } else if let (Some(from), Some(to), Some(step)) = bounds(arguments, float, [1.0, -1.0]) {
        let inside = move |at: &f64| if step == 0.0 { *at != to } else { (to - at) * step.signum() > 0.0 };
        if inside(&from) && step != 0.0 && (to - from) / step > most as f64 {
            return Err(too_long());
        }
        // The step is added repeatedly, as in Soufflé. A step too small to change the value ends the range.
        let next = move |at: &f64| Some(at + step).filter(|next| next != at && !next.is_nan());
        floats = Some(std::iter::successors(Some(from), next).take_while(inside).map(Value::from));
    }
    Ok(integers.into_iter().flatten().chain(floats.into_iter().flatten()))
}

/// Whether `value` is one that [`range`] gives. For integers it takes constant time, and `most` does not apply.
pub fn in_range(value: &Value, arguments: &[Value], most: u64) -> Result<bool, Fault> {
    let Some(Progression { from, step, count, kind }) = Progression::of(arguments) else {
        return Ok(range(arguments, most)?.any(|member| member == *value));
    };
    let steps = integer(value).map(|at| (at - from).checked_div(step).unwrap_or(0));
    Ok(steps.is_some_and(|steps| (0..count.into()).contains(&steps) && kind(from + steps * step) == *value))
}

/// A range of integers.
struct Progression {
    from: i128,
    step: i128,
    count: u64,
    kind: fn(i128) -> Value,
}

impl Progression {
    fn of(arguments: &[Value]) -> Option<Progression> {
        let ends = arguments.get(..2)?;
        let (Some(from), Some(to), Some(step)) = bounds(arguments, integer, [1, -1]) else { return None };
        let count = match step {
            0 => (from != to).into(),
            _ => (((to - from) * step.signum()).max(0) as u128).div_ceil(step.unsigned_abs()),
        };
        let kind: fn(i128) -> Value = match are_unsigned(ends.iter()) {
            true => |at| Value::Unsigned(at as u64),
            false => |at| Value::Number(at as i64),
        };
        Some(Progression { from, step, count: count.try_into().unwrap_or(u64::MAX), kind })
    }
}

fn bounds<T: PartialOrd>(
    arguments: &[Value],
    read: fn(&Value) -> Option<T>,
    [up, down]: [T; 2],
) -> (Option<T>, Option<T>, Option<T>) {
    let (from, to) = (read(&arguments[0]), read(&arguments[1]));
    let step = arguments.get(2).map_or(Some(if from <= to { up } else { down }), read);
    (from, to, step)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values<T: Into<Value> + Clone>(arguments: &[T]) -> Result<String, Fault> {
        let arguments: Vec<Value> = arguments.iter().cloned().map(T::into).collect();
        Ok(range(&arguments, 10)?.map(|value| value.to_string()).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn ranges_step_toward_their_end() {
        assert_eq!(values(&[1, 4]).unwrap(), "1 2 3");
        assert_eq!(values(&[4, 1]).unwrap(), "4 3 2");
        assert_eq!(values(&[1, 6, 2]).unwrap(), "1 3 5");
        assert_eq!(values(&[1, 6, -2]).unwrap(), "");
        assert_eq!(values(&[1, 6, 0]).unwrap(), "1");
        assert_eq!(values(&[1, 1, 0]).unwrap(), "");
        assert_eq!(values(&[0, i64::MAX, i64::MAX - 1]).unwrap(), format!("0 {}", i64::MAX - 1));
        assert_eq!(values(&[1.0, 0.0, -0.5]).unwrap(), "1.0 0.5");
        assert_eq!(values(&[1.0, 2.0, 0.0]).unwrap(), "1.0");
        assert_eq!(range(&[Value::Unsigned(1), Value::Unsigned(0)], 1).unwrap().next(), Some(Value::Unsigned(1)));
    }

    #[test]
    fn a_test_agrees_with_the_listing() {
        for arguments in
            [[1, 6, 2], [6, 1, -2], [1, 6, -2], [1, 6, 0], [1, 1, 0]].map(|numbers| numbers.map(Value::from))
        {
            for value in (-2..9).map(Value::from).chain([Value::Unsigned(1), 1.0.into()]) {
                let listed = range(&arguments, 10).unwrap().any(|member| member == value);
                assert_eq!(in_range(&value, &arguments, 0), Ok(listed), "{value} in {arguments:?}");
            }
        }
    }

    #[test]
    fn bad_ranges_are_refused_at_once() {
        assert!(matches!(values(&[i64::MIN, i64::MAX]), Err(Fault::LongRange(_))));
        assert!(matches!(values(&[0.0, f64::INFINITY]), Err(Fault::LongRange(_))));
        assert!(matches!(values(&["a", "b"]), Err(Fault::Undefined(_))));
    }
}
