//! N-Triples, N-Quads, Turtle and RDF/XML.

use std::io::{self, Empty, Read};
use std::path::Path;

use oxrdf::{GraphName, Quad, Term, Triple};
use oxttl::{NQuadsParser, NTriplesParser, TurtleParseError, TurtleParser, TurtleSyntaxError};
use rustc_hash::{FxHashMap, FxHashSet};
use tidelog_dataflows::values::Word;

use super::blocks::{self, Target};
use super::lines::{Line, Lines};
use super::settings::RdfSyntax;
use super::{Loaded, plural, term};
use crate::model::facts::{Filler, Gatherer};
use crate::model::schema::{Schema, Type};
use crate::{Error, ErrorKind, Facts, Value};

/// The most bytes that one XML entity may stand for.
const MAX_ENTITY: usize = 4096;

/// The parsers label anonymous nodes with 128 random bits in hexadecimal. Such a label almost always has at least this
/// many digits.
const RANDOM_LABEL: usize = 20;

pub(super) fn read(
    lines: Lines,
    syntax: RdfSyntax,
    schema: Option<&Schema>,
    path: &Path,
    scope: bool,
    target: Target,
) -> Result<Loaded, Error> {
    let widest = if syntax == RdfSyntax::Quads { 4 } else { 3 };
    let arity = schema.map_or(widest, |schema| schema.columns.len());
    let misfit = |cause: String| Error::new(ErrorKind::Data, format!("{} holds RDF, but {cause}", path.display()));
    if !(3..=widest).contains(&arity) {
        let error = misfit(format!("the relation has {}", plural(arity, "column")));
        return Err(error.note("triples need 3 columns, and quads 3 or 4"));
    }
    let mut columns = schema.iter().flat_map(|schema| &schema.columns);
    if let Some(column) = columns.find(|column| !matches!(column.kind, Type::Any | Type::Symbol)) {
        return Err(misfit(format!("the column `{}` is not a symbol", column.name)));
    }
    let mut graph = Graph::new(arity, target);
    let written = match syntax {
        RdfSyntax::Turtle => graph.read_turtle(Document::new(lines, false))?,
        RdfSyntax::Xml => graph.read_xml(Document::new(lines, true))?,
        RdfSyntax::Triples | RdfSyntax::Quads => {
            let parse = |lines| {
                let mut block = Graph::new(arity, target);
                block.read_lines(lines, syntax).map(|()| (block.filler.finish(), block.blank_nodes))
            };
            let mut facts = Gatherer::new(target.facts(arity));
            blocks::read(lines, None, target.threads, parse, |(more, blank_nodes)| {
                facts.add(more);
                blank_nodes.in_order.into_iter().for_each(|node| graph.blank_nodes.add(node));
            })?;
            return Ok(graph.blank_nodes.label(facts.finish(), path, scope, None));
        }
    };
    Ok(graph.blank_nodes.label(graph.filler.finish(), path, scope, Some(&written)))
}

struct Graph {
    arity: usize,
    filler: Filler,
    blank_nodes: BlankNodes,
}

impl Graph {
    fn new(arity: usize, target: Target) -> Graph {
        Graph { arity, filler: Filler::new(target.facts(arity)), blank_nodes: BlankNodes::default() }
    }

    fn read_lines(&mut self, mut lines: Lines<Empty>, syntax: RdfSyntax) -> Result<(), Error> {
        while lines.advance()? {
            let line = lines.line();
            if self.add_plain(line.text).is_some() {
                continue;
            }
            let wrong = |error: TurtleSyntaxError| syntax_error(line, &error);
            if syntax == RdfSyntax::Quads {
                for quad in NQuadsParser::new().lenient().for_slice(line.text) {
                    self.add(quad.map_err(wrong)?).map_err(|cause| line.error(cause))?;
                }
            } else {
                for triple in NTriplesParser::new().lenient().for_slice(line.text) {
                    self.add_triple(triple.map_err(wrong)?).map_err(|cause| line.error(cause))?;
                }
            }
        }
        Ok(())
    }

