//! The functors for the parts of dates and times, and for the distance between two. Parts are those of the value's own
//! time zone.

use oxsdatatypes::{Decimal, TimezoneOffset};

use super::number::{DECIMAL_UNITS, Number, units_of};
use super::time::{Moment, Precision, Span, since_midnight};
use super::{Typed, flaw_of, read_as, value_of};
use crate::values::{Fault, Functor, Value};

const DAY: i128 = 86_400 * DECIMAL_UNITS;

pub(in crate::values) fn apply(functor: Functor, arguments: &[Value]) -> Result<Option<Value>, Fault> {
    let result = match (functor, arguments) {
        (Functor::ToDateTime, [value]) => with_precision(value, Precision::Instant),
        (Functor::ToDate, [value]) => with_precision(value, Precision::Day),
        (_, [value]) => value_of(value).and_then(|typed| part(functor, typed)),
        (_, [from, to]) => value_of(from).zip(value_of(to)).and_then(|(from, to)| distance(functor, from, to)),
        _ => None,
    };
    result.map_or_else(|| arguments.iter().find_map(flaw_of).map_or(Ok(None), Err), |result| Ok(Some(result)))
}

/// Makes a date or an instant of another, of a string in XSD's form, or of seconds since 1970.
fn with_precision(value: &Value, precision: Precision) -> Option<Value> {
    let moment = match (value, value_of(value)) {
        (_, Some(Typed::Moment(moment))) => moment,
        (_, Some(Typed::Number(seconds))) => Moment::from_unix(seconds.as_written()?)?,
        (Value::Symbol(text), _) => {
            let text = text.trim().replacen(' ', "T", 1);
            let name = if text.contains('T') { "dateTime" } else { "date" };
            let Typed::Moment(moment) = read_as(&text, name)? else { return None };
            moment
        }
        _ => return None,
    };
    Moment { precision, ..moment }.to_value()
}

/// A `number` if there is no fraction, and otherwise a `float`.
fn of_seconds(seconds: Decimal) -> Option<Value> {
    let units = units_of(seconds);
    let number = if units % DECIMAL_UNITS == 0 { Number::Integer(units / DECIMAL_UNITS) } else { seconds.into() };
    number.to_value().ok()
}

fn part(functor: Functor, typed: Typed) -> Option<Value> {
    use Functor::*;
    let (hour, minute, second, zone) = match typed {
        Typed::Moment(Moment { at, .. }) => (at.hour(), at.minute(), at.second(), at.timezone()),
        Typed::Time(time) => (time.hour(), time.minute(), time.second(), time.timezone()),
        _ => return None,
    };
    let number: i64 = match (functor, typed) {
        (Year, Typed::Moment(moment)) => moment.at.year(),
        (Month, Typed::Moment(moment)) if moment.precision >= Precision::Month => moment.at.month().into(),
        (Day, Typed::Moment(moment)) if moment.precision >= Precision::Day => moment.at.day().into(),
        (Weekday, Typed::Moment(moment)) if moment.precision >= Precision::Day => {
            let local = units_of(moment.unix) + zone.map_or(0, |zone| units_of(zone.as_seconds()));
            // 1970 began on a Thursday, which is day 4.
            (local.div_euclid(DAY) + 3).rem_euclid(7) as i64 + 1
        }
        (Hours, _) => hour.into(),
        (Minutes, _) => minute.into(),
        (Seconds, _) => return of_seconds(second),
        (Timezone, _) => return Span::of_seconds(zone?.as_seconds()).to_value(),
        (Tz, _) => {
            let offset = zone.and_then(|zone| TimezoneOffset::try_from(zone).ok());
            return Some(offset.map_or(String::new(), |offset| offset.to_string()).into());
        }
        _ => return None,
    };
    Some(number.into())
}

fn distance(functor: Functor, from: Typed, to: Typed) -> Option<Value> {
    match (functor, from, to) {
        (Functor::SecondsBetween, Typed::Time(from), Typed::Time(to)) => {
            of_seconds(since_midnight(to)?.checked_sub(since_midnight(from)?)?)
        }
        (_, Typed::Moment(from), Typed::Moment(to)) => {
            let seconds = to.unix.checked_sub(from.unix)?;
            match functor {
                Functor::SecondsBetween => of_seconds(seconds),
                Functor::DaysBetween => Some(((units_of(seconds) / DAY) as i64).into()),
                Functor::MonthsBetween => whole_months(from, to).map(Value::from),
                Functor::YearsBetween => whole_months(from, to).map(|months| (months / 12).into()),
                _ => None,
            }
        }
        _ => None,
    }
}

/// The most months that can be added to the earlier of the two without passing the later. It is negative if `to` is the
/// earlier.
fn whole_months(from: Moment, to: Moment) -> Option<i64> {
    if to.unix < from.unix {
        return whole_months(to, from).map(|months| -months);
    }
    // The two may be in different time zones, so the calendar can be a month short.
    let most = (to.at.year() - from.at.year()) * 12 + i64::from(to.at.month()) - i64::from(from.at.month()) + 1;
    (0..=most).rev().find(|&months| from.plus(Span::of_months(months)).is_some_and(|later| later.unix <= to.unix))
}
