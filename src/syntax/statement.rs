//! Whole programs and batches: signs, facts, rules, queries and `commit`.

use rustc_hash::FxHashMap;

use super::directive::DIRECTIVES;
use super::lexer::{Kind, Token};
use super::tree::{Atom, Clause, Expression, Form, Formula, Mention, Statement};
use super::walk::Node;
use super::{Mode, Parser};
use crate::model::error::{Error, ErrorKind};
use crate::model::ir::Name;
use crate::syntax::batch::Batch;

impl Parser<'_> {
    pub fn batch(mut self, mode: Mode) -> Result<Batch, Error> {
        let mut batch = Batch::in_syntax(self.tokens.syntax);
        if mode == Mode::Program && self.prolog() {
            let first = self.peek();
            let key = Mention { name: "query-syntax".into(), place: self.tokens.place(first.site) };
            batch.push(true, Statement::Pragma(key, "prolog".into()));
        }
        let result = self.changes(mode, &mut batch);
        batch.warnings = std::mem::take(&mut self.tokens.warnings);
        self.finish(result).map(|()| batch)
    }

    /// Parses a text that is one atom, with or without the `?-`, `?` or `.` of a query or a fact.
    pub fn lone_query(mut self) -> Result<Atom, Error> {
        self.eat("?-");
        let result = self.query_atom().and_then(|atom| {
            let _ = self.eat(".") || self.eat("?");
            self.expect_kind(Kind::End, "the end of the query").map(|_| atom)
        });
        self.finish(result)
    }

    fn changes(&mut self, mode: Mode, batch: &mut Batch) -> Result<(), Error> {
        let (mut relation, mut values, mut statements) = (String::new(), Vec::new(), Vec::new());
        // The sign of the last statement outside any included file. Included statements without a sign inherit it.
        let (mut outer_sign, mut are_all_signed) = (true, true);
        loop {
            self.start_statement();
            let first = self.peek();
            if first.kind == Kind::End {
                return self.end_without_commit(mode == Mode::Program && are_all_signed, batch);
            }
            let signed = self.eat("+") || mode == Mode::Batch && self.eat("-");
            if !signed && (mode == Mode::Batch || !self.prolog()) && self.eat_commit() {
                batch.is_dump = self.has_dump_heading() || mode == Mode::Program && are_all_signed;
                return self.expect_end();
            }
            are_all_signed &= signed;
            let included = first.site.source != 0;
            let insert = if signed { first.kind == Kind::Mark(b'+') } else { !included || outer_sign };
            if !included {
                outer_sign = insert;
            }
            if !signed && mode == Mode::Batch && !included && !self.sees(".") {
                let advice = match self.text(first) {
                    "commit" => "a batch ends with `commit.`, with its full stop",
                    "{" => "for batches in JSON Lines, pass --format jsonl",
                    _ => "in a batch, `+` goes before what to insert, and `-` before what to retract",
                };
                return Err(self.expected("a statement").note(advice));
            }
            let (start, head) = (self.position, self.peek());
            if self.plain_fact(&mut relation, &mut values).is_some() {
                let span = self.span_from(head);
                let place = (&self.tokens.sources[span.source as usize], span.start as usize..span.end as usize);
                batch.push_fact(insert, &relation, &values, Some(place));
                continue;
            }
            (self.position, self.retracting) = (start, !insert);
            let unloads = self.sees_directive("unload");
            if unloads && !insert {
                return Err(self.error(first, "`.unload` takes no `-`"));
            }
            self.statement(&mut statements).map_err(|error| self.with_spelling(error, start))?;
            for statement in statements.drain(..) {
                if let Statement::Override(name) = statement {
                    return Err(self.error(head, format!("`.override {}` belongs in a component", name.name)));
                }
                if let Statement::Pragma(key, value) = &statement
                    && mode == Mode::Program
                    && self.place_pragma(key, value, batch)
                {
                    continue;
                }
                batch.push(insert && !unloads, statement);
            }
        }
    }

    /// Handles a program's pragma that says where files are or that has no effect, and returns whether it was one. Such
    /// a pragma does not become a statement, so it is never stored.
    fn place_pragma(&mut self, key: &Mention, value: &str, batch: &mut Batch) -> bool {
        let mut ignore = |advice: &str| {
            let warning = Error::new(ErrorKind::Warning, format!("the pragma `{key}` has no effect"));
            self.tokens.warnings.push(warning.at(&key.place, "").note(advice));
        };
        match &*key.name {
            "fact-dir" => batch.fact_dir = Some(value.into()),
            "output-dir" => batch.output_dir = Some(value.into()),
            "include-dir" => {}
            "macro" => ignore("Soufflé too has expanded all macros by then; use #define, or pass -M"),
            "libraries" | "library-dir" => ignore("no program can load a library; pass -l and -L"),
            _ => return false,
        }
        true
    }

    fn has_dump_heading(&self) -> bool {
        self.tokens.sources[0].text.trim_start_matches('\u{feff}').trim_start().starts_with(super::DUMP_HEADING)
    }

    /// Refuses a dump that lacks its end. The dumps of earlier releases have no heading, so a program that only
    /// `looks_like_dump` draws a warning.
    fn end_without_commit(&mut self, looks_like_dump: bool, batch: &Batch) -> Result<(), Error> {
        let end = self.peek();
        if self.has_dump_heading() {
            let error = self.error(end, "this dump was cut short: it does not end with `commit`");
            return Err(error.note("make the dump again; to load this part all the same, remove its first line"));
        }
        if looks_like_dump
            && batch.changes.len() > 1
            && batch.changes.iter().any(|change| matches!(change.statement, Statement::Facts(_)))
        {
            let warning =
                Error::new(ErrorKind::Warning, "if this is a dump, it was cut short: it does not end with `commit`");
            self.tokens.warnings.push(warning.at(&self.tokens.place(end.site), ""));
        }
        Ok(())
    }

    fn eat_commit(&mut self) -> bool {
        if !self.sees("commit") {
            return false;
        }
        let dot = 1 + usize::from(self.ahead(1).kind == Kind::Number);
        let commits = self.ahead(dot).kind == Kind::Mark(b'.') && !self.touching(dot + 1, Kind::Word);
        self.position += if commits { dot + 1 } else { 0 };
        commits
    }

    fn expect_end(&mut self) -> Result<(), Error> {
        match self.peek() {
            end if end.kind == Kind::End => Ok(()),
            more => Err(self.error(more, "only one batch is accepted here, but the text goes on after `commit.`")),
        }
    }

    fn sees_directive(&mut self, name: &str) -> bool {
        self.sees(".") && self.touching(1, Kind::Word) && {
            let word = self.ahead(1);
            self.text(word) == name
        }
    }

    /// Takes a `.`, unless it belongs to a directive that follows.
    #[inline]
    pub(super) fn eat_full_stop(&mut self) -> bool {
        let dot = self.peek();
        (dot.touches || !DIRECTIVES.iter().any(|name| self.sees_directive(name))) && self.eat(".")
    }

    /// Skips Soufflé's annotations, such as `@[note]`, and returns whether there were any.
    pub(super) fn skip_annotations(&mut self) -> bool {
        let start = self.position;
        while let Some(opening) = ["@[", "@!["].into_iter().find(|opening| self.sees(opening)) {
            self.position += self.past_brackets(opening.len() - 1);
        }
        self.position > start
    }

    /// Reads one statement as it is written, and adds to `into` the statements that it stands for, which may be several
    /// or none.
    pub(super) fn statement(&mut self, into: &mut Vec<Statement>) -> Result<(), Error> {
        let first = self.peek();
        if self.skip_annotations() {
            return Ok(());
        }
        if self.sees(".") {
            self.directive(into)?;
        } else if self.prolog() && self.eat(":-") {
            self.prolog_directive(first, into)?;
        } else if self.eat("?-") {
            into.push(Statement::Query(self.query_atom()?));
            self.end_clause("`.`")?;
        } else if self.sees_foreign_prefix() {
            return Err(self.expected("a statement").note("a prefix is declared as `.prefix ex: <http://…>`"));
        } else if first.kind == Kind::Word {
            self.clause(into)?;
        } else if self.sees("-") {
            return Err(self
                .expected("a statement")
                .note("a program cannot retract; in a batch, as for --updates, every statement has a sign"));
        } else {
            return Err(self.expected("a statement"));
        }
        Ok(())
    }

    /// Whether Turtle's `@prefix ex:` or SPARQL's `PREFIX ex:` comes next.
    fn sees_foreign_prefix(&mut self) -> bool {
        let distance = usize::from(self.sees("@"));
        let word = self.ahead(distance);
        self.text(word).eq_ignore_ascii_case("prefix")
            && [1, 2].into_iter().any(|further| {
                self.ahead(distance + further).kind == Kind::Mark(b':')
                    && !self.touching(distance + further + 1, Kind::Mark(b'-'))
            })
    }

    fn end_clause(&mut self, expected: &str) -> Result<(), Error> {
        if self.eat_full_stop() {
            return Ok(());
        }
        if self.sees(".") {
            self.position -= 1;
            let last = self.take();
            return Err(self.error(last, "expected `.` after this, before the directive that follows"));
        }
        Err(self.expected(expected))
    }

    fn query_atom(&mut self) -> Result<Atom, Error> {
        let atom = self.atom()?;
        let next = self.peek();
        if self.sees(",") || self.sees(";") {
            let advice = "write a rule with this body, and query its head";
            return Err(self.unsupported(next, "a query of several atoms", advice));
        }
        Ok(atom)
    }

    fn clause(&mut self, into: &mut Vec<Statement>) -> Result<(), Error> {
        let (first, start) = (self.peek(), self.position);
        let mut heads = self.separated(",", Self::head)?;
        if let Some(best) = heads[0].arguments.iter().find(|argument| argument.as_best().is_some())
            && (self.sees("?") || self.sees("<="))
        {
            let cause = "`min` or `max` of one value belongs in the head of a rule";
            return Err(Error::new(ErrorKind::Syntax, cause).at(&best.place, ""));
        }
        if heads.len() == 1 && self.eat("?") {
            into.extend(heads.pop().map(Statement::Query));
            return Ok(());
        }
        let dominator = if heads.len() == 1 && self.eat("<=") { Some(self.atom()?) } else { None };
        let mut body = if self.eat(":-") || self.eat("<-") { self.body()? } else { Vec::new() };
        if self.prolog() {
            blank_named_wildcards(heads.iter().chain(&dominator), &mut body);
        }
        self.end_clause(if body.is_empty() { "`:-` or `.`" } else { "`,` or `.`" })?;
        let place = self.place_from(first);
        self.limit_copies(heads.len(), start, first)?;
        let bodies = std::iter::repeat_n(body, heads.len());
        into.extend(heads.into_iter().zip(bodies).map(|(head, body)| {
            Statement::Clause(Box::new(Clause { head, dominator: dominator.clone(), body, place: place.clone() }))
        }));
        Ok(())
    }

    /// Parses a Prolog directive after its `:-`. `:- dynamic a/1.` says that facts come later. `table` and
    /// `discontiguous` ask for what tidelog does anyway, and are ignored.
    fn prolog_directive(&mut self, first: Token, into: &mut Vec<Statement>) -> Result<(), Error> {
        let dynamic = self.eat("dynamic");
        if !(dynamic || self.eat("table") || self.eat("discontiguous")) {
            let advice = "give it a head, as in `violated :- …`, or write a query as `?- …`";
            return Err(self.unsupported(first, "a rule without a head", advice));
        }
        let parenthesised = self.eat("(");
        let names = self.separated(",", |parser| {
            let name = parser.mention("the name of a relation")?;
            if !dynamic && parser.sees("(") {
                let (token, advice) = (
                    parser.peek(),
                    "keep the best in the head of each rule: `d(Y, min(C + W)) :- d(X, C), e(X, Y, W).`",
                );
                return Err(parser.unsupported(token, "tabling with modes", advice));
            }
            parser.expect("/")?;
            parser.expect_kind(Kind::Number, "its number of columns").map(|_| name)
        })?;
        if parenthesised {
            self.expect(")")?;
        }
        let pragma = |relation: Mention| {
            Statement::Pragma(Mention { name: "dynamic".into(), place: relation.place }, relation.name)
        };
        into.extend(names.into_iter().filter(|_| dynamic).map(pragma));
        self.end_clause("`.`")
    }
}

/// Replaces each `_Name` in `body` that occurs only once in its rule with `_`. In Prolog such a variable is a wildcard,
/// even under negation.
fn blank_named_wildcards<'a>(heads: impl Iterator<Item = &'a Atom>, body: &mut [Formula]) {
    let mut uses = FxHashMap::<Name, usize>::default();
    let mut count = |node: Node<&Atom, &Expression>| {
        if let Node::Expression(Expression { form: Form::Variable(name), .. }) = node {
            *uses.entry(name.clone()).or_default() += 1;
        }
    };
    heads.for_each(|head| head.walk(&mut count));
    body.iter().for_each(|formula| formula.walk(&mut count));
    for formula in body {
        formula.walk_mut(&mut |node| {
            if let Node::Expression(Expression { form, .. }) = node
                && matches!(form, Form::Variable(name) if name.starts_with('_') && uses[name] == 1)
            {
                *form = Form::Any;
            }
        });
    }
}
