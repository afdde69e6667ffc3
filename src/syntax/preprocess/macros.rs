//! `#define` and expansion, as in C.
//!
//! An expansion is pushed in front of the input with a marker behind it, and its macro is switched off until that
//! marker is read. So a macro never expands within itself, yet may take its arguments from the text that follows.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Tokens;
use crate::model::error::{Error, ErrorKind, Source};
use crate::model::ir::Value;
use crate::syntax::MAX_NESTING;
use crate::syntax::lexer::{Kind, Span, Token};

/// The most bytes that one use of a macro may make, counting every step on the way.
const MAX_EXPANSION: usize = 1 << 20;

/// How many bytes all macros together may make for each byte of text, on top of a fixed allowance.
const MAX_GROWTH: usize = 256;

struct Macro {
    /// The names of the parameters, or `None` if the macro is defined without parentheses.
    parameters: Option<Vec<String>>,
    variadic: bool,
    body: Vec<Token>,
}

#[derive(Default)]
pub struct Macros {
    defined: FxHashMap<String, Rc<Macro>>,
    /// The tokens to read before any more from the files, as a stack with the next token on top.
    pending: Vec<Token>,
    /// The macros whose expansions are being read, and which are therefore switched off.
    active: Vec<Rc<Macro>>,
    depth: usize,
    /// How many bytes the current use of a macro has made.
    made_by_use: usize,
    /// How many bytes all macros have made beyond what `MAX_GROWTH` allows for the text so far.
    made: usize,
    /// For each source, the byte offset up to which uses of macros have been seen.
    read: FxHashMap<u32, usize>,
}

