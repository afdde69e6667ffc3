//! Dates, times and durations, and their sums and differences.
//!
//! A value without a time zone is taken to be in UTC, and a date, month or year stands for its first instant. XSD leaves
//! some of these pairs unordered, but sorting and searching need an order that is total.

use std::sync::LazyLock;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Decimal, Duration, GYear, GYearMonth, Time, TimezoneOffset, YearMonthDuration,
};

use super::number::{DECIMAL_UNITS, units_of};
use super::{Typed, literal};
use crate::values::{Functor, Value};

/// Dates lie within this many seconds of 1970, and no duration is longer. It is about three billion years, which keeps
/// all sums far from overflow.
const MOST_SECONDS: i128 = 100_000_000_000_000_000;
const MOST_YEAR_DIGITS: usize = 10;
const MOST_MONTHS: u64 = 36_000_000_000;

static EPOCH: LazyLock<DateTime> = LazyLock::new(|| "1970-01-01T00:00:00Z".parse().expect("it is well-formed"));

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precision {
    Year,
    Month,
    Day,
    Instant,
}

#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub at: DateTime,
    /// Seconds since 1970 began in UTC.
    pub unix: Decimal,
    pub precision: Precision,
}

/// A duration. Its months and its seconds never differ in sign.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub months: i64,
    pub seconds: Decimal,
    /// Whether it is measured in months alone.
    pub is_in_months: bool,
}

fn within_reach(seconds: Decimal) -> Option<Decimal> {
    ((units_of(seconds) / DECIMAL_UNITS).abs() <= MOST_SECONDS).then_some(seconds)
}

impl Moment {
    pub fn new(at: DateTime, precision: Precision) -> Option<Moment> {
        let unix = at.adjust(Some(TimezoneOffset::UTC))?.checked_sub(*EPOCH)?.as_seconds();
        Some(Moment { at, unix: within_reach(unix)?, precision })
    }

    pub fn from_unix(seconds: Decimal) -> Option<Moment> {
        let since = DayTimeDuration::new(within_reach(seconds)?);
        Moment::new(EPOCH.checked_add_day_time_duration(since)?, Precision::Instant)
    }

    pub fn read(text: &str, name: &str) -> Option<Moment> {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let year_digits = unsigned.bytes().take_while(u8::is_ascii_digit).count();
        if year_digits > MOST_YEAR_DIGITS {
            return None;
        }
        // The first day of a year or month is read as a date, with what it lacks put in before any time zone.
        let first_day = |end: usize, lacking: &str| {
            let (start, zone) = text.split_at_checked(text.len() - unsigned.len() + end)?;
            format!("{start}{lacking}{zone}").parse::<Date>().ok()
        };
        let (date, precision) = match name {
            "date" => (text.parse().ok()?, Precision::Day),
            "gYearMonth" => (first_day(year_digits + "-01".len(), "-01")?, Precision::Month),
            "gYear" => (first_day(year_digits, "-01-01")?, Precision::Year),
            _ => {
                let at = text.parse::<DateTime>().ok().filter(|at| name == "dateTime" || at.timezone().is_some())?;
                return Moment::new(at, Precision::Instant);
            }
        };
        Moment::new(date.try_into().ok()?, precision)
    }

    pub fn is_year(self) -> bool {
        self.precision == Precision::Year
    }

    pub fn to_value(self) -> Option<Value> {
        let date = Date::try_from(self.at).ok()?;
        Some(match self.precision {
            Precision::Year => literal(GYear::try_from(date).ok()?, "gYear"),
            Precision::Month => literal(GYearMonth::from(date), "gYearMonth"),
            Precision::Day => literal(date, "date"),
            Precision::Instant => literal(self.at, "dateTime"),
        })
    }

    /// The moment that is `span` later. It is as precise as it must be to lose nothing.
    pub fn plus(self, span: Span) -> Option<Moment> {
        let needed = match units_of(span.seconds) {
            0 if span.months % 12 == 0 => Precision::Year,
            0 => Precision::Month,
            units if units % (86_400 * DECIMAL_UNITS) == 0 => Precision::Day,
            _ => Precision::Instant,
        };
        Moment::new(self.at.checked_add_duration(span.duration()?)?, self.precision.max(needed))
    }
}

impl Span {
    pub fn of_seconds(seconds: Decimal) -> Span {
        Span { months: 0, seconds, is_in_months: false }
    }

