//! Constructs that people know from Prolog, clingo, SQL and other Datalogs, each with advice on how to write it here.
//!
//! Nothing here changes what is accepted. It only adds advice to an error that arises anyway.

use super::Parser;
use super::lexer::Kind;
use crate::model::error::Error;

const AGGREGATE: &str =
    "an aggregate is written `N = count : { p(X) }` or `T = sum V : { p(X, V) }`; so are `min`, `max` and `mean`";
const RANGE: &str = "write `X = range(1, 6)`, which stops before its second argument";
const CONCATENATION: &str = "write `S = cat(A, B)`";
const LENGTH: &str = "write `N = strlen(S)`";
const SUBSTRING: &str = "write `substr(S, Start, Length)`, or test with `contains(Part, S)`";
const CONVERSION: &str = "convert with `to_number`, `to_float` or `to_string`";
const LIST: &str =
    "a list is a chain of records, `[Head, Tail]`, that ends in `nil`; a set is better kept as a relation";
const UNIVERSAL: &str = "for \"all\", derive the counterexamples in a rule of their own, and negate that";
const OPTIMUM: &str =
    "there is one model, so nothing to optimise over; take the best value with `M = min C : { cost(C) }`";
const CHOICE: &str = "there is one model, so nothing is guessed; to keep one fact for each key, write `.decl r(k: number, v: number) choice-domain k`";
const QUOTIENT: &str = "between integers `/` divides, and `mod` or `%` gives the remainder";

type Table = &'static [(&'static [&'static str], &'static str)];

const PREDICATES: Table = &[
    (&["findall", "bagof", "setof", "aggregate", "aggregate_all"], AGGREGATE),
    (&["forall", "foreach"], UNIVERSAL),
    (&["between", "numlist"], RANGE),
    (&["succ", "plus"], "write an equation, such as `Y = X + 1`"),
    (&["dif"], "write `X != Y`"),
    (&["fail"], "write `false`"),
    (&["tnot", "not_exists"], "write `not p(X)` or `!p(X)`"),
    (&["atom_concat", "string_concat", "atomic_list_concat"], CONCATENATION),
    (&["atom_length", "string_length"], LENGTH),
    (&["sub_atom", "sub_string"], SUBSTRING),
    (&["atom_number", "number_string", "atom_string", "term_to_atom"], CONVERSION),
    (&["member", "memberchk", "append", "length", "nth0", "nth1"], LIST),
    (&["assert", "asserta", "assertz", "retract", "retractall"], "facts change in batches: `+p(1). -p(2). commit.`"),
    (&["write", "writeln", "print", "format", "nl"], "to see facts, write `.output p` or `?- p(X).`"),
];

const FUNCTIONS: Table = &[
    (&["upper", "to_upper", "toupper", "uppercase", "upcase_atom"], "write `ucase`"),
    (&["lower", "to_lower", "tolower", "lowercase", "downcase_atom"], "write `lcase`"),
    (
        &["now", "today", "rand", "random", "uuid"],
        "a functor gives the same result each time; give such a value as a fact",
    ),
    (&["concat"], CONCATENATION),
    (&["len", "length"], LENGTH),
    (&["substring"], SUBSTRING),
    (&["pow", "power"], "write `X ^ Y`"),
    (&["mod", "rem", "div"], QUOTIENT),
    (&["truncate", "integer", "float"], CONVERSION),
    (&["ftoi", "utoi"], "write `to_number`"),
    (&["ftou", "itou"], "write `to_unsigned`"),
    (&["itof", "utof"], "write `to_float`"),
];

/// Advice for clingo's directives, by the word that follows the `#`.
const DIRECTIVES: Table = &[
    (&["show"], "write `.output name`"),
    (&["const"], "write `#define name value`"),
    (&["count", "sum", "min", "max"], AGGREGATE),
    (&["minimize", "maximize", "minimise", "maximise"], OPTIMUM),
    (&["defined", "external"], "write `:- dynamic name/1.`, and give its facts in batches"),
    (&["true", "false"], "write `true` or `false`"),
];

/// Advice for foreign operators at which parsing may stop. A spelling comes before any that is a prefix of it.
const MARKS: Table = &[
    (&[".."], RANGE),
    (&["->"], "for if-then-else, write `(C, Then; not C, Else)`"),
    (&["**"], "a power is written `X ^ Y`"),
    (&["<<", ">>"], "the shifts are `bshl` and `bshr`"),
    (&["&&", "||"], "in a body `,` means and, and `;` means or"),
    (&["/\\", "\\/", "&", "xor"], "the operators on bits are `band`, `bor`, `bxor` and `bnot`"),
    (&["<>"], "inequality is written `!=`"),
    (&[":~"], OPTIMUM),
    (&["rem", "div"], QUOTIENT),
];

const AGGREGATORS: [(&str, &str); 7] = [
    ("count", "count"),
    ("sum", "sum"),
    ("min", "min"),
    ("max", "max"),
    ("mean", "mean"),
    ("avg", "mean"),
    ("average", "mean"),
];

