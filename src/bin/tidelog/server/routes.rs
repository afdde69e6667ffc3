//! What each route does.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::header::{CACHE_CONTROL, CONNECTION, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use tidelog::Syntax;
use tokio::sync::OnceCell;
use tracing::debug;

use super::body::{self, Bodies};
use super::connections::Hangup;
use super::mailbox::Mailbox;
use super::metrics::Metrics;
use super::queue::Queue;
use super::refusal::{Refusal, describe};
use super::{Guard, Limits, answers, page};

const ROUTES: [&str; 7] = ["/v1/changes", "/v1/query", "/v1/why", "/v1/program", "/v1/dump", "/healthz", "/metrics"];
const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
/// A quiet event stream gets a comment at this interval. That keeps it open through proxies, and reveals whether its
/// client has vanished.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// Work on more bytes or rows than this goes to another thread, since it would hold up the other connections.
const LITTLE: usize = 4096;

struct Server {
    queue: Arc<Queue>,
    metrics: Arc<Metrics>,
    guard: Guard,
    bodies: Bodies,
    /// The syntax of the program, which is known once the engine has started.
    syntax: OnceCell<Syntax>,
}

type Shared = State<Arc<Server>>;
type Answer = Result<Response, Refusal>;
type Parameters<T> = Result<Query<T>, QueryRejection>;

pub fn router(queue: Arc<Queue>, metrics: Arc<Metrics>, guard: Guard, limits: Limits) -> Router {
    let server =
        Arc::new(Server { queue, metrics, guard, bodies: Bodies::new(limits.body_bytes), syntax: OnceCell::new() });
    let not_found = || Refusal::new(StatusCode::NOT_FOUND, "request", format!("the routes are {}", ROUTES.join(", ")));
    let wrong_method =
        || Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "request", "this route does not take that method");
    let handlers =
        [get(subscribe).post(commit), get(query), get(why), get(program), get(dump), get(health), get(scrape)];
    let routes =
        ROUTES.into_iter().zip(handlers).fold(Router::new(), |router, (path, handler)| router.route(path, handler));
    routes
        .fallback(async move || not_found())
        .method_not_allowed_fallback(async move || wrong_method())
        .layer(from_fn_with_state(server.clone(), guard_and_log))
        .with_state(server)
}