    /// A fast path for the usual line: two IRIs, and an IRI or a plain literal, all spelled canonically. It needs no
    /// parser and no allocation. For any other line it adds nothing, and returns `None`.
    fn add_plain(&mut self, line: &str) -> Option<()> {
        let (subject, rest) = plain_iri(line)?;
        let (predicate, rest) = plain_iri(rest.strip_prefix(' ')?)?;
        let object = rest.strip_prefix(' ')?.strip_suffix(" .")?;
        let is_plain = |text: &&str| memchr::memchr3(b'"', b'\\', b'\r', text.as_bytes()).is_none();
        let literal = match object.strip_prefix('"') {
            Some(rest) => Some(rest.strip_suffix('"').filter(is_plain)?),
            None => plain_iri(object).filter(|(_, rest)| rest.is_empty()).map(|_| None)?,
        };
        self.filler.rdf(subject);
        self.filler.rdf(predicate);
        match literal {
            Some(text) => self.filler.symbol(text),
            None => self.filler.rdf(object),
        }
        if self.arity == 4 {
            self.filler.symbol("");
        }
        self.filler.end_row();
        Some(())
    }

    fn read_turtle(&mut self, mut document: Document) -> Result<FxHashSet<String>, Error> {
        let mut parser = TurtleParser::new().lenient().for_reader(&mut document);
        let fault = parser.find_map(|triple| match triple {
            Ok(triple) => self.add_triple(triple).err().map(|cause| TurtleParseError::Io(io::Error::other(cause))),
            Err(error) => Some(error),
        });
        match (document.fault, fault) {
            (Some(error), _) => Err(error),
            (_, Some(TurtleParseError::Syntax(error))) => {
                Err(syntax_error(document.lines.numbered(error.location().start.line as usize + 1), &error))
            }
            (_, Some(TurtleParseError::Io(error))) if error.kind() == io::ErrorKind::OutOfMemory => {
                let message =
                    "a term that reaches this far is longer than the limit of 16 MiB, or its quote is never closed";
                Err(line_at(&document.lines, 0).fault(ErrorKind::Limit, 0..0, message))
            }
            (_, Some(error)) => {
                let cause = error.to_string();
                let iri = cause.split('`').nth(1).and_then(|iri| iri.lines().next()).unwrap_or_default();
                let at = document.lines.block().find(iri).unwrap_or(0);
                Err(line_at(&document.lines, at).error(cause))
            }
            _ => Ok(document.written),
        }
    }

    #[cfg(not(feature = "rdf-xml"))]
    fn read_xml(&mut self, mut document: Document) -> Result<FxHashSet<String>, Error> {
        document.advance()?;
        let cause = crate::model::error::left_out("RDF/XML", "rdf-xml");
        Err(line_at(&document.lines, 0).fault(ErrorKind::Unsupported, 0..0, cause))
    }