impl Tokens<'_> {
    /// A fast path: takes the next token if it needs no preprocessing, as nearly all do not. Otherwise it takes nothing
    /// and returns `None`.
    #[inline(always)]
    pub fn next_if_plain(&mut self) -> Option<Token> {
        if !self.macros.pending.is_empty() || !self.keeps() {
            return None;
        }
        let (before, token) = (self.file.lexer.clone(), self.lex());
        let special = match token.kind {
            Kind::Word => !self.macros.defined.is_empty() && self.is_defined(token),
            kind => matches!(kind, Kind::Mark(b'#') | Kind::End),
        };
        if special {
            self.file.lexer = before;
        }
        (!special).then_some(token)
    }

    pub fn next(&mut self) -> Result<Token, Error> {
        loop {
            let mut token = self.next_unexpanded()?;
            if token.kind != Kind::Word || token.spent {
                return Ok(token);
            }
            let Some(found) = self.macros.defined.get(self.text(token)).cloned() else { return Ok(token) };
            token.spent = self.macros.active.iter().any(|active| Rc::ptr_eq(active, &found));
            if token.spent || !self.expand(token, found)? {
                return Ok(token);
            }
        }
    }

    fn next_unexpanded(&mut self) -> Result<Token, Error> {
        while let Some(token) = self.macros.pending.pop() {
            if token.kind != Kind::MacroEnd {
                return Ok(token);
            }
            self.macros.active.pop();
        }
        self.macros.made_by_use = 0;
        self.next_in_files()
    }

    pub(super) fn is_defined(&self, name: Token) -> bool {
        self.macros.defined.contains_key(self.text(name))
    }

    pub(super) fn undefine(&mut self, name: Token) {
        let name = self.text(name).to_owned();
        self.macros.defined.remove(&name);
    }

    /// Reads the rest of the line as the definition of `name`.
    pub(super) fn define(&mut self, name: Token) -> Result<(), Error> {
        if name.kind != Kind::Word {
            return Err(self.error(ErrorKind::Syntax, name, "a macro needs a name"));
        }
        self.file.lexer.after_operand = false;
        let mut body = Vec::from_iter(self.lex_in_line());
        let (mut parameters, mut variadic) = (None, false);
        if body.pop_if(|first| first.kind == Kind::Mark(b'(') && first.touches).is_some() {
            let mut list = Vec::new();
            while let Some(token) = self.lex_in_line() {
                list.push(token);
                if token.kind == Kind::Mark(b')') {
                    break;
                }
            }
            let malformed =
                || self.error(ErrorKind::Syntax, name, "the parameters of a macro are names, as in `F(a, b)`");
            list.pop_if(|last| last.kind == Kind::Mark(b')')).ok_or_else(malformed)?;
            let mut names = Vec::new();
            for parameter in list.split(|token| token.kind == Kind::Mark(b',')).filter(|_| !list.is_empty()) {
                names.push(match parameter {
                    &[word] if word.kind == Kind::Word && !variadic => self.text(word).to_owned(),
                    dots if self.spell(dots) == "..." && !std::mem::replace(&mut variadic, true) => {
                        "__VA_ARGS__".into()
                    }
                    _ => return Err(malformed()),
                });
            }
            parameters = Some(names);
            self.file.lexer.after_operand = false;
        }
        body.extend(self.rest_of_line());
        self.macros.defined.insert(self.text(name).to_owned(), Rc::new(Macro { parameters, variadic, body }));
        Ok(())
    }

    /// Expands every macro in `tokens`. No macro among them can take its arguments from the text that follows.
    pub(super) fn expand_all(&mut self, tokens: Vec<Token>, within: Token) -> Result<Vec<Token>, Error> {
        self.macros.depth += 1;
        self.macros.pending.push(Token { kind: Kind::End, ..within });
        self.macros.pending.extend(tokens.into_iter().rev());
        let mut expanded = Vec::new();
        loop {
            match self.next()? {
                token if token.kind == Kind::End => break,
                token => expanded.push(token),
            }
        }
        self.macros.depth -= 1;
        Ok(expanded)
    }

    /// Puts the expansion of a macro in front of the input. Returns false, and expands nothing, if the macro has
    /// parameters but no `(` follows its name.
    fn expand(&mut self, mut name: Token, found: Rc<Macro>) -> Result<bool, Error> {
        if self.macros.depth + self.macros.active.len() >= MAX_NESTING {
            return Err(self.error(ErrorKind::Limit, name, format!("macros nest more than {MAX_NESTING} deep")));
        }
        let mut arguments = Vec::new();
        if found.parameters.is_some() {
            let next = self.next_unexpanded()?;
            if next.kind != Kind::Mark(b'(') {
                self.macros.pending.push(next);
                return Ok(false);
            }
            arguments = self.arguments(&mut name, &found)?;
        }
        let mut expansion = match self.text(name) {
            "__LINE__" => vec![self.make_token(self.place(name.site).line().to_string(), name)?],
            "__FILE__" => vec![self.make_token(Value::from(&*self.place(name.site).source.name).to_string(), name)?],
            _ => self.substitute(name, &found, &arguments)?,
        };
        self.charge(&[name], name)?;
        if let Some(first) = expansion.first_mut() {
            first.touches = name.touches;
        }
        self.macros.active.push(found);
        self.macros.pending.push(Token { kind: Kind::MacroEnd, ..name });
        self.macros.pending.extend(expansion.into_iter().rev());
        Ok(true)
    }

    /// Reads a macro's arguments up to the closing parenthesis, and extends the site of `name` to that parenthesis.
    fn arguments(&mut self, name: &mut Token, found: &Macro) -> Result<Vec<Vec<Token>>, Error> {
        let wanted = found.parameters.as_ref().map_or(0, Vec::len);
        let (mut arguments, mut current, mut depth) = (Vec::new(), Vec::new(), 0);
        loop {
            let token = self.next_unexpanded()?;
            match token.kind {
                Kind::End => return Err(self.error(ErrorKind::Syntax, *name, "the arguments of this macro never end")),
                Kind::Mark(b')') if depth == 0 => {
                    if token.site.source == name.site.source {
                        name.site.end = name.site.end.max(token.site.end);
                    }
                    break;
                }
                Kind::Mark(b',') if depth == 0 && !(found.variadic && arguments.len() + 1 == wanted) => {
                    arguments.push(std::mem::take(&mut current));
                    continue;
                }
                Kind::Mark(b'(') => depth += 1,
                Kind::Mark(b')') => depth -= 1,
                _ => {}
            }
            current.push(token);
        }
        if wanted > 0 || !current.is_empty() || !arguments.is_empty() {
            arguments.push(current);
        }
        if found.variadic && arguments.len() + 1 == wanted {
            arguments.push(Vec::new());
        }
        if arguments.len() != wanted {
            let message =
                format!("the macro `{}` takes {wanted} argument(s), not {}", self.text(*name), arguments.len());
            return Err(self.error(ErrorKind::Syntax, *name, message));
        }
        Ok(arguments)
    }

    fn substitute(&mut self, name: Token, found: &Macro, arguments: &[Vec<Token>]) -> Result<Vec<Token>, Error> {
        let argument = |tokens: &Self, token: Option<&Token>| {
            let text = tokens.text(*token?);
            Some(&arguments[found.parameters.as_ref()?.iter().position(|parameter| parameter == text)?])
        };
        let pastes =
            |rest: &[Token]| matches!(rest, [a, b, ..] if [a.kind, b.kind] == [Kind::Mark(b'#'); 2] && b.touches);
        let mut expansion: Vec<Token> = Vec::new();
        let (mut rest, mut pasting, mut left_is_empty) = (found.body.as_slice(), false, true);
        while let [token, after @ ..] = rest {
            if pastes(rest) {
                (rest, pasting) = (&rest[2..], true);
                continue;
            }
            rest = after;
            let mut piece = if token.kind == Kind::Mark(b'#')
                && let Some(given) = argument(self, rest.first())
            {
                rest = &rest[1..];
                vec![self.make_token(Value::from(self.spell(given)).to_string(), name)?]
            } else {
                match argument(self, Some(token)) {
                    Some(given) if pasting || pastes(rest) => given.clone(),
                    Some(given) => self.expand_all(given.clone(), name)?,
                    None => vec![*token],
                }
            };
            self.charge(&piece, name)?;
            let pasted = std::mem::take(&mut pasting) && !left_is_empty;
            if let Some(first) = piece.first_mut() {
                first.touches = token.touches || pasted;
                let joins = |left: &mut Token| {
                    [left.kind, first.kind].iter().all(|kind| matches!(kind, Kind::Word | Kind::Number))
                };
                if pasted && let Some(left) = expansion.pop_if(joins) {
                    *first = self.make_token([self.text(left), self.text(*first)].concat(), left)?;
                    self.charge(&piece[..1], name)?;
                }
            } else if pasted && found.variadic {
                expansion.pop_if(|left| left.kind == Kind::Mark(b','));
            }
            left_is_empty = piece.is_empty() && !pasted;
            expansion.extend(piece);
        }
        expansion.iter_mut().for_each(|token| token.site = name.site);
        Ok(expansion)
    }

    /// Makes the one token that `text` spells, with the site and spacing of `like`.
    fn make_token(&mut self, text: String, like: Token) -> Result<Token, Error> {
        let length = text.len();
        let mut lexer = self.add_source(Source { name: String::new(), text, first_line: 1 })?;
        let made = lexer.next(&self.sources[lexer.source()].text);
        if made.text.end as usize != length {
            return Err(self.error(ErrorKind::Syntax, like, "`##` does not make one token here"));
        }
        Ok(Token { kind: made.kind, text: made.text, spent: false, ..like })
    }

    /// Counts tokens that the macro `name` makes against the limits.
    fn charge(&mut self, tokens: &[Token], name: Token) -> Result<(), Error> {
        let bytes: usize = tokens.iter().map(|token| (token.text.end - token.text.start) as usize).sum();
        let Macros { made_by_use, made, read, .. } = &mut self.macros;
        let Span { source, end, .. } = name.site;
        let before = read.entry(source).or_default();
        *made = (*made + bytes).saturating_sub(MAX_GROWTH * (end as usize).saturating_sub(*before));
        *before = (*before).max(end as usize);
        *made_by_use += bytes;
        if *made_by_use > MAX_EXPANSION || *made > 2 * MAX_EXPANSION {
            let message = format!("macros may expand to 1 MiB a use, and grow a text about {MAX_GROWTH} times");
            return Err(self.error(ErrorKind::Limit, name, message));
        }
        Ok(())
    }
}
