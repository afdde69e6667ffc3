//! The C preprocessor, which here works on tokens. This file handles includes and conditionals, and `macros.rs` handles
//! macros. Tokens keep their places, so errors point into the files as they were written.

mod condition;
mod macros;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use self::macros::Macros;
use super::lexer::{Kind, Lexer, Span, Token};
use super::{ProgramOptions, Syntax};
use crate::formats;
use crate::model::error::{Error, ErrorKind, Place, Source};

const MAX_INCLUDE_DEPTH: usize = 64;
const MAX_INCLUDES: usize = 10_000;

/// The most bytes in one program file or batch.
pub const MAX_TEXT: usize = i32::MAX as usize;

struct File {
    lexer: Lexer,
    path: Option<PathBuf>,
    /// The `#if`s that are open in this file.
    conditions: Vec<Condition>,
}

struct Condition {
    site: Span,
    /// Whether the text of the current branch is kept.
    keeps: bool,
    /// Whether no later branch can be kept.
    settled: bool,
    had_else: bool,
}

/// The tokens of a text, after preprocessing.
pub struct Tokens<'a> {
    pub syntax: Syntax,
    /// The options for reading included files, or `None` if the text may not read any file.
    options: Option<&'a ProgramOptions>,
    pub sources: Vec<Arc<Source>>,
    file: File,
    includers: Vec<File>,
    includes: usize,
    /// The folders that pragmas have named so far.
    include_dirs: Vec<PathBuf>,
    once: FxHashSet<PathBuf>,
    macros: Macros,
    pub warnings: Vec<Error>,
}

impl<'a> Tokens<'a> {
    pub fn new(source: Source, syntax: Syntax, options: Option<&'a ProgramOptions>) -> Result<Tokens<'a>, Error> {
        let mut tokens = Tokens {
            syntax,
            options,
            sources: Vec::new(),
            file: File { lexer: Lexer::new(0, syntax), path: None, conditions: Vec::new() },
            includers: Vec::new(),
            includes: 0,
            include_dirs: Vec::new(),
            once: FxHashSet::default(),
            macros: Macros::default(),
            warnings: Vec::new(),
        };
        tokens.add_source(source)?;
        Ok(tokens)
    }

    /// Defines the macros that a program starts with, and records the path of its file.
    pub fn for_program(mut self, path: Option<&Path>) -> Result<Tokens<'a>, Error> {
        self.file.path = path.map(Path::to_owned);
        let given = self.options.iter().flat_map(|options| &options.macros);
        let given: Vec<String> = given.map(|(name, text)| format!("{name} {text}")).collect();
        for text in ["RAM_DOMAIN_SIZE 64", "__FILE__", "__LINE__"].map(String::from).into_iter().chain(given) {
            let lexer = self.add_source(Source { name: "macro definition".into(), text, first_line: 1 })?;
            let program = std::mem::replace(&mut self.file.lexer, lexer);
            let name = self.lex();
            self.define(name)?;
            self.file.lexer = program;
        }
        Ok(self)
    }

    pub fn is_trusted(&self) -> bool {
        self.options.is_some()
    }

    #[inline]
    pub fn text(&self, token: Token) -> &str {
        &self.sources[token.text.source as usize].text[token.text.start as usize..token.text.end as usize]
    }

    pub fn place(&self, span: Span) -> Place {
        Place { source: self.sources[span.source as usize].clone(), span: span.start as usize..span.end as usize }
    }

    pub fn error(&self, kind: ErrorKind, token: Token, message: impl Into<String>) -> Error {
        Error::new(kind, message).at(&self.place(token.site), "")
    }

    /// The error for `what` in a text that may not touch files.
    pub fn refuse_files(&self, token: Token, what: &str) -> Error {
        self.error(ErrorKind::Unsupported, token, format!("{what} is not accepted here: this batch may not use files"))
    }

    fn add_source(&mut self, mut source: Source) -> Result<Lexer, Error> {
        if source.text.len() > MAX_TEXT {
            return Err(Error::new(ErrorKind::Limit, format!("{} is over 2 GiB", source.name)));
        }
        let bytes = source.text.as_bytes();
        if memchr::memchr_iter(b'\r', bytes).any(|at| bytes.get(at + 1).is_some_and(|&next| next != b'\n')) {
            source.text = source.text.replace("\r\n", "\n").replace('\r', "\n");
        }
        self.sources.push(Arc::new(source));
        Ok(Lexer::new(self.sources.len() as u32 - 1, self.syntax))
    }

    #[inline(always)]
    fn lex(&mut self) -> Token {
        self.file.lexer.next(&self.sources[self.file.lexer.source()].text)
    }

    fn lex_in_line(&mut self) -> Option<Token> {
        let ended = self.file.lexer.at_line_end(&self.sources[self.file.lexer.source()].text);
        (!ended).then(|| self.lex())
    }

    fn rest_of_line(&mut self) -> Vec<Token> {
        std::iter::from_fn(|| self.lex_in_line()).collect()
    }

    fn keeps(&self) -> bool {
        self.file.conditions.last().is_none_or(|condition| condition.keeps)
    }

    /// The next token of the files that is neither part of a directive nor skipped.
    fn next_in_files(&mut self) -> Result<Token, Error> {
        loop {
            let token = self.lex();
            match token.kind {
                Kind::Mark(b'#') if token.starts_line => self.directive()?,
                Kind::End => {
                    if let Some(open) = self.file.conditions.last() {
                        let error = Error::new(ErrorKind::Syntax, "this `#if` has no `#endif`");
                        return Err(error.at(&self.place(open.site), ""));
                    }
                    match self.includers.pop() {
                        Some(includer) => self.file = includer,
                        None => return Ok(token),
                    }
                }
                _ if self.keeps() => return Ok(token),
                _ => {}
            }
        }
    }

