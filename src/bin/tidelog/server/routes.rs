//! What each route does.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::header::{CACHE_CONTROL, CONNECTION, CONTENT_TYPE, ETAG, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use tidelog::Syntax;
use tracing::debug;

use super::activity::Activity;
use super::body::{self, Bodies};
use super::connections::Hangup;
use super::feeds::{self, Joined};
use super::guard::Right;
use super::metrics::Metrics;
use super::queue::{Accepted, Commit, Job, Queue};
use super::reads::{Reads, condition, off_thread};
use super::refusal::{Refusal, describe};
use super::{Guard, JSON, answers, query};

const ROUTES: [&str; 8] =
    ["/v1/changes", "/v1/query", "/v1/why", "/v1/program", "/v1/dump", "/healthz", "/metrics", "/openapi.json"];
const TEXT: &str = "text/plain; charset=utf-8";
/// A quiet event stream gets a comment at this interval. That keeps it open through proxies, and reveals whether its
/// client has vanished.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// A batch of more bytes than this is parsed on another thread, since it would hold up the other connections.
const LITTLE: usize = 4096;

pub struct Server {
    pub queue: Arc<Queue>,
    pub reads: Reads,
    pub activity: Arc<Activity>,
    pub metrics: Arc<Metrics>,
    pub guard: Guard,
    pub bodies: Bodies,
}

type Shared = State<Arc<Server>>;
type Answer = Result<Response, Refusal>;
type Parameters<T> = Result<Query<T>, QueryRejection>;

pub fn router(server: Server) -> Router {
    let server = Arc::new(server);
    let not_found = || Refusal::new(StatusCode::NOT_FOUND, "request", format!("the routes are {}", ROUTES.join(", ")));
    let wrong_method =
        || Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "request", "this route does not take that method");
    let handlers = [
        get(subscribe).post(commit),
        get(query).post(queries),
        get(why),
        get(program),
        get(dump),
        get(health),
        get(scrape),
        get(openapi),
    ];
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
    let needed = match route {
        "/healthz" => Right::None,
        "/v1/changes" if method == Method::POST => Right::Write,
        _ => Right::Read,
    };
    let mut response = match server.guard.admit(request.headers(), needed) {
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Submission {
    syntax: Option<String>,
}

async fn commit(State(server): Shared, submission: Parameters<Submission>, headers: HeaderMap, body: Body) -> Answer {
    let (bytes, room) = server.bodies.receive(&headers, body).await?;
    let syntax = match parameters(submission)?.syntax.as_deref() {
        None => server.reads.latest().await?.syntax,
        Some("souffle") => Syntax::Souffle,
        Some("prolog") => Syntax::Prolog,
        Some(_) => return Err(Refusal::bad_request("`syntax` must be `souffle` or `prolog`")),
    };
    let batch = if bytes.len() <= LITTLE {
        body::parse(&bytes, syntax)?
    } else {
        off_thread(move || body::parse(&bytes, syntax)).await??
    };
    let batch = batch.inspect_err(|error| server.metrics.note_batch(Some(error)))?;
    let Accepted { receipt, etag } =
        server.queue.submit(|reply| Job::Commit(Commit { batch, room, condition: condition(&headers) }, reply)).await?;
    let changes = &receipt.changes;
    let mut answer = json!({"epoch": changes.epoch, "inserted": changes.inserted, "retracted": changes.retracted});
    if !receipt.warnings.is_empty() || !changes.warnings.is_empty() {
        answer["warnings"] = receipt.warnings.iter().chain(&changes.warnings).map(describe).collect();
    }
    Ok(([(ETAG, etag)], Json(answer)).into_response())
}

async fn query(State(server): Shared, question: Parameters<query::One>, headers: HeaderMap) -> Answer {
    let question = parameters(question)?;
    query::one(&server.reads, server.reads.latest_for(&headers).await?, question).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

async fn queries(State(server): Shared, none: Parameters<NoParameters>, headers: HeaderMap, body: Body) -> Answer {
    let (bytes, _room) = server.bodies.receive(&headers, body).await?;
    parameters(none)?;
    query::many(&server.reads, server.reads.latest_for(&headers).await?, bytes).await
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
    let request = feeds::Subscription { query: q, last_id, hangup };
    let Joined { mailbox, start } = server.queue.submit(|reply| Job::Subscribe(request, reply)).await?;
    let first = match start {
        Some((epoch, id, facts)) => off_thread(move || answers::snapshot_event(&id, epoch, &facts)).await?,
        None => Bytes::from(": resumed\n\n"),
    };
    let rest = stream::unfold((mailbox.alarm(), mailbox), async |(mut alarm, mailbox)| {
        let events =
            tokio::time::timeout(HEARTBEAT, mailbox.next(&mut alarm)).await.unwrap_or(Some(Bytes::from(":\n\n")));
        events.map(|events| (events, (alarm, mailbox)))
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

async fn why(State(server): Shared, why: Parameters<Why>, headers: HeaderMap) -> Answer {
    let Why { fact, format } = parameters(why)?;
    let latest = server.reads.latest_for(&headers).await?;
    let read = server.reads.run(&latest, server.reads.timeout, move |snapshot| {
        let proof = snapshot.why(&fact)?;
        Ok(match format {
            ProofFormat::Text => (TEXT, proof.to_string()),
            ProofFormat::Dot => ("text/vnd.graphviz; charset=utf-8", proof.to_dot()),
            ProofFormat::Json => {
                let mut json = proof.to_json();
                json["epoch"] = snapshot.epoch().into();
                (JSON, json.to_string())
            }
        })
    });
    let (kind, body) = read.await?;
    Ok(latest.respond(kind, body))
}

async fn program(State(server): Shared, headers: HeaderMap) -> Answer {
    let latest = server.reads.latest_for(&headers).await?;
    Ok(latest.respond(TEXT, server.reads.run(&latest, Duration::MAX, |snapshot| Ok(snapshot.program())).await?))
}

/// A dump has no deadline, since it takes no longer than the state is large.
async fn dump(State(server): Shared, headers: HeaderMap) -> Answer {
    let latest = server.reads.latest_for(&headers).await?;
    let read = server.reads.run(&latest, Duration::MAX, |snapshot| {
        let mut text = Vec::new();
        snapshot.dump(&mut text)?;
        Ok(text)
    });
    Ok(latest.respond(TEXT, read.await?))
}

async fn health(State(server): Shared) -> Answer {
    let unwell = |kind, cause| Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, kind, cause));
    match server.activity.engine() {
        _ if !server.metrics.is_ready() => unwell("unavailable", "the engine is starting".to_owned()),
        (busy, true) => unwell("stuck", format!("the engine has been at one piece of work for {} s", busy.as_secs())),
        (busy, _) if busy.as_secs() > 0 => {
            Ok(Json(json!({"status": "ready", "busy_seconds": busy.as_secs()})).into_response())
        }
        _ => Ok(Json(json!({"status": "ready"})).into_response()),
    }
}

async fn scrape(State(server): Shared) -> impl IntoResponse {
    ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], server.metrics.render(&server.activity))
}

async fn openapi() -> impl IntoResponse {
    ([(CONTENT_TYPE, JSON)], include_str!("openapi.json"))
}