fn look_up(table: Table, name: &str) -> Option<&'static str> {
    table.iter().find(|(names, _)| names.contains(&name)).map(|(_, advice)| *advice)
}

/// What to write for one of Prolog's built-in predicates.
pub fn for_predicate(name: &str) -> Option<&'static str> {
    look_up(PREDICATES, name)
}

/// Whether `name` is that of a functor that says yes or no, which is easily written as an atom.
pub fn is_test_functor(name: &str) -> bool {
    super::call::functor_named(name).is_some_and(|(functor, ..)| functor.is_test())
}

pub(super) fn for_function(name: &str) -> Option<&'static str> {
    look_up(FUNCTIONS, name)
}

pub(super) fn for_directive(name: &str) -> Option<&'static str> {
    look_up(DIRECTIVES, name)
}

impl Parser<'_> {
    /// Refuses `sum(v)`, `sum<v>` and `sum v` as an operand, which is how other languages aggregate in a head.
    pub(super) fn refuse_bodiless_aggregate(&mut self) -> Result<(), Error> {
        let word = self.peek();
        let known = AGGREGATORS.iter().find(|(spelling, _)| spelling.eq_ignore_ascii_case(self.text(word)));
        let Some(&(_, ours)) = known.filter(|_| self.sees_aggregator().is_none()) else { return Ok(()) };
        let is_bodiless = match [1, 2, 3, 4].map(|distance| self.ahead(distance).kind) {
            [Kind::Mark(b'('), ..] => !self.has_comma(1),
            [Kind::Mark(b'<'), Kind::Word | Kind::Mark(b'*'), Kind::Mark(b'>'), Kind::Mark(b',' | b')')] => true,
            [Kind::Word, Kind::Mark(b',' | b')'), ..] => true,
            _ => false,
        };
        if !is_bodiless {
            return Ok(());
        }
        let [s, v, n] = if self.prolog() { ["S", "V", "N"] } else { ["s", "v", "n"] };
        let target = if ours == "count" { String::new() } else { format!(" {v}") };
        let error = self.error(word, format!("the aggregate `{}` needs a body of its own", self.text(word)));
        let example = format!("`total({s}, {n}) :- shop({s}), {n} = {ours}{target} : {{ sale({s}, {v}) }}.`");
        Err(error.note(format!("the rest of the rule binds what to group by: {example}")))
    }

    /// Adds advice to the error of the statement that began at `start`, if it stopped at a foreign spelling.
    pub(super) fn with_spelling(&mut self, error: Error, start: usize) -> Error {
        let stop = self.position;
        let predicate = (start..stop).find_map(|position| {
            self.position = position;
            let word = self.peek();
            for_predicate(self.text(word)).filter(|_| self.prolog() && self.ahead(1).kind == Kind::Mark(b'('))
        });
        let mark = [stop.saturating_sub(1), stop].into_iter().find_map(|position| {
            self.position = position;
            let seen = MARKS.iter().find(|(spellings, _)| spellings.iter().any(|spelling| self.sees(spelling)));
            seen.map(|(_, advice)| *advice)
        });
        match mark.or_else(|| self.for_punctuation(start)).or(predicate) {
            Some(advice) => error.note(advice),
            None => error,
        }
    }

    /// Advice for a punctuation mark that comes next, and that tidelog uses too, but not in this place.
    fn for_punctuation(&mut self, start: usize) -> Option<&'static str> {
        let (stop, mut open, mut in_body) = (self.position, Vec::new(), false);
        for position in start..stop {
            self.position = position;
            in_body |= self.sees(":-");
            match self.peek().kind {
                Kind::Mark(mark @ (b'(' | b'[')) => open.push(mark),
                Kind::Mark(b')' | b']') => drop(open.pop()),
                _ => {}
            }
        }
        self.position = stop;
        let next = self.ahead(1);
        Some(match (self.peek().kind, open.last()) {
            (Kind::Mark(b'#'), _) => for_directive(self.text(next))?,
            (Kind::Mark(b'|'), Some(b'[')) => LIST,
            (Kind::Mark(b'|' | b';'), None) if !in_body => {
                "a head cannot have alternatives; give each a rule that says when it holds"
            }
            (Kind::Mark(b'|'), _) if self.prolog() => "for an absolute value, write `abs(X)`",
            (Kind::Mark(b';'), Some(b'(')) => "write a fact for each value, or in a body `p(X), (X = 1; X = 2)`",
            _ if !self.prolog() => return None,
            (Kind::Mark(b'{'), _) if in_body => AGGREGATE,
            (Kind::Mark(b'{'), _) => CHOICE,
            (Kind::Number, None) if next.kind == Kind::Mark(b'{') => CHOICE,
            (Kind::Mark(b':'), _) if in_body => UNIVERSAL,
            (Kind::Mark(b'\\'), _) => QUOTIENT,
            (Kind::Mark(b'*'), None) if stop == start => "a comment of several lines is written `/* … */`",
            _ => return None,
        })
    }
}
