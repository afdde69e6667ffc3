//! Writes and reads streams of changes. What one engine writes, another can read as batches.

use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use serde_json::Value as Json;

use crate::formats::decode::{self, Decoder};
use crate::formats::lines::{Line, Lines};
use crate::formats::render::{Frame, Spellings, Verbatim};
use crate::formats::{json, settings};
use crate::model::names::is_relation_name;
use crate::{Batch, BatchReader, Changes, Error, ErrorKind, Syntax, Value};

/// The form of a stream of changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// `+tc(1, 2).`, `-tc(2, 3).` and `commit 1.`
    #[default]
    Text,
    /// One object a line: `{"insert":"tc","row":[1,2]}`, `{"retract":"tc","row":[2,3]}` and `{"commit":1}`. On input,
    /// `{"text":"+p(x) :- q(x)."}` holds any other statements.
    JsonLines,
}

impl Changes {
    /// Writes each fact that came or went, then the epoch. It buffers by itself, and does not flush.
    pub fn write(&self, out: &mut dyn Write, format: Format) -> io::Result<()> {
        for changes in &self.relations {
            let relation = &changes.relation;
            for (sign, key, facts) in [('+', "insert", &changes.inserted), ('-', "retract", &changes.retracted)] {
                let (spellings, open, between, close) = match format {
                    Format::Text => (
                        Spellings::new(facts, Verbatim::PlainSymbolsAndTerms, spell),
                        format!("{sign}{relation}("),
                        ", ",
                        ").\n",
                    ),
                    Format::JsonLines => {
                        let open = format!("{{\"{key}\":{},\"row\":[", Json::from(relation.as_str()));
                        (Spellings::new(facts, Verbatim::PlainSymbols, json::spell), open, ",", "]}\n")
                    }
                };
                spellings.write(facts.rows.iter(), Frame { open: &open, between, close }, out)?;
            }
        }
        let end = match format {
            Format::Text => format!("commit {}.\n", self.epoch),
            Format::JsonLines => format!("{{\"commit\":{}}}\n", self.epoch),
        };
        out.write_all(end.as_bytes())
    }
}

fn spell(value: &Value, text: &mut String) {
    use std::fmt::Write;
    write!(text, "{value}").expect("a string takes any text");
}

/// Reads batches from a file or pipe in either [`Format`], whatever its encoding and line ends.
///
/// It yields each batch as soon as its commit has arrived. A malformed batch yields an error, and the next follows.
pub struct Updates<'a>(Box<dyn Iterator<Item = Result<Batch, Error>> + 'a>);

impl<'a> Updates<'a> {
    /// Reads `input`, which errors will call `name`. `encoding` is as in [`Options`](crate::Options).
    pub fn new(
        name: &str,
        input: impl Read + 'a,
        format: Format,
        syntax: Syntax,
        encoding: Option<&str>,
    ) -> Result<Updates<'a>, Error> {
        Ok(Updates(match format {
            Format::Text => Box::new(BatchReader::with_encoding(name, syntax, BufReader::new(input), encoding)?),
            Format::JsonLines => Box::new(JsonBatches {
                lines: Lines::new(name.into(), Decoder::new(input, encoding)?),
                syntax,
                ended: false,
            }),
        }))
    }

    /// Reads a file or named pipe, and unpacks it if its name ends in `.gz` or `.zst`.
    pub fn open(path: &Path, format: Format, syntax: Syntax, encoding: Option<&str>) -> Result<Updates<'a>, Error> {
        let name = path.display().to_string();
        let mut input: Box<dyn Read> = Box::new(decode::open(path)?);
        if settings::compression(path).is_some() {
            input = decode::unpack(input).map_err(|error| decode::unreadable(&name, &error))?;
        }
        Updates::new(&name, input, format, syntax, encoding)
    }
}

impl Iterator for Updates<'_> {
    type Item = Result<Batch, Error>;

    fn next(&mut self) -> Option<Result<Batch, Error>> {
        self.0.next()
    }
}

