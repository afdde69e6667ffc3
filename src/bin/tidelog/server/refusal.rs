//! The server's error responses.

use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Value as Json, json};
use tidelog::{Error, ErrorKind};

#[derive(Clone, Debug)]
pub struct Refusal {
    status: StatusCode,
    body: Json,
}

impl Refusal {
    /// `kind` is a word that scripts can rely on.
    pub fn new(status: StatusCode, kind: &str, cause: impl Into<String>) -> Refusal {
        Refusal { status, body: json!({"error": kind, "cause": cause.into()}) }
    }

    pub fn bad_request(cause: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::BAD_REQUEST, "request", cause)
    }

    pub fn overloaded(cause: &str) -> Refusal {
        Refusal::new(StatusCode::TOO_MANY_REQUESTS, "overloaded", cause)
    }

    pub fn stopping() -> Refusal {
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "the server is stopping")
    }

    pub fn at_line(mut self, line: usize) -> Refusal {
        self.body["line"] = line.into();
        self
    }
}

/// Describes an error or warning of the engine as JSON.
pub fn describe(error: &Error) -> Json {
    json!({"cause": error.message(), "file": error.file(), "line": error.line(), "detail": error.to_string()})
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        let mut body = describe(&error);
        body["error"] = format!("{:?}", error.kind()).to_lowercase().into();
        let status = match error.kind() {
            ErrorKind::Stopped => StatusCode::INTERNAL_SERVER_ERROR,
            // A client that is still there has its work cancelled only because the server is stopping.
            ErrorKind::Cancelled => return Refusal::stopping(),
            _ => StatusCode::BAD_REQUEST,
        };
        Refusal { status, body }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.status, axum::Json(self.body)).into_response();
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, "1")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}
