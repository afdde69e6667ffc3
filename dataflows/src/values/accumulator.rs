//! Aggregates that follow members as they come and go.
//!
//! Nothing is rounded until a result is asked for: integers add up in 128 bits, and finite floats as whole multiples of
//! the smallest one, 2^-1074. XSD decimals add up as whole multiples of 10^-18. So removing a member restores the
//! earlier state exactly.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use num_bigint::{BigInt, BigUint, Sign};
use serde::{Deserialize, Serialize};

use super::xsd::number::{DECIMAL_UNITS, Number, units_of};
use super::{Fault, Value, nearest_float, numeric, order};

/// An aggregate function. There is a sum for each numeric type, because an empty sum must still give the right kind of
/// zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Aggregator {
    Count,
    Sum,
    SumUnsigned,
    SumFloat,
    Min,
    Max,
    Mean,
}

impl Aggregator {
    /// How a program writes the aggregator.
    pub fn spelling(self) -> &'static str {
        match self {
            Aggregator::Count => "count",
            Aggregator::Sum | Aggregator::SumUnsigned | Aggregator::SumFloat => "sum",
            Aggregator::Min => "min",
            Aggregator::Max => "max",
            Aggregator::Mean => "mean",
        }
    }

    /// Whether this is a sum, and `member` is anything but a number of 0 or more.
    pub fn may_shrink_by(self, member: &Value) -> bool {
        let is_sum = matches!(self, Aggregator::Sum | Aggregator::SumUnsigned | Aggregator::SumFloat);
        is_sum && !nearest_float(member).is_some_and(|member| member >= 0.0)
    }

    /// The result over no members, if there is one.
    pub fn over_nothing(self) -> Option<Value> {
        match self {
            Aggregator::Count | Aggregator::Sum => Some(Value::Number(0)),
            Aggregator::SumUnsigned => Some(Value::Unsigned(0)),
            Aggregator::SumFloat => Some(Value::Float(0.0)),
            Aggregator::Min | Aggregator::Max | Aggregator::Mean => None,
        }
    }
}

/// The running result of one group. It depends on the members alone, not on the order in which they came and went.
#[derive(Clone)]
pub struct Accumulator {
    aggregator: Aggregator,
    members: i64,
    integers: i128,
    /// The state for `min`, `max`, floats and mixed kinds. It is absent for counts, and for sums of integers of the
    /// aggregator's own kind.
    rest: Option<Box<Rest>>,
}

#[derive(Clone, Default)]
struct Rest {
    ranked: BTreeMap<Ranked, i64>,
    /// The sum of the finite floats, in units of 2^-1074.
    finite: BigInt,
    /// The sum of the XSD decimals, in units of 10^-18.
    decimals: BigInt,
    /// How many members make the sum a float.
    floats: i64,
    /// How many members are XSD integers, whose sum does not wrap.
    xsd_integers: i64,
    positive_infinities: i64,
    negative_infinities: i64,
    nans: i64,
    unsigneds: i64,
    non_numbers: i64,
}

#[derive(Clone, PartialEq, Eq)]
struct Ranked(Value);

