//! Calls of the built-in functors by name. No name is reserved: it means a functor only where an operand is expected.

use super::lexer::Token;
use super::tree::{Expression, Form};
use super::{MAX_ARITY, Parser, spellings};
use crate::model::error::Error;
use crate::model::ir::{Functor, Value};
use crate::model::suggest::Suggest;

/// The functors that are called by name, grouped by the least and the most arguments that they take.
const FUNCTORS: [(usize, usize, &[Functor]); 8] = {
    use Functor::*;
    [
        (0, MAX_ARITY, &[Cat]),
        (2, MAX_ARITY, &[Min, Max]),
        (1, 1, &[Ord, Strlen, ToNumber, ToUnsigned, ToFloat, ToString, ToLiteral, ToDate, ToDateTime]),
        (
            1,
            1,
            &[
                Abs,
                Sign,
                Floor,
                Ceil,
                Sqrt,
                Exp,
                Log,
                Log2,
                Log10,
                Sin,
                Cos,
                Tan,
                Ucase,
                Lcase,
                Trim,
                EncodeForUri,
                Str,
                Lang,
                Datatype,
                Iri,
                Bnode,
                IsIri,
                IsBlank,
                IsLiteral,
                IsNumeric,
                IsWellFormed,
                Canonical,
                Year,
                Month,
                Day,
                Weekday,
                Hours,
                Minutes,
                Seconds,
                Tz,
                Timezone,
            ],
        ),
        (1, 2, &[Round]),
        (
            2,
            2,
            &[
                Atan2,
                SplitCount,
                StrStarts,
                StrEnds,
                StrBefore,
                StrAfter,
                LangMatches,
                StrDt,
                StrLang,
                InDatatype,
                YearsBetween,
                MonthsBetween,
                DaysBetween,
                SecondsBetween,
            ],
        ),
        (2, 3, &[Split]),
        (3, 3, &[Substr, Replace, RegexReplace]),
    ]
};

/// Other names, most of them SPARQL's own.
const ALIASES: [(&str, Functor); 10] = [
    ("isIRI", Functor::IsIri),
    ("isURI", Functor::IsIri),
    ("isBlank", Functor::IsBlank),
    ("isLiteral", Functor::IsLiteral),
    ("isNumeric", Functor::IsNumeric),
    ("langMatches", Functor::LangMatches),
    ("uri", Functor::Iri),
    ("ln", Functor::Log),
    ("ceiling", Functor::Ceil),
    ("is_uri", Functor::IsIri),
];

fn all() -> impl Iterator<Item = (Functor, usize, usize)> {
    FUNCTORS.iter().flat_map(|&(least, most, functors)| functors.iter().map(move |&functor| (functor, least, most)))
}

/// The functor with this name, and the least and the most arguments that it takes. As in SPARQL, case does not matter.
pub(super) fn functor_named(name: &str) -> Option<(Functor, usize, usize)> {
    let alias = ALIASES.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(name));
    let name = alias.map_or(name, |(_, functor)| functor.spelling());
    all().find(|(functor, ..)| functor.spelling().eq_ignore_ascii_case(name))
}

impl Parser<'_> {
    pub(super) fn call(&self, word: Token, arguments: Vec<Expression>) -> Result<Form, Error> {
        let name = self.text(word);
        let (functor, least, most) = match functor_named(name) {
            Some((functor, least, most)) => (Some(functor), least, most),
            None if name == "range" => (None, 2, 3),
            None if name == "autoinc" => (None, 0, 0),
            None => return Err(self.unknown_functor(word)),
        };
        if !(least..=most).contains(&arguments.len()) {
            let wanted = match most {
                MAX_ARITY => format!("at least {least}"),
                _ if least == most => least.to_string(),
                _ => format!("{least} or {most}"),
            };
            return Err(self.error(word, format!("`{name}` takes {wanted} argument(s), not {}", arguments.len())));
        }
        Ok(match functor {
            Some(Functor::Split) if arguments.len() == 2 => self.every_part(word, arguments)?,
            Some(functor) => Form::Call(functor, arguments),
            None if name == "autoinc" => Form::Counter,
            None => Form::Range(arguments),
        })
    }

    fn unknown_functor(&self, word: Token) -> Error {
        let name = self.text(word);
        if name == "recursive_iteration_cnt" {
            let advice = "its values depend on the order of evaluation; count the steps in a column of their own";
            return self.unsupported(word, "`recursive_iteration_cnt`", advice);
        }
        let error = self.error(word, format!("`{name}` is not a functor"));
        if let Some(advice) = spellings::for_function(name) {
            return error.note(advice);
        }
        error.suggest(name, all().map(|(functor, ..)| functor.spelling()).chain(["range", "autoinc"])).note(
            "an atom cannot be an argument; a compound value is a record or a branch, as in `[a, b]` or `$F(a, b)`",
        )
    }

    /// `split(s, mark)` stands for `split(s, mark, range(0, split_count(s, mark)))`. That has each operand twice, so an
    /// operand must have only one value.
    fn every_part(&self, word: Token, mut operands: Vec<Expression>) -> Result<Form, Error> {
        let mut has_one_value = true;
        for operand in &operands {
            operand.visit_scope(&mut |part| {
                has_one_value &= !matches!(part.form, Form::Range(_) | Form::Counter | Form::Aggregate(_));
            });
        }
        if !has_one_value {
            let error = self.error(word, "`split` cannot list the parts of a range, an aggregate or another `split`");
            return Err(error.note("name the inner value first, as in `row = split(s, \";\"), x = split(row, \",\")`"));
        }
        let zero = self.node(Form::Constant(Value::Number(0)), word)?;
        let count = self.node(Form::Call(Functor::SplitCount, operands.clone()), word)?;
        operands.push(self.node(Form::Range(vec![zero, count]), word)?);
        Ok(Form::Call(Functor::Split, operands))
    }
}
