//! Turns the body of a request into a batch, within the limits on size, memory and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, EXPECT};
use axum::http::{HeaderMap, StatusCode};
use futures_util::StreamExt;
use serde_json::Value as Json;
use tidelog::{Batch, Error, Syntax};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::refusal::Refusal;

/// How many bodies of the greatest size may be in memory at once.
const LARGEST_AT_ONCE: usize = 16;
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Bodies {
    limit: usize,
    /// The memory that is left for bodies, as one permit for each byte.
    room: Arc<Semaphore>,
}

impl Bodies {
    pub fn new(limit: usize) -> Bodies {
        let room = limit.saturating_mul(LARGEST_AT_ONCE).clamp(1 << 20, Semaphore::MAX_PERMITS);
        Bodies { limit, room: Arc::new(Semaphore::new(room)) }
    }

    pub async fn receive(&self, headers: &HeaderMap, body: Body) -> Result<(Vec<u8>, OwnedSemaphorePermit), Refusal> {
        let length = headers.get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
        let is_too_large = length.is_some_and(|length| length > self.limit);
        if is_too_large && headers.contains_key(EXPECT) {
            return Err(self.too_large());
        }
        let mut chunks = body.into_data_stream();
        let gather = async {
            if is_too_large {
                return Err(self.too_large());
            } else if headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
                return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "request", "a body cannot be compressed"));
            }
            let (mut bytes, mut room) = (Vec::new(), self.reserve(0)?);
            while let Some(chunk) = chunks.next().await {
                let chunk = chunk.map_err(|error| Refusal::bad_request(format!("cannot read the body: {error}")))?;
                if bytes.len() + chunk.len() > self.limit {
                    return Err(self.too_large());
                }
                room.merge(self.reserve(chunk.len())?);
                bytes.extend_from_slice(&chunk);
            }
            Ok((bytes, room))
        };
        let late =
            |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "request", "the body took more than a minute to arrive");
        let outcome = timeout(PATIENCE, gather).await.map_err(late)?;
        if outcome.is_err() {
            // Drain the rest of the body for a short while. Many clients read no answer until they have sent
            // everything, and would otherwise see only a broken connection.
            let _ = timeout(Duration::from_secs(2), async { while let Some(Ok(_)) = chunks.next().await {} }).await;
        }
        outcome
    }

    fn reserve(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let room = self.room.clone().try_acquire_many_owned(bytes as u32);
        room.map_err(|_| Refusal::overloaded("too many large batches are waiting for the engine"))
    }

    fn too_large(&self) -> Refusal {
        let cause = format!("a body may have at most {} bytes; split the batch, or raise --max-body", self.limit);
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "limit", cause)
    }
}

/// Parses a body. It is JSON if it starts with `[` or `{`, as no text batch does. The outer error means that the
/// request is malformed, and the inner one that the batch is.
pub fn parse(bytes: &[u8], syntax: Syntax) -> Result<Result<Batch, Error>, Refusal> {
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if is_malformed {
        let line = text.split('\u{fffd}').next().unwrap_or_default().split('\n').count();
        return Err(Refusal::bad_request(format!("the body is not {}", encoding.name())).at_line(line));
    }
    // A URL-encoded body is refused. In Prolog syntax `%` starts a comment, so such a body could pass as an empty
    // batch.
    let is_form = !text.trim_end().contains(char::is_whitespace) && (text.contains("%28") || text.contains("%22"));
    if is_form && !text.contains(['(', '"']) {
        return Err(Refusal::bad_request(
            "the body is URL-encoded; send the batch as it is, as curl's --data-binary does",
        ));
    }
    if !text.trim_start().starts_with(['[', '{']) {
        return Ok(Batch::parse_untrusted_in(syntax, "batch", &text));
    }
    let values = serde_json::Deserializer::from_str(&text).into_iter().collect::<Result<Vec<Json>, _>>();
    let values =
        values.map_err(|error| Refusal::bad_request(format!("the body is not JSON: {error}")).at_line(error.line()))?;
    Ok(Batch::from_json(&<[Json; 1]>::try_from(values).map_or_else(Json::Array, |[only]| only)))
}