impl Ord for Ranked {
    fn cmp(&self, other: &Ranked) -> Ordering {
        order::total(&self.0, &other.0)
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Ranked) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Accumulator {
    pub fn new(aggregator: Aggregator) -> Accumulator {
        Accumulator { aggregator, members: 0, integers: 0, rest: None }
    }

    /// Adds (`+1`) or removes (`-1`) one member, in constant time, or logarithmic time for `min` and `max`.
    pub fn update(&mut self, member: &Value, change: i64) {
        self.members += change;
        match (self.aggregator, member) {
            (Aggregator::Count, _) => {}
            (Aggregator::Min | Aggregator::Max, _) => match self.rest().ranked.entry(Ranked(member.clone())) {
                Entry::Occupied(entry) if *entry.get() == -change => _ = entry.remove(),
                Entry::Vacant(_) if change == 0 => {}
                entry => *entry.or_default() += change,
            },
            (_, Value::Float(float)) => self.rest().add_float(*float, change),
            (_, Value::Rdf(_)) => self.add_literal(member, change),
            (aggregator, _) => match numeric::integer(member) {
                Some(integer) => {
                    self.integers = self.integers.wrapping_add(integer * i128::from(change));
                    if aggregator == Aggregator::Sum && matches!(member, Value::Unsigned(_)) {
                        self.rest().unsigneds += change;
                    }
                }
                None => self.rest().non_numbers += change,
            },
        }
    }

    fn add_literal(&mut self, member: &Value, change: i64) {
        match Number::of(member) {
            Some(Number::Integer(integer)) if integer.unsigned_abs() <= u64::MAX.into() => {
                self.integers = self.integers.wrapping_add(integer * i128::from(change));
                self.rest().xsd_integers += change;
            }
            Some(Number::Decimal(decimal, _)) => {
                self.rest().decimals += BigInt::from(units_of(decimal)) * change;
                self.rest().floats += change;
            }
            Some(number) => self.rest().add_float(number.nearest(), change),
            None => self.rest().non_numbers += change,
        }
    }

    /// The least and the greatest member of a `min` or `max`.
    pub(crate) fn extremes(&self) -> Option<[&Value; 2]> {
        let ranked = &self.rest.as_ref()?.ranked;
        Some([&ranked.first_key_value()?.0.0, &ranked.last_key_value()?.0.0])
    }

    /// Adds all members of `other`. Both must be for a sum or a mean.
    pub fn add_sum(&mut self, other: &Accumulator) {
        self.members += other.members;
        self.integers = self.integers.wrapping_add(other.integers);
        if let Some(more) = &other.rest {
            let rest = self.rest();
            rest.finite += &more.finite;
            rest.decimals += &more.decimals;
            rest.floats += more.floats;
            rest.xsd_integers += more.xsd_integers;
            rest.positive_infinities += more.positive_infinities;
            rest.negative_infinities += more.negative_infinities;
            rest.nans += more.nans;
            rest.unsigneds += more.unsigneds;
            rest.non_numbers += more.non_numbers;
        }
    }

    /// Whether the group has no members.
    pub fn is_empty(&self) -> bool {
        self.members == 0
    }

    /// The aggregate of the current members. It is `None` for the `min`, `max` or `mean` of nothing, and a fault while
    /// any member cannot be summed.
    pub fn result(&self) -> Result<Option<Value>, Fault> {
        if self.members <= 0 {
            return Ok(self.aggregator.over_nothing());
        }
        let plain = Rest::default();
        let rest = self.rest.as_deref().unwrap_or(&plain);
        if rest.non_numbers != 0 {
            return Err(Fault::Undefined(format!("`{}` met a value that is not a number", self.aggregator.spelling())));
        }
        Ok(match self.aggregator {
            Aggregator::Count => Some(Value::Number(self.members)),
            Aggregator::Min => rest.ranked.keys().next().map(|least| least.0.clone()),
            Aggregator::Max => rest.ranked.keys().next_back().map(|greatest| greatest.0.clone()),
            Aggregator::Mean => Some(rest.quotient(self.integers, self.members as u64).into()),
            sum if sum == Aggregator::SumFloat || rest.floats != 0 => Some(rest.quotient(self.integers, 1).into()),
            Aggregator::Sum if rest.xsd_integers != 0 => Some(Number::Integer(self.integers).to_value()?),
            Aggregator::Sum if rest.unsigneds != self.members => Some(Value::Number(self.integers as i64)),
            _ => Some(Value::Unsigned(self.integers as u64)),
        })
    }

    fn rest(&mut self) -> &mut Rest {
        self.rest.get_or_insert_default()
    }
}

impl Rest {
    fn add_float(&mut self, float: f64, change: i64) {
        self.floats += change;
        match float {
            f64::INFINITY => self.positive_infinities += change,
            f64::NEG_INFINITY => self.negative_infinities += change,
            _ if float.is_nan() => self.nans += change,
            _ => {
                let bits = float.abs().to_bits();
                let shift = (bits >> 52).saturating_sub(1);
                let units = i128::from(bits - (shift << 52)) * i128::from(change);
                self.finite += BigInt::from(if float < 0.0 { -units } else { units }) << shift;
            }
        }
    }