    #[cfg(feature = "rdf-xml")]
    fn read_xml(&mut self, mut document: Document) -> Result<FxHashSet<String>, Error> {
        use quick_xml::errors::IllFormedError::{MismatchedEndTag, UnmatchedEndTag};

        // The parser does not notice a document that is cut short. So an extra closing tag is appended, and the error
        // that it causes tells whether any element was still open.
        const PROBE: &str = "</end-of-file>";
        const CUT_SHORT: &str = "the file ends before its last element does";
        let is_probe = |name: &str| PROBE == format!("</{name}>");
        let mut parser = oxrdfxml::RdfXmlParser::new().lenient().for_reader(document.by_ref().chain(PROBE.as_bytes()));
        let outcome = loop {
            let error = match parser.next() {
                None => break Err(CUT_SHORT.to_owned()),
                Some(Err(error)) => io::Error::from(error),
                Some(Ok(triple)) => match self.add_triple(triple) {
                    Ok(()) => continue,
                    Err(cause) => break Err(cause),
                },
            };
            break match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                Some(quick_xml::Error::IllFormed(UnmatchedEndTag(name))) if is_probe(name) => Ok(()),
                Some(quick_xml::Error::IllFormed(MismatchedEndTag { found, .. })) if is_probe(found) => {
                    Err(CUT_SHORT.to_owned())
                }
                // Any other message is shown, unless it would quote the probe, which the user never wrote.
                _ => {
                    Err(Some(error.to_string()).filter(|cause| !cause.contains(PROBE)).unwrap_or(CUT_SHORT.to_owned()))
                }
            };
        };
        let position = parser.buffer_position() as usize;
        drop(parser);
        match (document.fault, outcome) {
            (Some(error), _) => Err(error),
            (None, Ok(())) => Ok(document.written),
            (None, Err(cause)) => {
                let at = position.saturating_sub(document.before + 1);
                Err(line_at(&document.lines, at).error(format!("this is not RDF/XML: {cause}")))
            }
        }
    }

    fn add_triple(&mut self, triple: Triple) -> Result<(), String> {
        self.add(triple.in_graph(GraphName::DefaultGraph))
    }

    fn add(&mut self, quad: Quad) -> Result<(), String> {
        let graph: Term = match quad.graph_name {
            GraphName::NamedNode(node) => node.into(),
            GraphName::BlankNode(node) => node.into(),
            GraphName::DefaultGraph => oxrdf::Literal::new_simple_literal("").into(),
        };
        for term in &[quad.subject.into(), quad.predicate.into(), quad.object, graph][..self.arity] {
            let value = term::value(term)
                .map_err(|iri| format!("the IRI `{iri}` holds a space, quote, backslash or angle bracket"))?;
            if term.is_blank_node() {
                self.blank_nodes.add(self.filler.value_at_once(&value));
            } else {
                self.filler.value(&value);
            }
        }
        self.filler.end_row();
        Ok(())
    }
}

/// The IRI at the start of `text`, with its brackets, and what follows it.
fn plain_iri(text: &str) -> Option<(&str, &str)> {
    let inner = text.strip_prefix('<')?;
    let length = memchr::memchr(b'>', inner.as_bytes())?;
    term::is_iri(&inner[..length]).then(|| text.split_at(length + 2))
}

/// The distinct blank nodes of a file, under the labels that the parser gave them.
#[derive(Default)]
struct BlankNodes {
    in_order: Vec<Word>,
    seen: FxHashSet<Word>,
}

impl BlankNodes {
    fn add(&mut self, node: Word) {
        if self.seen.insert(node) {
            self.in_order.push(node);
        }
    }

    /// Gives the blank nodes in `facts` their final labels. New labels depend only on the file's path and content, so
    /// unloading a file retracts what loading it inserted. `written` is given if the syntax has anonymous nodes. It
    /// holds the labels that look like the parser's random ones, but were written in the file.
    fn label(self, mut facts: Facts, path: &Path, scope: bool, written: Option<&FxHashSet<String>>) -> Loaded {
        let file = if self.in_order.is_empty() { 0 } else { fingerprint(path) };
        let (mut kept, mut renamed) = (Vec::new(), FxHashMap::default());
        for (count, node) in self.in_order.into_iter().enumerate() {
            let Value::Rdf(spelling) = facts.value(node) else { continue };
            let label = &spelling[2..];
            let random = label.len() >= RANDOM_LABEL && label.bytes().all(|byte| byte.is_ascii_hexdigit());
            let spelling = if random && written.is_some_and(|written| !written.contains(label)) {
                format!("_:a{file:012x}_{count}")
            } else if scope {
                format!("_:f{file:012x}_{label}")
            } else {
                kept.push(spelling);
                continue;
            };
            renamed.insert(node, facts.word(&Value::Rdf(spelling.into())));
        }
        if !renamed.is_empty() {
            facts.rows.words.iter_mut().for_each(|word| *word = *renamed.get(word).unwrap_or(word));
        }
        Loaded { facts, warnings: Vec::new(), blank_nodes: kept }
    }
}