struct JsonBatches<R> {
    lines: Lines<R>,
    syntax: Syntax,
    ended: bool,
}

impl<R: Read> Iterator for JsonBatches<R> {
    type Item = Result<Batch, Error>;

    fn next(&mut self) -> Option<Result<Batch, Error>> {
        let mut batch = Ok(Batch::in_syntax(self.syntax));
        let mut uncommitted = None;
        while !self.ended {
            let before = self.lines.line().number;
            match self.lines.advance() {
                Ok(true) if self.lines.line().text.trim().is_empty() => continue,
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    // Reading can go on only after a line that is not valid text. Any other error ends the stream.
                    self.ended = error.kind() != ErrorKind::Data || self.lines.line().number == before;
                    batch = batch.and(Err(error));
                    continue;
                }
            }
            let line = self.lines.line();
            let json = json::parse(line);
            if json.as_ref().is_ok_and(is_commit) {
                return Some(batch);
            }
            uncommitted.get_or_insert_with(|| line.error("the changes after the last commit were not applied"));
            batch = batch.and_then(|mut batch| add(&mut batch, &json?, Some(line), true).map(|()| batch));
        }
        self.ended = true;
        batch.err().or(uncommitted.map(|error| error.note("end every batch with {\"commit\":true}"))).map(Err)
    }
}

impl Batch {
    /// Makes one batch from an array of the objects of [`Format::JsonLines`]. A final commit is optional. Like
    /// [`Batch::parse_untrusted`], it refuses any statement that would read or write a file.
    pub fn from_json(changes: &Json) -> Result<Batch, Error> {
        let changes = changes.as_array().map_or(std::slice::from_ref(changes), Vec::as_slice);
        let changes = changes.split_last().filter(|(last, _)| is_commit(last)).map_or(changes, |(_, rest)| rest);
        let mut batch = Batch::new();
        for (position, change) in changes.iter().enumerate() {
            add(&mut batch, change, None, false).map_err(|error| error.note(format!("in change {}", position + 1)))?;
        }
        Ok(batch)
    }
}

fn is_commit(json: &Json) -> bool {
    json.as_object().is_some_and(|object| object.len() == 1) && (json["commit"].is_u64() || json["commit"] == true)
}

fn add(batch: &mut Batch, change: &Json, line: Option<Line>, trusted: bool) -> Result<(), Error> {
    let wrong = |cause: String| line.map_or_else(|| Error::new(ErrorKind::Data, &cause), |line| line.error(&cause));
    let keys = change.as_object().map_or(0, |object| object.len());
    let (insert, relation, row) = match (keys, &change["insert"], &change["retract"], &change["row"], &change["text"]) {
        (2, Json::String(relation), _, Json::Array(row), _) => (true, relation, row),
        (2, _, Json::String(relation), Json::Array(row), _) => (false, relation, row),
        (1, .., Json::String(text)) => {
            let name = line.map_or("text".into(), |line| format!("{}:{}, text", line.file, line.number));
            batch.append(Batch::parse_as(&name, text, batch.syntax(), trusted)?);
            return Ok(());
        }
        _ => {
            let forms = r#"write {"insert":"r","row":[…]}, {"retract":"r","row":[…]}, {"text":"…"} or {"commit":true}"#;
            return Err(wrong("this is not a change".into()).note(forms));
        }
    };
    if !is_relation_name(relation) {
        return Err(wrong(format!("{} is not the name of a relation", crate::formats::field::shown(relation))));
    }
    let fact: Vec<Value> = row.iter().map(json::untyped).collect::<Result<_, _>>().map_err(wrong)?;
    match line {
        Some(line) => batch.change_at(insert, relation, &fact, &line.place(0..line.text.len())),
        None if insert => batch.insert(relation, &fact),
        None => batch.retract(relation, &fact),
    }
    Ok(())
}