/// Guards, counts and logs every request.
async fn guard_and_log(State(server): Shared, request: Request, next: Next) -> Response {
    let (start, method) = (Instant::now(), request.method().clone());
    let route = ROUTES.into_iter().find(|route| *route == request.uri().path()).unwrap_or("other");
    let mut response = match server.guard.admit(request.headers(), route == "/healthz") {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    };
    let always = [(CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    response.headers_mut().extend(always.map(|(name, value)| (name, HeaderValue::from_static(value))));
    let (status, time) = (response.status(), start.elapsed());
    server.metrics.note_request(route, status.as_str(), time);
    debug!(method = method.as_str(), route, status = status.as_u16(), seconds = time.as_secs_f64(), "request");
    response
}

fn parameters<T>(given: Parameters<T>) -> Result<T, Refusal> {
    let cause =
        |error: QueryRejection| error.body_text().replace("Failed to deserialize query string", "wrong parameters");
    given.map(|Query(parameters)| parameters).map_err(|error| Refusal::bad_request(cause(error)))
}

/// Does `work` on another thread, unless its `size` is small.
async fn off_thread<T: Send + 'static>(size: usize, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Refusal> {
    if size <= LITTLE {
        return Ok(work());
    }
    let failed =
        |error: tokio::task::JoinError| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", error.to_string());
    tokio::task::spawn_blocking(work).await.map_err(failed)
}

fn as_of(epoch: u64, kind: &'static str, body: impl Into<Body>) -> Answer {
    Ok(([(CONTENT_TYPE, kind)], [("tidelog-epoch", epoch)], body.into()).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Submission {
    syntax: Option<String>,
}

async fn commit(State(server): Shared, submission: Parameters<Submission>, headers: HeaderMap, body: Body) -> Answer {
    let (bytes, room) = server.bodies.receive(&headers, body).await?;
    let syntax = match parameters(submission)?.syntax.as_deref() {
        None => *server.syntax.get_or_try_init(|| server.queue.read(|owner| Ok(owner.engine.syntax()))).await?,
        Some("souffle") => Syntax::Souffle,
        Some("prolog") => Syntax::Prolog,
        Some(_) => return Err(Refusal::bad_request("`syntax` must be `souffle` or `prolog`")),
    };
    let batch = off_thread(bytes.len(), move || body::parse(&bytes, syntax)).await??;
    let batch = batch.inspect_err(|error| server.metrics.note_batch(Some(error)))?;
    let receipt = server.queue.commit(batch, room).await?;
    let changes = &receipt.changes;
    let mut answer = json!({"epoch": changes.epoch, "inserted": changes.inserted, "retracted": changes.retracted});
    if !receipt.warnings.is_empty() || !changes.warnings.is_empty() {
        answer["warnings"] = receipt.warnings.iter().chain(&changes.warnings).map(describe).collect();
    }
    Ok(Json(answer).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Question {
    q: String,
    limit: Option<NonZeroUsize>,
    after: Option<String>,
    epoch: Option<u64>,
}

async fn query(State(server): Shared, question: Parameters<Question>) -> Answer {
    let Question { q, limit, after, epoch: wanted } = parameters(question)?;
    let (limit, after) = (limit.map(usize::from), after.as_deref().map(page::parse_cursor).transpose()?);
    let read = server.queue.read(move |owner| match (owner.epoch(), wanted) {
        (epoch, Some(wanted)) if epoch != wanted => {
            Err(Refusal::new(StatusCode::CONFLICT, "epoch", format!("the epoch is {epoch}, not {wanted}")))
        }
        (epoch, _) => Ok((epoch, owner.query(q, limit.is_some())?)),
    });
    let (epoch, facts) = read.await?;
    as_of(epoch, JSON, off_thread(facts.len(), move || page::render(epoch, &facts, after, limit)).await??)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Subscription {
    q: Option<String>,
}

async fn subscribe(
    State(server): Shared,
    Extension(hangup): Extension<Hangup>,
    headers: HeaderMap,
    subscription: Parameters<Subscription>,
) -> Answer {
    let Subscription { q } = parameters(subscription)?;
    let last_id = headers.get("last-event-id").and_then(|id| id.to_str().ok()).map(str::to_owned);
    let mailbox = Arc::new(Mailbox::new(hangup));
    let own = mailbox.clone();
    let joined = server
        .queue
        .read(move |owner| owner.feeds.subscribe(&mut owner.engine, q.as_deref(), last_id.as_deref(), &own));
    let first = match joined.await? {
        Some(snapshot) => off_thread(usize::MAX, move || answers::snapshot_event(&snapshot)).await?,
        None => Bytes::from(": resumed\n\n"),
    };
    let rest = stream::unfold(mailbox, async |mailbox| {
        let event = tokio::time::timeout(HEARTBEAT, mailbox.next()).await.unwrap_or(Some(Bytes::from(":\n\n")));
        event.map(|event| (event, mailbox))
    });
    let events = Body::from_stream(stream::iter([first]).chain(rest).map(Ok::<_, Infallible>));
    Ok(([(CONTENT_TYPE, "text/event-stream"), (CONNECTION, "close")], [("x-accel-buffering", "no")], events)
        .into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Why {
    fact: String,
    #[serde(default)]
    format: ProofFormat,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ProofFormat {
    #[default]
    Json,
    Text,
    Dot,
}

async fn why(State(server): Shared, why: Parameters<Why>) -> Answer {
    let Why { fact, format } = parameters(why)?;
    let (epoch, proof) = server.queue.read(move |owner| Ok((owner.epoch(), owner.engine.why(&fact)?))).await?;
    let render = move || match format {
        ProofFormat::Text => (TEXT, proof.to_string()),
        ProofFormat::Dot => ("text/vnd.graphviz; charset=utf-8", proof.to_dot()),
        ProofFormat::Json => {
            let mut json = proof.to_json();
            json["epoch"] = epoch.into();
            (JSON, json.to_string())
        }
    };
    let (kind, body) = off_thread(usize::MAX, render).await?;
    as_of(epoch, kind, body)
}

async fn program(State(server): Shared) -> Answer {
    let (epoch, text) = server.queue.read(|owner| Ok((owner.epoch(), owner.engine.program()))).await?;
    as_of(epoch, TEXT, text)
}

async fn dump(State(server): Shared) -> Answer {
    let read = server.queue.read(|owner| {
        let mut text = Vec::new();
        owner.engine.dump(&mut text)?;
        Ok((owner.epoch(), text))
    });
    let (epoch, text) = read.await?;
    as_of(epoch, TEXT, text)
}

async fn health(State(server): Shared) -> Answer {
    if !server.metrics.is_ready() {
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "the engine is starting"));
    }
    Ok(Json(json!({"status": "ready"})).into_response())
}

async fn scrape(State(server): Shared) -> impl IntoResponse {
    ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], server.metrics.render())
}