/// Hashes a path to 48 bits with FNV-1a, which unlike the standard hashers is the same in every release.
fn fingerprint(path: &Path) -> u64 {
    let full = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let here = Path::new(".").canonicalize().unwrap_or_default();
    let bytes = full.strip_prefix(here).unwrap_or(&full).as_os_str().as_encoded_bytes();
    let hash =
        bytes.iter().fold(0xCBF2_9CE4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3));
    (hash ^ hash >> 48) & ((1 << 48) - 1)
}

fn syntax_error(line: Line, error: &TurtleSyntaxError) -> Error {
    let place = error.location();
    let start = line.text.char_indices().nth(place.start.column as usize).map_or(line.text.len(), |(start, _)| start);
    let length = place.end.offset.saturating_sub(place.start.offset) as usize;
    let cause: String = error.message().lines().next().unwrap_or_default().chars().take(200).collect();
    line.fault(ErrorKind::Data, start..start + length, cause)
}

/// The line that holds the byte at `offset` in the current block.
fn line_at(lines: &Lines, offset: usize) -> Line<'_> {
    let rest = &lines.block()[lines.block().floor_char_boundary(offset)..];
    lines.numbered(lines.line().number + 1 - rest.lines().count().max(1))
}

/// A reader that feeds valid text to the Turtle or XML parser. On the way it records what the parser does not report:
/// written blank-node labels, the sizes of entities, and errors in the text itself.
struct Document {
    lines: Lines,
    xml: bool,
    /// The current block as the parser gets it.
    block: io::Cursor<Vec<u8>>,
    /// How many bytes the parser got before the current block.
    before: usize,
    /// Blank-node labels in the text that look like those the parser makes up.
    written: FxHashSet<String>,
    entities: FxHashMap<String, usize>,
    fault: Option<Error>,
}

impl Document {
    fn new(lines: Lines, xml: bool) -> Document {
        let (block, written, entities) = Default::default();
        Document { lines, xml, block, before: 0, written, entities, fault: None }
    }

    fn advance(&mut self) -> Result<(), Error> {
        if !self.lines.advance_block()? {
            return Ok(());
        }
        self.before += self.block.get_ref().len();
        let text = self.lines.block();
        for (start, marker) in text.match_indices(if self.xml { "nodeID" } else { "_:" }) {
            let rest = text[start + marker.len()..].trim_start_matches([' ', '=', '"', '\'']);
            let length = rest.bytes().take_while(u8::is_ascii_hexdigit).count();
            if length >= RANDOM_LABEL {
                self.written.insert(rest[..length].to_owned());
            }
        }
        let mut block = text.as_bytes().to_vec();
        if self.xml {
            // The text is UTF-8 by now, whatever its XML declaration says, so the declaration is blanked out.
            if self.before == 0 && text.starts_with("<?xml") {
                let declaration = &mut block[..text.find("?>").map_or(0, |end| end + 2)];
                declaration.iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
            }
            self.measure_entities()?;
        }
        self.block = io::Cursor::new(block);
        Ok(())
    }

    /// Refuses an XML entity that expands to more than `MAX_ENTITY` bytes. Entities may name other entities, so a few
    /// lines could otherwise fill all memory.
    fn measure_entities(&mut self) -> Result<(), Error> {
        let text = self.lines.block();
        for (start, marker) in text.match_indices("<!ENTITY") {
            let rest = &text[start + marker.len()..];
            let mut parts = rest[..rest.floor_char_boundary(2 * MAX_ENTITY)].splitn(3, ['"', '\'']);
            let (name, value) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
            let named = value.split('&').skip(1).filter_map(|rest| self.entities.get(rest.split(';').next()?));
            let size = value.len() + named.sum::<usize>();
            if size > MAX_ENTITY {
                let message = format!("this entity stands for more than the limit of {MAX_ENTITY} bytes");
                return Err(line_at(&self.lines, start).fault(ErrorKind::Limit, 0..usize::MAX, message));
            }
            self.entities.insert(name.trim().trim_start_matches('%').trim().to_owned(), size);
        }
        Ok(())
    }
}

impl Read for Document {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() as usize == self.block.get_ref().len() && self.fault.is_none() {
            self.fault = self.advance().err();
        }
        self.block.read(buffer)
    }
}
