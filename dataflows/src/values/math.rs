//! Rounding, roots, logarithms and the like. An XSD number counts as the number that it stands for.

use super::xsd::number::{DECIMAL_UNITS, Number, units_of};
use super::{Fault, Functor, Value, nearest_float, numeric, text, xsd};

pub(super) fn apply(functor: Functor, arguments: &[Value]) -> Result<Option<Value>, Fault> {
    use Functor::*;
    let Some((first, number)) = arguments.first().and_then(|first| Some((first, Number::of(first)?))) else {
        return arguments.iter().find_map(xsd::flaw_of).map_or(Ok(None), Err);
    };
    let (x, second) = (number.nearest(), arguments.get(1));
    let plain = || if matches!(first, Value::Rdf(_)) { number.to_value() } else { Ok(first.clone()) };
    let float = match (functor, second) {
        (Abs, None) if x < 0.0 => return Negate.apply(arguments).map(Some),
        (Abs, None) => return plain().map(Some),
        (Sign, None) if !x.is_nan() => {
            let sign = i64::from(x > 0.0) - i64::from(x < 0.0);
            return Ok(Some(match (first, number) {
                (Value::Unsigned(_), _) => Value::Unsigned(sign as u64),
                (_, Number::Integer(_)) => sign.into(),
                _ => (sign as f64).into(),
            }));
        }
        (Sign, None) => x,
        (Round | Floor | Ceil, None) if matches!(number, Number::Integer(_)) => return plain().map(Some),
        (Round, None) => x.round(),
        (Floor, None) => x.floor(),
        (Ceil, None) => x.ceil(),
        (Round, Some(digits)) => return Ok(numeric::integer(digits).map(|digits| round(number, digits).into())),
        (Sqrt, None) => x.sqrt(),
        (Exp, None) => x.exp(),
        (Log | Log2 | Log10, None) if x == 0.0 => f64::NAN,
        (Log, None) => x.ln(),
        (Log2, None) => x.log2(),
        (Log10, None) => x.log10(),
        (Sin, None) => x.sin(),
        (Cos, None) => x.cos(),
        (Tan, None) => x.tan(),
        (Atan2, Some(other)) if let Some(other) = nearest_float(other) => x.atan2(other),
        _ => return Ok(None),
    };
    if float.is_nan() && !x.is_nan() {
        return Err(Fault::Undefined(format!("`{}` is undefined for {}", functor.spelling(), text::excerpt(first))));
    }
    Ok(Some(float.into()))
}

/// Rounds to `digits` places after the point, with halves away from zero. It rounds the number as it is written, so
/// 2.675 gives 2.68 although its float is a little less.
fn round(number: Number, digits: i128) -> f64 {
    let digits = digits.clamp(-308, 308) as i32;
    let exactly = || {
        let step = 10_i128.checked_pow((DECIMAL_UNITS.ilog10() as i32 - digits).try_into().ok()?)?;
        let units = units_of(number.as_written()?);
        let steps = units.checked_add(units.signum() * (step / 2))? / step;
        format!("{steps}e{}", -digits).parse().ok()
    };
    exactly().unwrap_or_else(|| {
        let (x, scale) = (number.nearest(), 10_f64.powi(digits));
        if (x * scale).abs() < 2_f64.powi(52) { (x * scale).round() / scale } else { x }
    })
}