    fn directive(&mut self) -> Result<(), Error> {
        let Some(word) = self.lex_in_line() else { return Ok(()) };
        let name = self.text(word).to_owned();
        self.file.lexer.after_operand = false;
        if name == "define" && self.keeps() {
            let name = self.lex_in_line().unwrap_or(Token { kind: Kind::End, ..word });
            return self.define(name);
        }
        let line = self.rest_of_line();
        match (name.as_str(), line.as_slice()) {
            ("if" | "ifdef" | "ifndef", _) => {
                let reached = self.keeps();
                let keeps = reached && self.test(&name, word, line)?;
                let settled = keeps || !reached;
                self.file.conditions.push(Condition { site: word.site, keeps, settled, had_else: false });
            }
            ("elif" | "elifdef" | "elifndef" | "else" | "endif", _) => {
                let open = self.file.conditions.pop().filter(|open| !open.had_else || name == "endif");
                let unmatched = || self.error(ErrorKind::Syntax, word, format!("this `#{name}` follows no open `#if`"));
                let Condition { site, settled, .. } = open.ok_or_else(unmatched)?;
                if name != "endif" {
                    let had_else = name == "else";
                    let keeps = !settled && (had_else || self.test(&name[2..], word, line)?);
                    self.file.conditions.push(Condition { site, keeps, settled: settled || keeps, had_else });
                }
            }
            _ if !self.keeps() => {}
            ("include", _) if !self.is_trusted() => return Err(self.refuse_files(word, "`#include`")),
            ("include", _) => match self.expand_all(line, word)?[..] {
                [file] | [file, Token { kind: Kind::Mark(b'.'), .. }]
                    if matches!(file.kind, Kind::Quoted | Kind::Iri) =>
                {
                    self.include(file)?
                }
                _ => return Err(self.error(ErrorKind::Syntax, word, "`#include` takes one file name in quotes")),
            },
            ("undef", &[name]) => self.undefine(name),
            ("pragma", &[once]) if self.text(once) == "once" => self.include_once(),
            ("error", _) => return Err(self.error(ErrorKind::Program, word, format!("#error {}", self.spell(&line)))),
            ("warning", _) => self.warnings.push(self.error(ErrorKind::Warning, word, self.spell(&line))),
            // `#line` and `# 12 "file"` are line markers that an outside preprocessor leaves behind. They are ignored,
            // as are other pragmas.
            ("pragma" | "line", _) => {}
            _ if word.kind == Kind::Number => {}
            _ => {
                let error = self.error(ErrorKind::Syntax, word, format!("`#{name}` is not a preprocessor directive"));
                return Err(error.note(super::spellings::for_directive(&name).unwrap_or("a comment starts with `//`")));
            }
        }
        Ok(())
    }

    /// The text of some tokens, with a blank wherever they do not touch.
    fn spell(&self, tokens: &[Token]) -> String {
        let mut text = String::new();
        for &token in tokens {
            if !token.touches && !text.is_empty() {
                text.push(' ');
            }
            text.push_str(self.text(token));
        }
        text
    }

    /// Keeps the current file from being included again.
    pub fn include_once(&mut self) {
        self.once.extend(self.file.path.as_ref().and_then(|path| path.canonicalize().ok()));
    }

    /// Makes later includes look in `folder` after all other folders. It does nothing if the options name include
    /// folders.
    pub fn add_include_dir(&mut self, folder: &str) {
        if self.options.is_some_and(|options| options.include_dirs.is_empty()) {
            self.include_dirs.push(folder.into());
        }
    }

    /// Goes on with the file that `name` names, in quotes or angle brackets, and then with the current one.
    pub fn include(&mut self, name: Token) -> Result<(), Error> {
        let options = self.options.ok_or_else(|| self.refuse_files(name, "`.include`"))?;
        let written = self.text(name);
        let written = &written[1..written.len() - 1];
        let here = self.file.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let folders =
            [here].into_iter().chain(options.include_dirs.iter().map(PathBuf::as_path)).chain([Path::new("")]);
        let folders = folders.chain(self.include_dirs.iter().map(PathBuf::as_path));
        let Some(path) = folders.map(|folder| folder.join(written)).find(|path| path.is_file()) else {
            let error = self.error(ErrorKind::Io, name, format!("cannot find the file `{written}` to include"));
            return Err(
                error.note("it is looked for beside the including file, in the -I folders, and in the current one")
            );
        };
        if path.canonicalize().is_ok_and(|path| self.once.contains(&path)) {
            return Ok(());
        }
        self.includes += 1;
        if self.includers.len() >= MAX_INCLUDE_DEPTH || self.includes > MAX_INCLUDES {
            let message = format!("includes may nest {MAX_INCLUDE_DEPTH} deep, and number {MAX_INCLUDES} in all");
            return Err(self
                .error(ErrorKind::Limit, name, message)
                .note("`#pragma once` keeps a file from including itself"));
        }
        let text = formats::read_text(&path, options.encoding.as_deref());
        let text = text.map_err(|error| error.at(&self.place(name.site), "included here"))?;
        let lexer = self.add_source(Source { name: path.display().to_string(), text, first_line: 1 })?;
        let included = File { lexer, path: Some(path), conditions: Vec::new() };
        self.includers.push(std::mem::replace(&mut self.file, included));
        Ok(())
    }
}
