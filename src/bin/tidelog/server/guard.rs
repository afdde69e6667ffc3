//! Who may use the server.
//!
//! A browser says which page made a request in `Origin` or `Sec-Fetch-Site`. The server has no pages of its own, so a
//! request from any other origin is refused. With DNS rebinding, a page can point its own host name at the server and
//! so have the same origin. But it still sends that name as `Host`, and it cannot know the token.

use std::net::{IpAddr, SocketAddr};

use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use super::refusal::Refusal;

const SHORTEST_TOKEN: usize = 8;

pub struct Guard {
    token: Option<String>,
    /// A token that allows everything but batches.
    read_token: Option<String>,
}

/// What a request needs to be allowed.
#[derive(Clone, Copy, PartialEq)]
pub enum Right {
    None,
    Read,
    Write,
}

fn checked(token: &str) -> Result<String, String> {
    let token = token.trim_start_matches('\u{feff}').trim();
    if token.len() < SHORTEST_TOKEN || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(format!("the token must be {SHORTEST_TOKEN} or more printable ASCII characters, without spaces"));
    }
    Ok(token.to_owned())
}

impl Guard {
    /// Makes the guard, or returns the reason why the server must not listen on `address` with these tokens.
    pub fn new(address: SocketAddr, token: Option<&str>, read_token: Option<&str>) -> Result<Guard, String> {
        match (token.map(checked).transpose()?, read_token.map(checked).transpose()?) {
            (None, Some(_)) => {
                Err("a read-only token needs one with all rights too: give --token-file or set TIDELOG_TOKEN".into())
            }
            (None, _) if !is_loopback(address.ip()) => Err(format!(
                "{address} is not a loopback address, so it needs a bearer token: give --token-file or set TIDELOG_TOKEN"
            )),
            (Some(token), Some(other)) if token == other => {
                Err("the read-only token must differ from the other one".into())
            }
            (token, read_token) => Ok(Guard { token, read_token }),
        }
    }

    pub fn needs_token(&self) -> bool {
        self.token.is_some()
    }

    /// Checks the origin of a request, and its token or, if the server has none, its host.
    pub fn admit(&self, headers: &HeaderMap, needed: Right) -> Result<(), Refusal> {
        let forbidden = |cause| Err(Refusal::new(StatusCode::FORBIDDEN, "forbidden", cause));
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = header(HOST.as_str());
        let is_own =
            |origin: &str| origin.split_once("://").map(|(_, authority)| authority) == Some(host.unwrap_or(""));
        if !header(ORIGIN.as_str()).is_none_or(is_own)
            || !matches!(header("sec-fetch-site"), None | Some("none" | "same-origin"))
        {
            return forbidden("a web page from another origin cannot use this server");
        }
        let Some(token) = &self.token else {
            return match host.is_none_or(names_loopback) {
                true => Ok(()),
                false => forbidden("without a token, the Host header must be localhost or a loopback address"),
            };
        };
        let given = header(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
        let given =
            given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map_or("", |(_, given)| given.trim());
        let is_given = |token: &String| bool::from(given.as_bytes().ct_eq(token.as_bytes()));
        if needed == Right::None || is_given(token) {
            return Ok(());
        } else if self.read_token.as_ref().is_some_and(is_given) {
            return if needed == Right::Read { Ok(()) } else { forbidden("this token may only read") };
        }
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "unauthorized", "send the header `Authorization: Bearer TOKEN`"))
    }
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

fn names_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(is_loopback)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_goes_without_a_token() {
        let allows = |address: &str, token| Guard::new(address.parse().unwrap(), token, None).is_ok();
        for address in ["127.0.0.1:1", "127.8.8.8:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(allows(address, None), "{address}");
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "[2001:db8::1]:1"] {
            assert!(
                !allows(address, None) && !allows(address, Some(" \n")) && !allows(address, Some("short")),
                "{address}"
            );
            assert!(allows(address, Some("\u{feff}long-enough\r\n")), "{address}");
        }
    }

    #[test]
    fn a_name_that_only_looks_local_is_not() {
        assert!(["localhost", "LOCALHOST:7878", "127.0.0.1:80", "[::1]:7878"].into_iter().all(names_loopback));
        assert!(!["localhost.example", "127.0.0.1.example:80", "example", ""].into_iter().any(names_loopback));
    }
}