    /// The float nearest to the sum of the floats, the decimals and `integers`, over `divisor`.
    fn quotient(&self, integers: i128, divisor: u64) -> f64 {
        match (self.nans != 0, self.positive_infinities != 0, self.negative_infinities != 0) {
            (false, false, false) => {
                let (mut sum, mut divisor) = (&self.finite + (BigInt::from(integers) << 1074_u32), u128::from(divisor));
                if self.decimals.sign() != Sign::NoSign {
                    sum = sum * DECIMAL_UNITS + (&self.decimals << 1074_u32);
                    divisor *= DECIMAL_UNITS as u128;
                }
                let (sign, units) = sum.into_parts();
                if sign == Sign::Minus { -nearest(units, divisor) } else { nearest(units, divisor) }
            }
            (false, true, false) => f64::INFINITY,
            (false, false, true) => f64::NEG_INFINITY,
            _ => f64::NAN,
        }
    }
}

/// `units / divisor * 2^-1074`, rounded once, with ties to even.
fn nearest(units: BigUint, divisor: u128) -> f64 {
    let halves = units << 1_u32;
    let (quotient, remainder) = (&halves / divisor, &halves % divisor);
    let shift = quotient.bits().saturating_sub(54);
    let kept = u64::try_from(&quotient >> shift).expect("54 bits");
    let inexact = remainder.bits() > 0 || quotient.trailing_zeros().is_some_and(|zeros| zeros < shift);
    let round_up = kept & 1 == 1 && (inexact || kept & 2 == 2);
    // The mantissa's leading bit, and any carry out of it, add to the exponent.
    f64::from_bits(((shift << 52) + (kept >> 1) + u64::from(round_up)).min(f64::INFINITY.to_bits()))
}

#[cfg(test)]
mod tests {
    use super::Aggregator::*;
    use super::*;

    fn over<T: Into<Value> + Clone>(aggregator: Aggregator, added: &[T], removed: &[T]) -> Option<Value> {
        let mut accumulator = Accumulator::new(aggregator);
        removed.iter().for_each(|member| accumulator.update(&member.clone().into(), -1));
        added.iter().for_each(|member| accumulator.update(&member.clone().into(), 1));
        accumulator.result().unwrap()
    }

    #[test]
    fn empty_groups() {
        for aggregator in [Count, Sum, SumUnsigned, SumFloat, Min, Max, Mean] {
            assert_eq!(over(aggregator, &[4], &[4]), aggregator.over_nothing());
        }
    }

    #[test]
    fn integer_sums_wrap_and_come_back() {
        assert_eq!(over(Sum, &[i64::MAX, 2], &[]), Some((i64::MIN + 1).into()));
        assert_eq!(over(Sum, &[i64::MAX, 2], &[2]), Some(i64::MAX.into()));
        assert_eq!(over(Sum, &[Value::Unsigned(3)], &[]), Some(Value::Unsigned(3)));
        assert_eq!(over(Sum, &[Value::from(1), 0.5.into()], &[]), Some(1.5.into()));
    }

    #[test]
    fn float_sums_are_exact() {
        assert_eq!(over(SumFloat, &[1e300, 1.0, -1e300], &[]), Some(1.0.into()));
        assert_eq!(over(Mean, &[f64::MAX, f64::MAX], &[]), Some(f64::MAX.into()));
        assert_eq!(over(SumFloat, &[f64::INFINITY, f64::NEG_INFINITY], &[]), Some(f64::NAN.into()));
        assert_eq!(over(SumFloat, &[f64::NAN, 2.0], &[f64::NAN]), Some(2.0.into()));
    }

    #[test]
    fn rounding_agrees_with_the_hardware() {
        let floats = [0.0, 5e-324, 1.5e-323, f64::MIN_POSITIVE, 0.1, -0.3, 1.0, f64::EPSILON / 2.0, 1e17, f64::MAX];
        for a in floats {
            assert_eq!(over(Mean, &[a, 0.0], &[]), Some((a / 2.0).into()));
            assert_eq!(over(Mean, &[a, 0.0, 0.0], &[]), Some((a / 3.0).into()));
            for b in floats {
                assert_eq!(over(SumFloat, &[a, b], &[]), Some((a + b).into()));
            }
        }
    }

    #[test]
    fn extremes_count_equal_members() {
        assert_eq!(over(Min, &[1, 1, 2], &[1]), Some(1.into()));
        assert_eq!(over(Min, &[1, 1, 2], &[1, 1]), Some(2.into()));
        assert_eq!(over(Max, &[Value::from(3), 2.5.into()], &[]), Some(3.into()));
    }

    #[test]
    fn a_word_spoils_a_sum_only_while_it_is_a_member() {
        let mut sum = Accumulator::new(Sum);
        sum.update(&1.into(), 1);
        sum.update(&"word".into(), 1);
        assert!(matches!(sum.result(), Err(Fault::Undefined(_))));
        sum.update(&"word".into(), -1);
        assert_eq!(sum.result(), Ok(Some(1.into())));
    }
}