    pub fn of_months(months: i64) -> Span {
        Span { months, seconds: Decimal::default(), is_in_months: true }
    }

    pub fn read(text: &str, name: &str) -> Option<Span> {
        let duration: Duration = match name {
            "dayTimeDuration" => text.parse::<DayTimeDuration>().ok()?.into(),
            "yearMonthDuration" => text.parse::<YearMonthDuration>().ok()?.into(),
            _ => text.parse().ok()?,
        };
        let months = duration.years().checked_mul(12)?.checked_add(duration.months())?;
        let rest = duration.checked_sub(YearMonthDuration::new(months))?;
        let seconds = within_reach(DayTimeDuration::try_from(rest).ok()?.as_seconds())?;
        let is_in_months = name == "yearMonthDuration" || months != 0 && units_of(seconds) == 0;
        (months.unsigned_abs() <= MOST_MONTHS).then_some(Span { months, seconds, is_in_months })
    }

    pub fn duration(self) -> Option<Duration> {
        Duration::new(self.months, self.seconds).ok()
    }

    pub fn negated(self) -> Option<Span> {
        Some(Span { months: -self.months, seconds: self.seconds.checked_neg()?, ..self })
    }

    pub fn to_value(self) -> Option<Value> {
        within_reach(self.seconds).filter(|_| self.months.unsigned_abs() <= MOST_MONTHS)?;
        Some(match self.months {
            months if self.is_in_months => literal(YearMonthDuration::new(months), "yearMonthDuration"),
            0 => literal(DayTimeDuration::new(self.seconds), "dayTimeDuration"),
            _ => literal(self.duration()?, "duration"),
        })
    }
}

/// Seconds since midnight in UTC. A time zone can put that below 0 or beyond a day.
pub fn since_midnight(time: Time) -> Option<Decimal> {
    let local = i64::from(time.hour()) * 3600 + i64::from(time.minute()) * 60;
    time.second().checked_add(local)?.checked_sub(time.timezone().map_or(Decimal::default(), |zone| zone.as_seconds()))
}

/// Applies an arithmetic operator. Returns `None` if it does not apply, or the result is out of reach.
pub(super) fn compute(operator: Functor, a: Typed, b: Typed) -> Option<Value> {
    use Functor::{Add, Divide, Multiply, Subtract};
    let of_seconds = |seconds: Option<Decimal>| Span::of_seconds(seconds?).to_value();
    match (operator, a, b) {
        (Subtract, Typed::Moment(a), Typed::Moment(b)) => of_seconds(a.unix.checked_sub(b.unix)),
        (Subtract, Typed::Time(a), Typed::Time(b)) => of_seconds(since_midnight(a)?.checked_sub(since_midnight(b)?)),
        (Subtract, _, Typed::Span(span)) => compute(Add, a, Typed::Span(span.negated()?)),
        (Add, Typed::Moment(moment), Typed::Span(span)) => moment.plus(span)?.to_value(),
        (Add, Typed::Time(time), Typed::Span(span)) if span.months == 0 => {
            Some(literal(time.checked_add_duration(span.duration()?)?, "time"))
        }
        (Add, Typed::Span(a), Typed::Span(b)) => {
            let (months, seconds) = (a.months + b.months, a.seconds.checked_add(b.seconds)?);
            Span { months, seconds, is_in_months: a.is_in_months && b.is_in_months }.to_value()
        }
        (Add, Typed::Span(_), _) | (Multiply, Typed::Number(_), Typed::Span(_)) => compute(operator, b, a),
        (Multiply, Typed::Span(span), Typed::Number(factor)) => {
            let factor = factor.as_written()?;
            let months = units_of(factor.checked_mul(span.months)?);
            let months = (months % DECIMAL_UNITS == 0).then_some(months / DECIMAL_UNITS)?.try_into().ok()?;
            Span { months, seconds: span.seconds.checked_mul(factor)?, ..span }.to_value()
        }
        (Divide, Typed::Span(span), Typed::Number(divisor)) if span.months == 0 => {
            of_seconds(span.seconds.checked_div(divisor.as_written()?))
        }
        (Divide, Typed::Span(a), Typed::Span(b)) if a.months == 0 && b.months == 0 && units_of(b.seconds) != 0 => {
            super::Number::from(a.seconds).compute(Divide, b.seconds.into()).ok()
        }
        _ => None,
    }
}
