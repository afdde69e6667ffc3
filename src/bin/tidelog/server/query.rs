//! Answers the queries of `GET /v1/query` and `POST /v1/query`.
//!
//! Most queries are answered sooner than another thread could wake, so they are first tried briefly on this one.

use std::collections::VecDeque;
use std::fmt::Write;
use std::num::NonZeroUsize;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::{Map, Value as Json};
use tidelog::{Answer, Question, Snapshot, value_from_json};

use super::reads::{Published, Reads, off_thread};
use super::refusal::Refusal;
use super::{JSON, answers, page};

/// A longer body has too many queries to try them briefly.
const BRIEF_BYTES: usize = 512;
/// A longer answer is sent in parts of this many rows, so that its text is never held whole.
const PART_ROWS: usize = 64 << 10;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct One {
    q: String,
    limit: Option<NonZeroUsize>,
    after: Option<String>,
    epoch: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Many {
    queries: Vec<Query>,
    epoch: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Query {
    q: String,
    #[serde(default)]
    params: Map<String, Json>,
    limit: Option<NonZeroUsize>,
    after: Option<String>,
}

/// The text of a response, which is made part by part.
struct Text {
    /// What is made but not yet sent.
    made: String,
    answers: VecDeque<Answer>,
    /// How many rows of the first answer have been written.
    written: usize,
    is_list: bool,
}

impl Query {
    /// The question for the whole answer.
    fn unpaged(&self) -> Result<Question, Refusal> {
        self.params.iter().try_fold(Question::new(&self.q), |question, (name, json)| {
            let wrong = |why| Refusal::bad_request(format!("the parameter `{name}` is not a value: {why}"));
            Ok(question.bind(name, value_from_json(json).map_err(|error| wrong(error.message().to_owned()))?))
        })
    }

    fn question(&self, snapshot: &Snapshot) -> Result<Question, Refusal> {
        let mut question = self.unpaged()?;
        if let Some(cursor) = &self.after {
            let after = page::parse_cursor(cursor, &question, snapshot)?;
            question = question.after(after);
        }
        Ok(self.limit.into_iter().fold(question, |question, limit| question.limit(limit.into())))
    }
}

impl Many {
    fn parse(body: &[u8]) -> Result<Many, Refusal> {
        serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)).map_err(|error| {
            let example = r#"{"queries": [{"q": "path(x, y)", "params": {"x": 1}}]}"#;
            Refusal::bad_request(format!("the body must be like {example}: {error}")).at_line(error.line())
        })
    }

    fn questions(&self, snapshot: &Snapshot) -> Result<Vec<Question>, Refusal> {
        match (snapshot.epoch(), self.epoch) {
            (Some(epoch), Some(wanted)) if epoch != wanted => {
                Err(Refusal::new(StatusCode::CONFLICT, "epoch", format!("the epoch is {epoch}, not {wanted}")))
            }
            _ => self.queries.iter().map(|query| query.question(snapshot)).collect(),
        }
    }

    fn answer(&self, snapshot: &Snapshot, is_list: bool) -> Result<Text, Refusal> {
        Ok(Text::new(snapshot, snapshot.ask(&self.questions(snapshot)?)?, is_list))
    }

    async fn respond(self, reads: &Reads, latest: Published, is_list: bool) -> Result<Response, Refusal> {
        let (snapshot, has_cursor) = (&latest.snapshot, self.queries.iter().any(|query| query.after.is_some()));
        let brief = if has_cursor { None } else { snapshot.ask_briefly(&self.questions(snapshot)?) };
        let text = match brief {
            Some(answers) => Text::new(snapshot, answers?, is_list),
            None => reads.run(&latest, reads.timeout, move |snapshot| self.answer(snapshot, is_list)).await?,
        };
        Ok(latest.respond(JSON, text.into_body()))
    }
}

pub async fn one(reads: &Reads, latest: Published, One { q, limit, after, epoch }: One) -> Result<Response, Refusal> {
    Many { queries: vec![Query { q, params: Map::new(), limit, after }], epoch }.respond(reads, latest, false).await
}

pub async fn many(reads: &Reads, latest: Published, body: Vec<u8>) -> Result<Response, Refusal> {
    if body.len() <= BRIEF_BYTES {
        return Many::parse(&body)?.respond(reads, latest, true).await;
    }
    let text = reads.run(&latest, reads.timeout, move |snapshot| Many::parse(&body)?.answer(snapshot, true)).await?;
    Ok(latest.respond(JSON, text.into_body()))
}

impl Text {
    /// Makes the first part.
    fn new(snapshot: &Snapshot, answers: Vec<Answer>, is_list: bool) -> Text {
        let made =
            format!("{{\"epoch\":{},{}", snapshot.epoch().unwrap_or(0), if is_list { "\"answers\":[" } else { "" });
        Text { made, answers: answers.into(), written: 0, is_list }.with_next_part()
    }

    fn with_next_part(mut self) -> Text {
        let (mut room, [open, close]) = (PART_ROWS, if self.is_list { ["{", "}"] } else { [""; 2] });
        while let Some(Answer { facts, has_more, .. }) = self.answers.front() {
            let rows = self.written..facts.len().min(self.written + room);
            (self.written, room) = (rows.end, room - rows.len());
            let _ = match rows.start {
                0 => write!(self.made, "{open}\"rows\":[{}", answers::rows(facts, rows)),
                _ => write!(self.made, ",{}", answers::rows(facts, rows)),
            };
            if self.written < facts.len() {
                return self;
            }
            let last = facts.len().checked_sub(1).filter(|_| *has_more).and_then(|last| facts.get(last));
            let next = last.map(|last| format!(",\"next\":{}", page::cursor(&last))).unwrap_or_default();
            let _ = write!(self.made, "]{next}{close}{}", if self.answers.len() > 1 { "," } else { "" });
            self.answers.pop_front();
            self.written = 0;
            if room == 0 && !self.answers.is_empty() {
                return self;
            }
        }
        self.made += if self.is_list { "]}" } else { "}" };
        self
    }

    fn into_body(mut self) -> Body {
        let first = std::mem::take(&mut self.made);
        if self.answers.is_empty() {
            return first.into();
        }
        let rest = stream::try_unfold(self, async |text| {
            if text.answers.is_empty() {
                return Ok(None);
            }
            let mut text = off_thread(|| text.with_next_part()).await.map_err(|_| "the answer could not be written")?;
            Ok::<_, &str>(Some((std::mem::take(&mut text.made), text)))
        });
        Body::from_stream(stream::iter([Ok(first)]).chain(rest))
    }
}
