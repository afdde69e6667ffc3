//! The statements that start with a dot.

use super::lexer::{Kind, Token};
use super::tree::{Component, Field, FunctorDeclaration, Mention, QUALIFIERS, Signature, Statement, TypeBody};
use super::{Parser, rule_sets};
use crate::formats;
use crate::model::error::{Error, ErrorKind};
use crate::model::schema::FileOptions;
use crate::model::suggest::Suggest;

pub const DIRECTIVES: [&str; 21] = [
    "decl",
    "type",
    "input",
    "output",
    "printsize",
    "comp",
    "init",
    "override",
    "prefix",
    "pragma",
    "plan",
    "include",
    "once",
    "load",
    "unload",
    "number_type",
    "symbol_type",
    "functor",
    "limitsize",
    "lattice",
    "rules",
];

/// The value of the option `IO` that makes an `.output` act as a `.printsize`.
const SIZE_ONLY: &str = "stdoutprintsize";

/// Qualifiers that choose Soufflé's data structures, and change no result.
const HINTS: [&str; 3] = ["btree", "btree_delete", "brie"];

const LATTICE_ADVICE: &str = "keep the best values with a subsumptive clause, as in `d(x, a) <= d(x, b) :- b < a.`";

impl Parser<'_> {
    pub(super) fn directive(&mut self, into: &mut Vec<Statement>) -> Result<(), Error> {
        if !self.touching(1, Kind::Word) {
            return Err(self.expected("a statement"));
        }
        let (dot, mut word) = (self.take(), self.take());
        let name = self.text(word).to_owned();
        word.site = self.span_from(dot);
        match name.as_str() {
            "decl" => self.relations(into)?,
            "type" | "number_type" | "symbol_type" => into.push(self.type_definition(&name)?),
            "input" | "load" | "unload" | "include" if !self.tokens.is_trusted() => {
                return Err(self.tokens.refuse_files(word, &format!("`.{name}`")));
            }
            "input" | "output" | "printsize" => {
                let relations = self.separated(",", |parser| parser.mention("the name of a relation"))?;
                let options = self.file_options(name == "input", word)?;
                into.extend(relations.into_iter().map(|relation| transfer(&name, relation, options.clone())));
            }
            "load" | "unload" => {
                let relation = self.mention("the name of a relation")?.name;
                let path = self.string("a file name in quotes")?.to_string().into();
                let options = self.file_options(true, word)?;
                into.push(Statement::Load { relation, path, options, place: Some(self.place_from(dot)) });
            }
            "functor" => into.push(self.functor()?),
            "limitsize" => self.limits(into)?,
            "comp" => into.push(self.nested(Self::component)?),
            "init" => {
                let name = self.mention("a name for the instance")?;
                self.expect("=")?;
                into.push(Statement::Instance { name, of: self.signature()?, trusted: self.tokens.is_trusted() });
            }
            "override" => into.push(Statement::Override(self.mention("the name of a relation")?)),
            "prefix" => into.push(self.prefix()?),
            "pragma" => {
                let first = self.peek();
                let key = Mention { name: self.string("a name in quotes")?, place: self.place_from(first) };
                let value = if self.peek().kind == Kind::Quoted { self.string("")? } else { "".into() };
                if &*key.name == "include-dir" {
                    self.tokens.add_include_dir(&value);
                }
                into.push(Statement::Pragma(key, value));
            }
            "rules" => {
                let first = self.peek();
                let name = match first.kind {
                    Kind::Quoted => Mention { name: self.string("")?, place: self.place_from(first) },
                    _ => self.mention("the name of a rule set, such as `owl2rl`")?,
                };
                into.extend(rule_sets::directive(name)?);
            }
            "plan" => self.plan()?,
            // `.include` and `.once` act on the current file, so they must not look at a token beyond their own end.
            "include" => {
                return self
                    .expect_kind(Kind::Quoted, "a file name in quotes")
                    .and_then(|file| self.tokens.include(file));
            }
            "once" => {
                self.tokens.include_once();
                return Ok(());
            }
            _ => return Err(self.refuse_directive(word, &name)),
        }
        if self.sees(".") && !self.touching(1, Kind::Word) {
            self.take();
        }
        Ok(())
    }

    fn refuse_directive(&self, word: Token, name: &str) -> Error {
        match name {
            "lattice" => self.unsupported(word, "`.lattice`", LATTICE_ADVICE),
            _ => self.error(word, format!("`.{name}` is not a directive")).suggest(name, DIRECTIVES),
        }
    }

    fn fields(&mut self, close: &str) -> Result<Vec<Field>, Error> {
        let mut seen = Vec::new();
        self.list(close, |parser| {
            parser.skip_annotations();
            let word = parser.expect_kind(Kind::Word, "a name and its type, as in `x: number`")?;
            let name: crate::model::ir::Name = parser.text(word).into();
            if seen.contains(&name) {
                return Err(parser.tokens.error(ErrorKind::Program, word, format!("the name `{name}` is given twice")));
            }
            seen.push(name.clone());
            if !parser.eat(":") {
                return Err(parser.expected(&format!("a type, as in `{name}: number`")));
            }
            let (first, of) = (parser.peek(), parser.mention("a type")?);
            if parser.sees("<>") {
                return Err(parser.unsupported(first, "a lattice column", LATTICE_ADVICE));
            }
            Ok(Field { name, of })
        })
    }

    fn relations(&mut self, into: &mut Vec<Statement>) -> Result<(), Error> {
        let (first, start) = (self.peek(), self.position);
        let names = self.separated(",", |parser| parser.mention("the name of a relation"))?;
        self.limit_copies(names.len(), start, first)?;
        if let Some(taken) = names.iter().find(|name| matches!(&*name.name, "match" | "contains")) {
            let message = format!("`{}` is a built-in test, and cannot name a relation", taken.name);
            return Err(Error::new(ErrorKind::Syntax, message).at(&taken.place, ""));
        }
        if self.sees("=") {
            let token = self.peek();
            return Err(self.unsupported(token, "`debug_delta`", "use `tidelog why` to see how a fact is derived"));
        }
        let (mut columns, mut qualifiers, mut choices) = (Vec::new(), Vec::new(), Vec::new());
        if !self.retracting || self.sees("(") {
            self.expect("(")?;
            columns = self.fields(")")?;
        }
        loop {
            let word = self.peek();
            if self.sees("choice") && self.touching(1, Kind::Mark(b'-')) {
                self.position += 2;
                self.expect("domain")?;
                choices.extend(self.separated(",", |parser| parser.choice_domain(&columns))?);
                continue;
            }
            if word.kind != Kind::Word || self.name_length(0) > 1 || self.ahead(1).kind == Kind::Mark(b'(') {
                break;
            }
            match self.text(word) {
                "input" if !self.tokens.is_trusted() => return Err(self.tokens.refuse_files(word, "`input`")),
                text @ ("input" | "output" | "printsize") => {
                    into.extend(names.iter().map(|name| transfer(text, name.clone(), FileOptions::new())));
                }
                text if HINTS.contains(&text) => {}
                text => match QUALIFIERS.iter().find(|(spelling, _)| *spelling == text) {
                    Some(&(_, qualifier)) => qualifiers.push(qualifier),
                    None if word.starts_line || text == "commit" || self.prolog() => break,
                    None => {
                        let known = QUALIFIERS.iter().map(|(spelling, _)| *spelling).chain(HINTS);
                        return Err(self.error(word, format!("`{text}` is not a qualifier")).suggest(text, known));
                    }
                },
            }
            self.take();
        }
        let declare = |name| Statement::Relation {
            name,
            columns: columns.clone(),
            qualifiers: qualifiers.clone(),
            choices: choices.clone(),
        };
        into.extend(names.into_iter().map(declare));
        Ok(())
    }

    /// Takes one column name, or several in parentheses. Returns the positions of those columns in ascending order.
    fn choice_domain(&mut self, columns: &[Field]) -> Result<Vec<usize>, Error> {
        let column = |parser: &mut Self| {
            let word = parser.expect_kind(Kind::Word, "the name of a column")?;
            let (name, names) = (parser.text(word), columns.iter().map(|column| &*column.name));
            names.clone().position(|column| column == name).ok_or_else(|| {
                let message = format!("the choice domain names `{name}`, which is not a column");
                parser.tokens.error(ErrorKind::Program, word, message).suggest(name, names)
            })
        };
        let mut domain = if self.eat("(") { self.list(")", column)? } else { vec![column(self)?] };
        domain.sort_unstable();
        domain.dedup();
        Ok(domain)
    }

    fn functor(&mut self) -> Result<Statement, Error> {
        let name = self.mention("the name of a functor")?;
        let mut functor = FunctorDeclaration { parameters: Vec::new(), result: name.clone(), name, stateful: false };
        if !self.retracting || self.sees("(") {
            self.expect("(")?;
            functor.parameters = self.list(")", |parser| {
                parser.skip_annotations();
                let name_or_type = parser.mention("a type")?;
                if parser.eat(":") { parser.mention("a type") } else { Ok(name_or_type) }
            })?;
            if !self.eat(":") {
                return Err(self.expected("the type of its result, as in `: number`"));
            }
            functor.result = self.mention("a type")?;
            functor.stateful = self.ahead(1).kind != Kind::Mark(b'(') && self.eat("stateful");
        }
        Ok(Statement::Functor(Box::new(functor)))
    }

    fn limits(&mut self, into: &mut Vec<Statement>) -> Result<(), Error> {
        let relations = self.separated(",", |parser| parser.mention("the name of a relation"))?;
        let mut size = None;
        if !self.retracting || self.sees("(") {
            if !(self.eat("(") && self.eat("n") && self.eat("=")) {
                return Err(self.expected("a size, as in `.limitsize r(n=1000)`"));
            }
            let (first, text) = (self.peek(), self.option_value()?);
            size = Some(text.parse().map_err(|_| self.error(first, format!("`{text}` is not a number of facts")))?);
            self.expect(")")?;
        }
        into.extend(relations.into_iter().map(|relation| Statement::Limit(relation, size)));
        Ok(())
    }

    fn type_definition(&mut self, directive: &str) -> Result<Statement, Error> {
        let name = self.mention("the name of a type")?;
        let body = if directive == "type" && self.eat("<:") {
            TypeBody::Subtype(self.mention("a type")?)
        } else if directive != "type" || !self.eat("=") {
            let base = if directive == "number_type" { "number" } else { "symbol" };
            TypeBody::Subtype(Mention { name: base.into(), place: name.place.clone() })
        } else if self.eat("[") {
            TypeBody::Record(self.fields("]")?)
        } else if self.sees_branch() {
            TypeBody::Branches(self.separated("|", |parser| {
                parser.skip_annotations();
                let branch = parser.mention("the name of a branch")?;
                parser.expect("{")?;
                Ok((branch, parser.fields("}")?))
            })?)
        } else {
            TypeBody::Union(self.separated("|", |parser| parser.mention("a type"))?)
        };
        Ok(Statement::Type(name, body))
    }

    fn sees_branch(&mut self) -> bool {
        self.skip_annotations();
        let length = self.name_length(0);
        self.ahead(length).kind == Kind::Mark(b'{')
    }

    fn file_options(&mut self, input: bool, directive: Token) -> Result<FileOptions, Error> {
        let first = self.peek();
        if !self.eat("(") {
            return Ok(FileOptions::new());
        }
        let mut options = FileOptions::from_iter(self.list(")", |parser| {
            let key = parser.expect_kind(Kind::Word, "an option such as `filename=\"a.tsv\"`")?;
            parser.expect("=")?;
            let value = parser.option_value()?;
            Ok((parser.text(key).to_owned(), value))
        })?);
        if !options.is_empty() && !self.tokens.is_trusted() {
            return Err(self.tokens.refuse_files(directive, "an output option"));
        }
        let place = self.place_from(first);
        let unknown = formats::drop_unknown_options(&mut options, input);
        self.tokens.warnings.extend(unknown.into_iter().map(|warning| warning.at(&place, "")));
        if options.get("IO").is_none_or(|kind| input || kind != SIZE_ONLY) {
            formats::check_options(&options, input).map_err(|error| error.at(&place, ""))?;
        }
        Ok(options)
    }

    fn option_value(&mut self) -> Result<String, Error> {
        let word = self.peek();
        if matches!(word.kind, Kind::Word | Kind::Number) {
            self.take();
            return Ok(self.text(word).to_owned());
        }
        Ok(self.string("the value of the option")?.to_string())
    }

    fn signature(&mut self) -> Result<Signature, Error> {
        let component = self.mention("the name of a component")?;
        let arguments = if self.eat("<") { self.list(">", |parser| parser.mention("a type"))? } else { Vec::new() };
        Ok(Signature { component, arguments })
    }

    fn component(&mut self) -> Result<Statement, Error> {
        let signature = self.signature()?;
        let (mut bases, mut body) = (Vec::new(), Vec::new());
        while self.eat(":") || self.eat(",") {
            bases.push(self.signature()?);
        }
        self.expect("{")?;
        let retracting = std::mem::take(&mut self.retracting);
        while !self.eat("}") {
            let first = self.peek();
            if first.kind == Kind::End {
                return Err(self.expected("`}`").at(&signature.component.place, "this component is still open"));
            }
            let before = body.len();
            self.statement(&mut body)?;
            if matches!(body.get(before), Some(Statement::Load { .. } | Statement::Prefix(..) | Statement::Pragma(..)))
            {
                return Err(self.error(first, "this directive belongs outside the component"));
            }
        }
        self.retracting = retracting;
        Ok(Statement::Component(Box::new(Component { signature, bases, body })))
    }

    fn prefix(&mut self) -> Result<Statement, Error> {
        let (named, mut prefix) = (self.peek().kind == Kind::Word, String::new());
        self.take_text(named.into(), &mut prefix);
        self.expect(":")?;
        Ok(Statement::Prefix(prefix.into(), self.iri()?))
    }

    /// Takes the join orders of a `.plan` and ignores them. They are only a hint, and tidelog chooses its own.
    fn plan(&mut self) -> Result<(), Error> {
        let order = |parser: &mut Self| {
            parser.expect_kind(Kind::Number, "the number of a version, as in `1: (2, 1)`")?;
            parser.expect(":")?;
            parser.expect("(")?;
            parser.list(")", |parser| parser.expect_kind(Kind::Number, "the position of an atom"))
        };
        self.separated(",", order).map(drop)
    }
}

fn transfer(directive: &str, relation: Mention, options: FileOptions) -> Statement {
    match directive {
        "input" => Statement::Input(relation, options),
        "output" if options.get("IO").is_none_or(|kind| kind != SIZE_ONLY) => Statement::Output(relation, options),
        _ => Statement::PrintSize(relation),
    }
}
